/** The node's reads, narrowed to what one caller may see. */

import type { Invocation, Services } from '../api/call.js';
import { createDispatch } from '../api/dispatch.js';
import type { Basis } from '../core/access/basis.js';
import { agentNotFound } from '../core/agent/not-found.js';
import { validate } from '../core/api/fields.js';
import type { OperationId, Reply } from '../core/api/operations.js';
import { cursorAt, positionOf } from '../core/api/paging.js';
import type { AgentView } from '../core/api/replies.js';
import { AgentQuery, SearchQuery, Verification } from '../core/api/requests.js';
import { JsonText } from '../core/encoding/json.js';
import { RegistryError } from '../core/errors.js';

import { LIMITS } from '../core/limits.js';
import { parseAgentName } from '../core/names/names.js';
import { outsiderOf } from '../registry/outsiders.js';
import type { OrgServices } from '../registry/registry.js';
import type { AgentReads } from './lookups.js';

export function createLookups(
  services: Services,
): (exchange: Pick<Invocation, 'caller' | 'basis' | 'signal'>) => AgentReads {
  const dispatch = createDispatch(services);
  return ({ caller, basis, signal }) => {
    const isStranger = !caller.mayRead && caller.scopedTo === undefined;
    const call = <Id extends OperationId>(operation: Id, input: object): Promise<Reply<Id>> =>
      dispatch(operation, {
        caller: isStranger ? { ...caller, bearer: undefined, mayRead: true } : caller,
        basis,
        id: '',
        query: {},
        sent: {},
        onProgress: () => {},
        signal,
        ...input,
      }).then((reply) => (reply instanceof JsonText ? reply.toJSON() : reply)) as Promise<Reply<Id>>;
    const all: AgentReads = {
      list: (query) => call('listAgents', { query }),
      search: (query) => call('searchAgents', { query }),
      get: (id) => (caller.mayRead ? services.federation.directory.get(id, basis) : call('getAgent', { id })),
      verify: (sent) => call('verifyMessage', { sent }),
      verifyDelegation: (sent) => call('verifyDelegation', { sent }),
    };
    return isStranger ? publicLookups(services.registry, basis, signal, all.verify) : all;
  };
}

/** Only this organisation's public agents exist here. No partner is asked, and no reply reveals who is a partner. */
function publicLookups(
  { context, agents, observer }: OrgServices,
  basis: Basis,
  signal: AbortSignal,
  verify: AgentReads['verify'],
): AgentReads {
  const { org: home } = context;
  const stranger = outsiderOf(context, 'public');
  const requireHome = (org: string): void => {
    if (org !== home && org !== '*') throw needsToken('Searching another organisation');
  };

  const lookUp = async (text: string): Promise<{ name: string; agent?: AgentView }> => {
    const { id, org } = parseAgentName(text, home);
    if (org !== home) return { name: `${id}@${org}` };
    const agent = await observer.read(id, basis);
    return { name: id, agent: agent && stranger.viewOf(agent) };
  };

  return {
    async list(query) {
      const { org = home, limit = LIMITS.pageDefault, cursor, ...filter } = validate(AgentQuery, query);
      requireHome(org);
      const page = await agents.page({ filter, after: positionOf(cursor), limit }, basis, stranger);
      return { agents: page.agents, ...(page.stoppedAt && { next_cursor: cursorAt(page.stoppedAt) }) };
    },
    async search(query) {
      const { q, org = home, limit = LIMITS.searchDefault, ...filter } = validate(SearchQuery, query);
      requireHome(org);
      // These fields are not public. Filtering by them would reveal them, through `more` or the time taken.
      if (filter.tool || filter.model || filter.stale !== undefined) throw needsToken('That filter');
      const inquiry = await context.ranking.begin(q, signal);
      const found = await agents.candidates(inquiry, { filter, limit }, basis, stranger);
      return inquiry.result(found, { agents: [] }, limit);
    },
    async get(text) {
      const { name, agent } = await lookUp(text);
      if (!agent) throw agentNotFound(name);
      return agent;
    },
    async verify(signed) {
      const { name, agent } = await lookUp(validate(Verification, signed).agent_id);
      if (agent) return verify(signed);
      const { code, message } = agentNotFound(name);
      return { valid: false, agent_id: name, status: null, reason: code, detail: message };
    },
    // A verdict tells the status of every agent in the chain, public or not.
    verifyDelegation: () => Promise.reject(needsToken('Verifying a delegation')),
  };
}

function needsToken(what: string): RegistryError {
  return new RegistryError('unauthorized', `${what} needs a token, as "Authorization: Bearer".`);
}
