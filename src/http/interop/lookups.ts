/** The node's reads, narrowed to what one caller may see. */
import { agentNotFound } from '../../core/agent/decide.js';
import { type Filter, matches, PUBLIC_TERM, termsFor } from '../../core/agent/filter.js';
import { settle } from '../../core/agent/lifecycle.js';
import type { OperationId, Reply } from '../../core/api/operations.js';
import type { AgentView } from '../../core/api/replies.js';
import { AgentQuery, Verification } from '../../core/api/requests.js';
import { RegistryError } from '../../core/errors.js';
import { foreignView, shareOf } from '../../core/federation/shared.js';
import { validate } from '../../core/fields.js';
import { parseAgentName } from '../../core/names.js';
import { nextCursor, positionOf, takePage } from '../../core/paging.js';
import type { Agent } from '../../core/records.js';
import { grantedCard } from '../../interop/ard.js';
import type { Lookups } from '../../interop/lookups.js';
import type { Registry } from '../../registry/registry.js';
import type { Caller } from '../access.js';
import { createDispatch, type Services } from '../dispatch.js';

export function createLookups(services: Services): (caller: Caller, signal: AbortSignal) => Lookups {
  const dispatch = createDispatch(services);
  return (caller, signal) => {
    const call = <Id extends OperationId>(operation: Id, input: object): Promise<Reply<Id>> =>
      dispatch(operation, {
        caller: { ...caller, mayRead: true },
        id: '',
        query: {},
        sent: {},
        onProgress: () => {},
        signal,
        ...input,
      }) as Promise<Reply<Id>>;
    const all: Lookups = {
      list: (query) => call('listAgents', { query }),
      get: async (id) => JSON.parse(JSON.stringify(await call('getAgent', { id }))),
      verify: (sent) => call('verifyMessage', { sent }),
      verifyDelegation: (sent) => call('verifyDelegation', { sent }),
    };
    return caller.mayRead ? all : publicLookups(services.registry, all.verify);
  };
}

/** Only this organisation's public agents exist here. No partner is asked, or admitted to be one. */
function publicLookups({ context, observer }: Registry, verify: Lookups['verify']): Lookups {
  const { org: home, log, clock } = context;

  /** What a partner would be shown, and the card, which is published anyway. */
  const viewOf = (agent: Agent): AgentView => {
    const view = foreignView(shareOf(agent, ['*'], clock.now()), home, ['*']);
    const agent_card = grantedCard(agent);
    const metadata = { ...view.metadata, ...(agent_card && { agent_card }) };
    return { ...view, agent_id: agent.agent_id, metadata };
  };

  const lookUp = async (text: string): Promise<{ name: string; agent?: Agent }> => {
    const { id, org } = parseAgentName(text, home);
    if (org !== home) return { name: `${id}@${org}` };
    const agent = await observer.current(id);
    return { name: id, agent: agent?.visibility === 'public' ? agent : undefined };
  };

  // The filter is matched against the view, so it cannot probe a field that the view leaves out.
  async function* find(filter: Filter, after: string): AsyncGenerator<AgentView> {
    await observer.catchUp();
    const terms = [[PUBLIC_TERM], ...termsFor(filter)];
    for await (const { value } of log.records.scan('agent', { terms, after })) {
      if (value.visibility !== 'public') continue;
      const view = viewOf(settle(value, clock.now()));
      if (matches(view, filter)) yield view;
    }
  }

  return {
    async list(query) {
      const { org = home, limit, cursor, ...filter } = validate(AgentQuery, query);
      if (org !== home && org !== '*') throw needsToken('Searching another organisation');
      const page = await takePage(find(filter, positionOf(cursor)), limit);
      return { agents: page.items, ...nextCursor(page, ({ agent_id }) => agent_id) };
    },
    async get(text) {
      const { name, agent } = await lookUp(text);
      if (!agent) throw agentNotFound(name);
      return viewOf(agent);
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
