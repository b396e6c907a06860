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
    decideAuthorization: async ({ body: { query, allow }, caller }) => ({
      redirect_to: await (allow
        ? allowAuthorization(services, requirePerson(caller), query)
        : denyAuthorization(services, query)),
    }),
  }) satisfies Partial<Handlers>;
