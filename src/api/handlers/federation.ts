import type { Reply } from '../../core/api/operations.js';
import { nextCursor, positionOf, takePage } from '../../core/api/paging.js';
import { fullName } from '../../core/delegation/token.js';
import { PROTOCOL_VERSION } from '../../core/federation/messages.js';
import { signTrustList } from '../../core/federation/trust.js';
import type { Entry } from '../../core/log/entry.js';
import { parseAgentName, parseOrg } from '../../core/names/names.js';
import { formatTime } from '../../core/time/format.js';
import { jwksOf, updateIdentity } from '../../federation/node-identity.js';
import type { Handlers, Services } from '../call.js';
import { confirm } from './confirmation.js';

export const federationHandlers = ({ registry, federation, url }: Services) => {
  const { org, log, clock } = registry.context;
  const { trust, peers, introductions, diagnostics } = federation;
  const { restoreResponder, restoreRecovery } = federation;
  const statusOf = async (peer: string): Promise<Reply<'getPeer'>> => {
    const status = federation.status(peer);
    return status.quarantine ? { ...status, restore: await restoreResponder.statementOf(peer) } : status;
  };
  const after = async (id: string, change: (org: string) => Promise<void>): Promise<Reply<'getPeer'>> => {
    await change(parseOrg(id));
    return statusOf(parseOrg(id));
  };

  return {
    addPeer: ({ body, actor, basis }) => after(body.org, () => peers.add(body, actor, basis.trace)),
    updatePeer: ({ id, body, actor }) => after(id, (peer) => peers.update(peer, body, actor)),
    removePeer: ({ id, actor }) => after(id, (peer) => peers.remove(peer, actor)),
    readmitPeer: ({ id, body, actor }) => after(id, (peer) => peers.readmit(peer, body.reason, actor)),
    async pausePeer(call) {
      const { id, body, actor, query } = call;
      const peer = await after(id, (name) => peers.pause(name, actor, body.reason));
      if (!query.confirm) return peer;
      const entry = (): Promise<Entry | undefined> =>
        federation.receipts.entryOf('peer', peer.org, (one) => one.registry_action === 'peer.pause');
      return { ...peer, ...(await confirm(federation, { size: log.size, reach: 'here', entry }, call)) };
    },
    resumePeer: ({ id, body, actor }) => after(id, (peer) => peers.resume(peer, actor, body.reason)),
    getPeer: async ({ id }) => statusOf(parseOrg(id)),
    async listPeers({ query }) {
      const start = positionOf(query.cursor);
      const statuses = await Promise.all(
        trust.all().flatMap((peer) => (peer.org > start ? statusOf(peer.org) : [])),
      );
      const page = await takePage(statuses, query.limit);
      return { peers: page.items, ...nextCursor(page, (peer) => peer.org) };
    },
    async listSuspensions({ query }) {
      const start = positionOf(query.cursor);
      const wanted = query.agent_id && fullName(parseAgentName(query.agent_id, org));
      const matching = federation.suspensions
        .all()
        .filter(({ agent_id }) => agent_id > start && (!wanted || agent_id === wanted))
        .filter(({ agent_id }) => !query.org || agent_id.endsWith(`@${query.org}`))
        .map(({ agent_id, suspended_at, until }) => ({ agent_id, suspended_at, until }));
      const page = await takePage(matching, query.limit);
      return { suspensions: page.items, ...nextCursor(page, ({ agent_id }) => agent_id) };
    },
    async confirm(call) {
      // Another replica may have made the change that the caller has in mind.
      await log.sync();
      const { size } = log;
      return { log_size: size, ...(await confirm(federation, { size, reach: 'everywhere' }, call)) };
    },

    getRestore: async () => ({ restore: await restoreRecovery.report() }),
    async updateRestore({ body }) {
      await restoreRecovery.update(body);
      return { restore: await restoreRecovery.report() };
    },

    getTrustList: async () => ({
      trust_list: signTrustList(org, trust.inState('trusted'), log.signer, clock.now()),
    }),
    getWitnessing: async () => federation.witnessServers.status(),
    listSuggestions: ({ signal, basis }) => introductions.suggestions(signal, basis.trace),
    diagnose: ({ body, signal, basis }) => diagnostics.diagnose(body, signal, basis.trace),
    async previewShare({ body, query }) {
      const agents = federation.disclosure.preview(body.share, positionOf(query.cursor));
      const page = await takePage(agents, query.limit);
      return {
        agents: page.items,
        ...nextCursor(page, ({ agent_id }) => agent_id.slice(0, agent_id.indexOf('@'))),
      };
    },

    async getAnchor() {
      const { fingerprint, signed } = log.identity;
      return {
        org,
        url,
        fingerprint,
        protocol_versions: [PROTOCOL_VERSION],
        server_time: formatTime(clock.now()),
        ...signed,
      };
    },
    getJwks: async () => jwksOf(log.identity),
    updateIdentity: ({ body, actor }) => updateIdentity(registry.context, body, actor),
  } satisfies Partial<Handlers>;
};
