import type { WideSearch } from '../../calls/partners.js';
import { type ReaderScope, readsAllCalls, scopeOf } from '../../calls/readers.js';
import { agentFilterInFull } from '../../calls/search/selection.js';
import { nameOf } from '../../core/agent/actors.js';
import type { Query } from '../../core/api/operations.js';
import { recordOf } from '../../core/calls/leaf.js';
import type { CallFilters, CallPage } from '../../core/calls/queries.js';
import { fullName } from '../../core/delegation/token.js';
import type { Handlers, Invocation, Services } from '../call.js';

export const callHandlers = ({ registry, calls, evidence }: Services) => {
  const { org: home } = registry.context;
  const { names } = evidence;

  /** The filters with a person's ID in place of her name, and what the reader may see. */
  async function searchOf(
    { caller: { bearer }, basis }: Invocation,
    asked: CallFilters,
  ): Promise<[CallFilters, ReaderScope]> {
    const filters = { ...asked };
    if (asked.person !== undefined)
      filters.person = await (readsAllCalls(bearer)
        ? names.idOf(asked.person)
        : names.idOrNobody(asked.person));
    return [filters, await scopeOf(registry.context, bearer, filters, basis)];
  }

  /** A partner's cursors tell of every call that it was asked about, so an agent or a person asks only about itself. */
  async function wideSearch(call: Invocation & { query: Query<'listCalls'> }): Promise<WideSearch> {
    const { org = home, limit, cursor, ...asked } = call.query;
    const { bearer } = call.caller;
    const [filter, scope] = await searchOf(call, asked);
    if (asked.agent !== undefined) filter.agent = agentFilterInFull(asked.agent, home);
    if (bearer?.kind === 'agent' && (filter.agent ?? `*@${home}`) === `*@${home}`)
      filter.agent = fullName({ id: bearer.agentId, org: home });
    if (scope && 'person' in scope) filter.person = scope.person;
    return { org, filter, limit, cursor, scope };
  }

  async function named<Reply extends Pick<CallPage, 'calls'>>(
    reply: Reply,
  ): Promise<Reply & Pick<CallPage, 'names'>> {
    return { ...reply, names: await names.of(reply.calls) };
  }

  return {
    reportCalls: ({ body, actor, caller: { bearer } }) =>
      calls.take(body, {
        reporter: nameOf(actor),
        service: bearer?.kind === 'token' ? bearer.service : undefined,
      }),
    async listCalls(call) {
      const { org, limit, cursor, ...filters } = call.query;
      if (org !== undefined && org !== home)
        return named(await evidence.hosts.search(await wideSearch(call), call.signal, call.basis.trace));
      const { sealed, ...page } = await calls.search(...(await searchOf(call, filters)), { limit, cursor });
      return named({ calls: sealed.map(recordOf), failures: [], ...page });
    },
    getCallEvidence: async (call) =>
      evidence.hosts.evidence(await wideSearch(call), call.signal, call.basis.trace),
    async recheckCalls(call) {
      const [, scope] = await searchOf(call, {});
      return evidence.hosts.recheck(call.body, scope, { signal: call.signal, trace: call.basis.trace });
    },
    async chartCalls(call) {
      const { buckets, ...filters } = call.query;
      return calls.chart(...(await searchOf(call, filters)), buckets);
    },
    async tailCalls(call) {
      const { after, ...filters } = call.query;
      return named(await calls.tail(...(await searchOf(call, filters)), after));
    },
  } satisfies Partial<Handlers>;
};
