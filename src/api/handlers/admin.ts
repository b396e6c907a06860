import { RegistryError } from '../../core/errors.js';
import { requireOwnRedirect } from '../../core/issuers/redirects.js';
import type { Handlers, Services } from '../call.js';

export const adminHandlers = ({
  registry: { attestationKeys, issuers, issuerClient, owners, signIns, tokens, webhooks, context },
  isDraining,
  url,
}: Services) =>
  ({
    addOwner: ({ body, actor, idempotencyKey }) => owners.add(body, actor, idempotencyKey !== undefined),
    listOwners: ({ query }) => owners.list(query),
    getOwner: ({ id }) => owners.get(id),
    updateOwner: ({ id, body, actor }) => owners.update(id, body, actor),

    enrolAttestationKey: ({ body, actor, idempotencyKey }) =>
      attestationKeys.enrol(body, actor, idempotencyKey !== undefined),
    listAttestationKeys: ({ query }) => attestationKeys.list(query),
    retireAttestationKey: ({ id, actor }) => attestationKeys.retire(id, actor),

    createToken: ({ body, actor }) => tokens.create(body, actor),
    listTokens: ({ query }) => tokens.list(query),
    revokeToken: ({ id, actor }) => tokens.revoke(id, actor),

    addIssuer: ({ body, actor, idempotencyKey }) => issuers.add(body, actor, idempotencyKey !== undefined),
    listIssuers: ({ query }) => issuers.list(query),
    testIssuer: ({ body }) => signIns.test(body.jwt.trim(), body.changes),
    getIssuer: ({ id }) => issuers.get(id),
    updateIssuer: ({ id, body, actor }) => issuers.update(id, body, actor),
    removeIssuer: ({ id, actor }) => issuers.remove(id, actor),
    listSignIns: async () => ({ issuers: await issuers.signIns() }),
    async exchangeSignIn({ id, body }) {
      if (body.grant_type === 'authorization_code') requireOwnRedirect(body.redirect_uri, url);
      return issuerClient.exchange(id, body);
    },
    revokeSignIn: async ({ id, body }) => ({ revoked: await issuerClient.revoke(id, body.refresh_token) }),

    addWebhook: ({ body, actor, idempotencyKey }) => webhooks.add(body, actor, idempotencyKey),
    listWebhooks: ({ query }) => webhooks.list(query),
    removeWebhook: ({ id, actor }) => webhooks.remove(id, actor),

    health: async () => ({ status: 'ok' }),
    async ready() {
      if (context.replica.leaseLeftMs <= 0) await context.replica.requireLease();
      // Reading the signer throws if its key file is missing.
      if (isDraining?.() || !context.log.signer)
        throw new RegistryError('unavailable', 'The node is stopping.');
      return { status: 'ok' };
    },
  }) satisfies Partial<Handlers>;
