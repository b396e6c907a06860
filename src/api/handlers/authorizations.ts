import { oauthError } from '../../core/oauth/grant.js';
import type { Handlers, Services } from '../call.js';

const refuse = (): Promise<never> =>
  Promise.reject(
    oauthError('unsupported_response_type', 'Agents use client_credentials at the token endpoint.'),
  );

export const authorizationHandlers = (_services: Services) =>
  ({ previewAuthorization: refuse, decideAuthorization: refuse }) satisfies Partial<Handlers>;
