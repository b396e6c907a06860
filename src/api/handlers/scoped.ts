/** The reads of an agent under `--reads scoped`. Whatever it may not see looks missing. */
import type { Basis } from '../../core/access/basis.js';
import { agentNotFound } from '../../core/agent/not-found.js';
import { entryOf, identityOf } from '../../core/agent/view.js';
import type { ScopedRead } from '../../core/api/operations.js';
import type { AgentView, Delegation } from '../../core/api/replies.js';
import { fullName, isParty } from '../../core/delegation/token.js';
import { hasCode } from '../../core/errors.js';
import { parseAgentName } from '../../core/names/names.js';
import { delegationNotFound } from '../../delegation/records.js';
import { approvalNotFound } from '../../registry/approvals.js';
import { outsiderOf } from '../../registry/outsiders.js';
import { type ApiCaller, beyondScope } from '../authorise.js';
import type { Handlers, Services } from '../call.js';
import { cardOf } from './cards.js';
import { lookUpAll } from './many.js';

interface Read {
  id: string;
  caller: ApiCaller;
  basis: Basis;
}

export function scopedHandlers(services: Services, all: Handlers): Pick<Handlers, ScopedRead> {
  const { registry, federation, delegation } = services;
  const { org } = registry.context;
  const { directory } = federation;
  const outsider = outsiderOf(registry.context, 'partners');

  const selfOf = ({ scopedTo }: ApiCaller): string => fullName({ id: scopedTo as string, org });
  const isSelf = (id: string, caller: ApiCaller): boolean =>
    fullName(parseAgentName(id, org)) === selfOf(caller);

  /** Partners' agents are shown as partners share them, or no agent could hire one. */
  async function view({ id, caller, basis }: Read): Promise<AgentView> {
    const name = parseAgentName(id, org);
    if (name.org !== org || isSelf(id, caller)) return directory.get(id, basis);
    const shown = outsider.viewOf(await registry.agents.get(name.id, basis));
    if (!shown) throw agentNotFound(name.id);
    return shown;
  }

  /** The index would answer these filters, and the answer would show in the paging or in the time taken. */
  function shareable<Q extends { tool?: unknown; model?: unknown; stale?: unknown }>(query: Q): Q {
    if (query.tool || query.model || query.stale !== undefined) throw beyondScope();
    return query;
  }

  function own<C extends Read>(call: C): C {
    if (!isSelf(call.id, call.caller)) throw beyondScope();
    return call;
  }

  return {
    getAgent: view,
    getAgents: ({ body, caller, basis }) => lookUpAll(body.agent_ids, (id) => view({ id, caller, basis })),
    getEntry: async (call) =>
      isSelf(call.id, call.caller) ? directory.entry(call.id, call.basis) : entryOf(await view(call)),
    getIdentity: async (call) => identityOf(await view(call)),
    getCard: async (call) => cardOf(services, await view(call)),
    listAgents: ({ query, basis, signal }) => directory.list(shareable(query), basis, signal, outsider),
    searchAgents: ({ query, basis, signal }) => directory.search(shareable(query), basis, signal, outsider),
    async verifyMessage({ body, caller, basis }) {
      const name = parseAgentName(body.agent_id, org);
      try {
        if (name.org === org) await view({ id: name.id, caller, basis });
      } catch (error) {
        if (!hasCode(error, 'agent_not_found')) throw error;
        return { valid: false, agent_id: name.id, status: null, reason: error.code, detail: error.message };
      }
      return directory.verify(body, basis);
    },
    getRights: (call) => all.getRights(own(call)),
    getPartnerRights: (call) => all.getPartnerRights(own(call)),
    getActivity: (call) => all.getActivity(own(call)),

    async getApproval({ id, caller }) {
      const approval = await registry.approvals.get(id);
      if (approval.agent_id !== caller.scopedTo) throw approvalNotFound(id);
      return approval;
    },
    listApprovals({ query, caller }) {
      if (query.agent_id !== undefined && !isSelf(query.agent_id, caller)) throw beyondScope();
      refuseNewest(query);
      return registry.approvals.list({ ...query, agent_id: caller.scopedTo });
    },

    async getDelegation(call) {
      const { token } = await delegation.records.get(call.id);
      if (!isParty(token, selfOf(call.caller))) throw delegationNotFound(call.id);
      return all.getDelegation(call) as Promise<Delegation>;
    },
    listDelegations({ query, basis, caller }) {
      refuseNewest(query);
      return delegation.records.list(query, basis, selfOf(caller));
    },
    verifyDelegation(call) {
      // A verdict tells the status of every agent in the chain.
      if (!isParty(call.body.token, selfOf(call.caller))) throw beyondScope();
      return all.verifyDelegation(call);
    },

    listPartnerIssuers: all.listPartnerIssuers,
    confirm: all.confirm,
  };
}

/** That order passes over everyone's records, so its cursor could name another's. */
function refuseNewest({ order }: { order?: string }): void {
  if (order === 'newest') throw beyondScope();
}
