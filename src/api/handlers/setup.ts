import { parseClientSecret } from '../../core/issuers/client-secret.js';
import { Sets } from '../../registry/sets.js';
import { parseWebhookHeaders } from '../../registry/webhook-request.js';
import type { Handlers, Services } from '../call.js';

export const setupHandlers = ({ registry: { context }, federation }: Services) => {
  const sets = new Sets(context);

  return {
    listSetMembers: ({ query }) => sets.list(query),
    takeApplyTurn: ({ body, actor }) => sets.takeTurn(body, actor),
    async checkSetup({ body: { client_secret_file, headers_file, peer }, basis }) {
      if (client_secret_file) await context.secrets.read(client_secret_file, parseClientSecret);
      if (headers_file) await context.secrets.read(headers_file, parseWebhookHeaders);
      if (peer) await federation.peers.probe({ ...peer, url_typed: true }, basis.trace);
      return { status: 'ok' };
    },
  } satisfies Partial<Handlers>;
};
