/** Reading and filtering the log. The node filters by agent and time; the rest is done here. */
import type { QueryInput, Reply } from '../../core/api/operations.js';
import { cursorAt, positionOf } from '../../core/api/paging.js';
import { LIMITS } from '../../core/limits.js';
import { formatTime } from '../../core/time/format.js';
import { parseTypedTime } from '../../core/time/typed.js';
import { BOUNDS } from '../limits.js';
import type { Api } from '../node/api.js';

export type ListedEntry = Reply<'listEntries'>['entries'][number];

export interface LogFilter {
  agent?: string;
  action?: string;
  text?: string;
  since?: string;
  until?: string;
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

/** What the node is asked. A time such as `12h` is read once, so that it does not move between pages. */
export function queryOf({ agent, since, until }: LogFilter, now: number): QueryInput<'listEntries'> {
  const timeOf = (text = ''): string | undefined =>
    text.trim() ? formatTime(parseTypedTime(text, now)) : undefined;
  return { involving: agent?.trim() || undefined, since: timeOf(since), until: timeOf(until) };
}

export async function readEntry(
  api: Api,
  seq: number,
  agent: string | null,
  signal: AbortSignal,
): Promise<ListedEntry> {
  const asked = { query: { after: seq - 1, limit: 1 }, signal };
  const [entry] = (
    await (agent ? api('listAgentEntries', { id: agent, ...asked }) : api('listEntries', asked))
  ).entries;
  if (entry?.seq !== seq) throw new Error(`The node did not give entry ${seq}.`);
  return entry;
}

/** The first `size` entries of the log, or those that the node picks among them, oldest first. */
export async function* entriesUpTo(
  api: Api,
  size: number,
  query: QueryInput<'listEntries'> = {},
): AsyncGenerator<ListedEntry> {
  for (let after = -1; after < size - 1; ) {
    const { entries, next_cursor } = await api('listEntries', {
      query: { ...query, after, limit: LIMITS.pageMax },
    });
    yield* entries.filter(({ seq }) => seq < size);
    // A search's page may be empty, so only its cursor says how far it got.
    const last = Number(positionOf(next_cursor));
    if (!next_cursor || last <= after) return;
    after = last;
  }
}

/** A page of matches, newest first. It stops early after `searchedEntries`, with a cursor to go on from. */
export async function search(
  api: Api,
  filter: LogFilter,
  now: number,
  from: string | undefined,
  signal: AbortSignal,
): Promise<Reply<'listEntries'>> {
  const limit = filter.action || filter.text ? LIMITS.pageMax : BOUNDS.rows + 1;
  const entries: ListedEntry[] = [];
  const query = { ...queryOf(filter, now), order: 'newest', limit } as const;
  let cursor = from;
  for (let read = 0; read < BOUNDS.searchedEntries; read += limit) {
    const page = await api('listEntries', { query: { ...query, cursor }, signal });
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
