import type { Query, Reply } from '../../core/api/operations.js';
import { nextCursor, positionOf, takePage } from '../../core/api/paging.js';
import type { Event } from '../../core/api/replies.js';
import { RegistryError } from '../../core/errors.js';
import type { Entry } from '../../core/log/entry.js';
import { parseLocalId } from '../../core/names/names.js';
import { newestEntries } from '../../log/newest.js';
import { followLog } from '../../registry/events.js';
import type { Handlers, OperationCall, Services } from '../call.js';

async function pageOf(
  read: (after: number) => AsyncIterable<Entry>,
  query: Query<'listEntries'>,
): Promise<Reply<'listEntries'>> {
  const after = query.cursor ? Number(positionOf(query.cursor, /^\d{1,15}$/)) : (query.after ?? -1);
  const page = await takePage(read(after), query.limit);
  return { entries: page.items, ...nextCursor(page, ({ seq }) => String(seq)) } as Reply<'listEntries'>;
}

export const auditHandlers = ({ registry: { agents, context }, federation }: Services) => {
  const { log, tree } = context;

  async function newestPage(query: Query<'listEntries'>, agentId?: string): Promise<Reply<'listEntries'>> {
    if (agentId !== undefined) await agents.requireKnown(agentId);
    const before = query.cursor ? Number(positionOf(query.cursor, /^\d{1,15}$/)) : log.size;
    const entries = newestEntries(context.store, { before, after: query.after ?? -1, agentId });
    return pageOf(() => entries, query);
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
    listEntries: ({ query }) =>
      query.order === 'newest' ? newestPage(query) : pageOf((after) => log.entries(after), query),
    listAgentEntries: ({ id, query }) =>
      query.order === 'newest'
        ? newestPage(query, parseLocalId(id, context.org))
        : pageOf((after) => agents.history(parseLocalId(id, context.org), after), query),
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
