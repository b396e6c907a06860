import {
  allowAuthorization,
  denyAuthorization,
  previewAuthorization,
} from '../../access/oauth/authorizations.js';
import { requirePerson } from '../authorise.js';
import type { Handlers, Services } from '../call.js';

export const authorizationHandlers = (services: Services) =>
  ({
    previewAuthorization: ({ body, caller, basis }) =>
      previewAuthorization(services, requirePerson(caller), body.query, basis),
    decideAuthorization: async ({ body, caller }) => ({
      redirect_to: await (body.allow
        ? allowAuthorization(services, requirePerson(caller), body)
        : denyAuthorization(services, body.query)),
    }),
  }) satisfies Partial<Handlers>;
