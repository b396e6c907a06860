/** ARD's search (section 5.3.2), over the ranked search. */
import { z } from 'zod';
import { Text } from '../core/api/fields.js';
import { cursorAt, positionOf, takePage } from '../core/api/paging.js';
import type { SearchFailure } from '../core/api/replies.js';
import { inconclusive } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';
import { Pacer } from '../store/pacer.js';
import { type ArdEntry, agentEntries, type Publisher } from './ard.js';
import type { AgentReads } from './lookups.js';

const Wanted = z
  .union([Text, z.array(Text).min(1).max(LIMITS.filterValues)])
  .transform((value) => [value].flat())
  .optional();

/** Strict, because a constraint that was ignored would widen the result. */
const EntryFilter = z.strictObject({
  identifier: Wanted,
  publisher: Wanted,
  displayName: Wanted,
  type: Wanted,
  version: Wanted,
  tags: Wanted,
  capabilities: Wanted,
});
type EntryFilter = z.output<typeof EntryFilter>;
const FILTER_KEYS = EntryFilter.keyof().options;

export const SearchRequest = z.object({
  query: z.object({ text: Text.min(1), filter: EntryFilter.default({}) }),
  federation: z.enum(['auto', 'referrals', 'none']).default('auto'),
  pageSize: z.int().min(1).max(100).default(10),
  pageToken: Text.nullish(),
});

type Result = ArdEntry & { score: number; source: string };

export interface SearchResponse {
  results: Result[];
  pageToken?: string;
  /** Beyond ARD: some agents that match may be missing, and which partners did not answer. */
  incomplete?: true;
  failures?: SearchFailure[];
}

export async function search(
  { query, federation, pageSize, pageToken }: z.output<typeof SearchRequest>,
  lookups: AgentReads,
  home: Publisher,
): Promise<SearchResponse> {
  const start = Number(positionOf(pageToken ?? undefined, /^\d{1,3}$/));
  if (query.text.trim() === '') return { results: [] };
  const org = federation === 'auto' ? '*' : home.org;
  // Every page ranks the same number, since scores depend on what partners send.
  const {
    agents,
    failures,
    more: isCut,
  } = await lookups.search({ q: query.text, org, limit: LIMITS.searchMax });
  const entries = await agentEntries(agents, home);
  const best = agents[0]?.score ?? 1;
  const ranked = agents
    .map(({ score }, at) => ({
      ...(entries[at] as ArdEntry),
      score: Math.ceil((100 * score) / best - 1e-9),
      source: `${home.url}/ard`,
    }))
    .filter((result) => satisfies(result, query.filter));
  // A client that knows only ARD would read an empty list as "there is none".
  if (ranked.length === 0 && failures.length > 0) throw inconclusive(failures);

  const paced = new Pacer().each(ranked.slice(start));
  const { items: results, more } = await takePage(paced, pageSize);
  return {
    results,
    ...(more && { pageToken: cursorAt(String(start + results.length)) }),
    ...((failures.length > 0 || isCut) && { incomplete: true }),
    ...(failures.length > 0 && { failures }),
  };
}

function satisfies(entry: ArdEntry, filter: EntryFilter): boolean {
  const terms = { ...entry, publisher: entry.identifier.split(':')[2] };
  return FILTER_KEYS.every((key) => {
    const held = [terms[key]].flat();
    return filter[key]?.some((value) => held.includes(value)) ?? true;
  });
}
