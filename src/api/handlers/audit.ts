import type { Query, Reply } from '../../core/api/operations.js';
import { nextCursor, positionOf, takePage } from '../../core/api/paging.js';
import type { Event } from '../../core/api/replies.js';
import { RegistryError } from '../../core/errors.js';
import { parseLocalId } from '../../core/names/names.js';
import { newestEntries } from '../../log/newest.js';
import { followLog } from '../../registry/events.js';
import type { Handlers, OperationCall, Services } from '../call.js';

export const auditHandlers = ({ registry: { agents, context }, federation }: Services) => {
  const { log, tree } = context;

  /** A page of the whole log, or of one agent's entries. */
  async function pageOf(query: Query<'listEntries'>, agentId?: string): Promise<Reply<'listEntries'>> {
    const { order, after = -1, cursor, limit } = query;
    const position = cursor ? Number(positionOf(cursor, /^\d{1,15}$/)) : undefined;
    if (agentId !== undefined) await agents.requireKnown(agentId);
    const entries =
      order === 'newest'
        ? newestEntries(context.store, { before: position ?? log.size, after, agentId })
        : log.entries(position ?? after, agentId);
    const page = await takePage(entries, limit);
    return { entries: page.items, ...nextCursor(page, ({ seq }) => String(seq)) } as Reply<'listEntries'>;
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
