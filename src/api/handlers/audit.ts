import type { Query, Reply } from '../../core/api/operations.js';
import { cursorAt, positionOf, takePage } from '../../core/api/paging.js';
import type { Event } from '../../core/api/replies.js';
import { fullName } from '../../core/delegation/token.js';
import { RegistryError } from '../../core/errors.js';
import { parseAgentName, parseLocalId } from '../../core/names/names.js';
import { HistorySearch } from '../../log/history.js';
import { newestEntries } from '../../log/newest.js';
import { followLog } from '../../registry/events.js';
import type { Handlers, OperationCall, Services } from '../call.js';

export const auditHandlers = ({ registry: { agents, context }, federation }: Services) => {
  const { log, tree } = context;

  /** A page of the whole log, or of one agent's own changes. */
  async function pageOf(query: Query<'listEntries'>, agentId?: string): Promise<Reply<'listEntries'>> {
    const { order = 'oldest', after = -1, cursor, limit, since, until } = query;
    if (since !== undefined && until !== undefined && since > until)
      throw new RegistryError('invalid_request', '"since" is later than "until". Swap them.', {
        field: 'since',
      });
    const position = cursor ? Number(positionOf(cursor, /^\d{1,15}$/)) : undefined;
    // Looking an agent up may log a deadline that has passed, so this comes before the log is measured.
    const involving = await fullIdOf(agentId ?? query.involving);
    const size = await context.store.size();
    const range =
      order === 'newest'
        ? { order, after, before: Math.min(position ?? size, size) }
        : { order, after: position ?? after, before: size };
    const isSearch = (query.involving ?? since ?? until) !== undefined;
    const search = isSearch
      ? new HistorySearch(context, { involving, agentId, since, until }, range)
      : undefined;
    const entries =
      search?.entries() ??
      (order === 'newest'
        ? newestEntries(context.store, { ...range, agentId })
        : log.entries(range.after, agentId));
    const page = await takePage(entries, limit);
    const last = page.more ? page.items.at(-1)?.seq : search?.stoppedAt;
    return {
      entries: page.items,
      ...(last !== undefined && { next_cursor: cursorAt(String(last)) }),
    } as Reply<'listEntries'>;
  }

  /** A mistyped ID of ours is refused. A partner is not asked, since it may be gone or may hide the agent. */
  async function fullIdOf(text: string | undefined): Promise<string | undefined> {
    if (text === undefined) return undefined;
    const name = parseAgentName(text, context.org);
    if (name.org === context.org) await agents.requireKnown(name.id);
    return fullName(name);
  }

  async function* events(
    after: number,
    { query, caller, signal }: OperationCall<'followEvents'>,
  ): AsyncGenerator<Event> {
    for await (const event of followLog(context, after, signal)) {
      // A stream does not outlive the credential that opened it.
      await caller.recheck();
      if (event && (event.alert || !query.alerts)) yield event;
    }
  }

  return {
    listEntries: ({ query }) => pageOf(query),
    listAgentEntries: ({ id, query }) => pageOf(query, parseLocalId(id, context.org)),
    getCheckpoint: ({ query }) =>
      query.cosigned ? federation.cosignatures.checkpoint() : tree.checkpoint(log.size),
    proveInclusion: async ({ query }) => ({ proof: await tree.proveInclusion(query.seq, query.size) }),
    proveConsistency: async ({ query }) => ({ proof: await tree.proveConsistency(query.from, query.to) }),
    async followEvents(call) {
      const after = call.query.after ?? log.size - 1;
      if (after >= log.size) {
        throw new RegistryError(
          'invalid_request',
          `There is no event ${after}: the log ends at ${log.size - 1}. It may have been restored.`,
        );
      }
      return Object.assign(events(after, call), { after });
    },
  } satisfies Partial<Handlers>;
};
