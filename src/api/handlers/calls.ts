import type { WideSearch } from '../../calls/partners.js';
import { scopeOf } from '../../calls/readers.js';
import { nameOf } from '../../core/agent/actors.js';
import type { Query } from '../../core/api/operations.js';
import { recordOf } from '../../core/calls/leaf.js';
import { fullName } from '../../core/delegation/token.js';
import { parseAgentName, parseOrg } from '../../core/names/names.js';
import type { Handlers, Invocation, Services } from '../call.js';

export const callHandlers = ({ registry, calls, evidence }: Services) => {
  const scopeFor = ({ caller, basis }: Invocation, agent: string | undefined): ReturnType<typeof scopeOf> =>
    scopeOf(registry.context, caller.bearer, agent, basis);
  const { org: home } = registry.context;
  const wideSearch = async (call: Invocation & { query: Query<'listCalls'> }): Promise<WideSearch> => {
    const { org = home, limit, cursor, agent, ...others } = call.query;
    const { bearer } = call.caller;
    const named = agent === undefined ? undefined : inFull(agent, home);
    // A partner's cursors tell of every call that it was asked about, so an agent asks only about itself.
    const isOwn = bearer?.kind === 'agent' && (named === undefined || named === `*@${home}`);
    const asked = isOwn ? fullName({ id: bearer.agentId, org: home }) : named;
    const filter = { ...others, ...(asked !== undefined && { agent: asked }) };
    return { org, filter, limit, cursor, scope: await scopeFor(call, agent) };
  };

  return {
    reportCalls: ({ body, actor, caller: { bearer } }) =>
      calls.take(body, {
        reporter: nameOf(actor),
        service: bearer?.kind === 'token' ? bearer.service : undefined,
      }),
    async listCalls(call) {
      const { org, limit, cursor, ...filters } = call.query;
      if (org !== undefined && org !== home)
        return evidence.hosts.search(await wideSearch(call), call.signal, call.basis.trace);
      const { sealed, ...page } = await calls.search(filters, await scopeFor(call, filters.agent), {
        limit,
        cursor,
      });
      return { calls: sealed.map(recordOf), failures: [], ...page };
    },
    getCallEvidence: async (call) =>
      evidence.hosts.evidence(await wideSearch(call), call.signal, call.basis.trace),
    recheckCalls: async (call) =>
      evidence.hosts.recheck(call.body, await scopeFor(call, undefined), {
        signal: call.signal,
        trace: call.basis.trace,
      }),
    async chartCalls(call) {
      const { buckets, ...filters } = call.query;
      return calls.chart(filters, await scopeFor(call, filters.agent), buckets);
    },
    async tailCalls(call) {
      const { after, ...filters } = call.query;
      return calls.tail(filters, await scopeFor(call, filters.agent), after);
    },
  } satisfies Partial<Handlers>;
};

/** A bare ID would mean another agent at each host. */
function inFull(agent: string, home: string): string {
  return agent.startsWith('*@') ? `*@${parseOrg(agent.slice(2))}` : fullName(parseAgentName(agent, home));
}
