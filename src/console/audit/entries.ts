/** Reading and filtering the log. The node filters by agent; the rest is done here. */
import type { QueryInput, Reply } from '../../core/api/operations.js';
import { cursorAt } from '../../core/api/paging.js';
import { LIMITS } from '../../core/limits.js';
import { BOUNDS } from '../limits.js';
import type { Api } from '../node/api.js';

export type ListedEntry = Reply<'listEntries'>['entries'][number];

export interface LogFilter {
  agent?: string;
  action?: string;
  text?: string;
}

/** The agent, or else the first record that the entry wrote. */
export function subjectOf({ agent_id, records }: ListedEntry): string {
  return agent_id ?? records[0]?.id ?? '';
}

export function matches(entry: ListedEntry, { action = '', text = '' }: LogFilter): boolean {
  const { authenticated_as, initiated_by, authority, reason } = entry;
  const words = [subjectOf(entry), authenticated_as, initiated_by, authority?.name, reason].join('\n');
  return (
    entry.registry_action.startsWith(action.trim().toLowerCase()) &&
    words.toLowerCase().includes(text.trim().toLowerCase())
  );
}

function readPage(
  api: Api,
  agent: string | undefined,
  query: QueryInput<'listEntries'>,
  signal?: AbortSignal,
): Promise<Reply<'listEntries'>> {
  const id = agent?.trim();
  return id ? api('listAgentEntries', { id, query, signal }) : api('listEntries', { query, signal });
}

export async function readEntry(
  api: Api,
  seq: number,
  agent: string | null,
  signal: AbortSignal,
): Promise<ListedEntry> {
  const [entry] = (await readPage(api, agent ?? undefined, { after: seq - 1, limit: 1 }, signal)).entries;
  if (entry?.seq !== seq) throw new Error(`The node did not give entry ${seq}.`);
  return entry;
}

/** The first `size` entries of the log, or an agent's among them, oldest first. */
export async function* entriesUpTo(api: Api, size: number, agent?: string): AsyncGenerator<ListedEntry> {
  for (let after = -1; after < size - 1; ) {
    const { entries, next_cursor } = await readPage(api, agent, { after, limit: LIMITS.pageMax });
    yield* entries.filter(({ seq }) => seq < size);
    const last = entries.at(-1)?.seq ?? after;
    if (!next_cursor || last <= after) return;
    after = last;
  }
}

/** A page of matches, newest first. It stops early after `searchedEntries`, with a cursor to go on from. */
export async function search(
  api: Api,
  filter: LogFilter,
  from: string | undefined,
  signal: AbortSignal,
): Promise<Reply<'listEntries'>> {
  const limit = filter.action || filter.text ? LIMITS.pageMax : BOUNDS.rows + 1;
  const entries: ListedEntry[] = [];
  let cursor = from;
  for (let read = 0; read < BOUNDS.searchedEntries; read += limit) {
    const page = await readPage(api, filter.agent, { order: 'newest', limit, cursor }, signal);
    entries.push(...page.entries.filter((entry) => matches(entry, filter)));
    if (entries.length > BOUNDS.rows)
      return {
        entries: entries.slice(0, BOUNDS.rows),
        next_cursor: cursorAt(String(entries[BOUNDS.rows - 1]?.seq)),
      };
    cursor = page.next_cursor;
    if (!cursor) break;
  }
  return { entries, next_cursor: cursor };
}
