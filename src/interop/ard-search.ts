/** ARD's search (section 5.3.2), as one keyword search for each word of the text. */
import { z } from 'zod';
import { wordsIn } from '../core/agent/filter.js';
import { Text } from '../core/api/fields.js';
import { cursorAt, positionOf, takePage } from '../core/api/paging.js';
import type { AgentPage, SearchFailure } from '../core/api/replies.js';
import { hasCode, inconclusive } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';
import { Pacer } from '../store/pacer.js';
import { costOf } from '../store/pages.js';
import { type ArdEntry, agentEntries, type Publisher } from './ard.js';
import type { Lookups } from './lookups.js';

const SEARCH_WORDS = 8;
const AGENTS_PER_WORD = 250;

const FILLER = new Set(
  'a agent agents an and can do find for i in is it me my need of on or please that the to which who with'.split(
    ' ',
  ),
);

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

/** `hasPartners` says whether `lookups` may ask other nodes. */
export async function search(
  { query, federation, pageSize, pageToken }: z.output<typeof SearchRequest>,
  lookups: Lookups,
  home: Publisher,
  hasPartners: boolean,
): Promise<SearchResponse> {
  const after = positionOf(pageToken ?? undefined, /^\d{3} urn:air:\S+$/);
  const org = federation === 'auto' ? '*' : home.org;
  const words = keywordsOf(query.text);
  const findings = new Findings(home);
  const list = (q: string): Promise<AgentPage> =>
    lookups.list({ q, org, limit: AGENTS_PER_WORD }).catch(asFailures);
  // One word's page is in memory at a time, unless that would wait for a slow partner once for each word.
  if (hasPartners && org === '*')
    for (const page of await Promise.all(words.map(list))) await findings.add(page);
  else for (const word of words) await findings.add(await list(word));
  const failures = [...findings.failures.values()];
  const ranked = findings.ranked(words.length).filter((result) => satisfies(result, query.filter));
  // A client that knows only ARD would read an empty list as "there is none".
  if (ranked.length === 0 && failures.length > 0) throw inconclusive(failures);

  const left = ranked.filter((result) => placeOf(result) > after);
  const paced = new Pacer().each(left, (result) => costOf({ json: JSON.stringify(result) }));
  const { items: results, more } = await takePage(paced, pageSize);
  const last = more ? results.at(-1) : undefined;
  return {
    results,
    ...(last && { pageToken: cursorAt(placeOf(last)) }),
    ...((failures.length > 0 || findings.isCut) && { incomplete: true }),
    ...(failures.length > 0 && { failures }),
  };
}

function keywordsOf(text: string): string[] {
  const words = wordsIn(text);
  const telling = words.filter((word) => !FILLER.has(word));
  return (telling.length > 0 ? telling : words).slice(0, SEARCH_WORDS);
}

/** What the words have found so far. It keeps each agent once, and only as its entry. */
class Findings {
  readonly failures = new Map<string, SearchFailure>();
  /** Whether some word matches more agents than its page held. */
  isCut = false;
  readonly #found = new Map<string, { entry: ArdEntry; hits: number }>();

  constructor(private readonly home: Publisher) {}

  async add({ agents, failures = [], next_cursor }: AgentPage): Promise<void> {
    for (const failure of failures) this.failures.set(failure.org, failure);
    if (next_cursor) this.isCut = true;
    const fresh = agents.filter(({ agent_id, can_act }) => can_act && !this.#found.has(agent_id));
    const entries = await agentEntries(fresh, this.home);
    for (const [at, { agent_id }] of fresh.entries())
      this.#found.set(agent_id, { entry: entries[at] as ArdEntry, hits: 0 });
    for (const { agent_id, can_act } of agents) {
      const found = this.#found.get(agent_id);
      if (!can_act) this.#found.delete(agent_id);
      else if (found) found.hits += 1;
    }
  }

  /** The score is the share of the keywords that found the agent. */
  ranked(words: number): Result[] {
    return [...this.#found.values()]
      .map(({ entry, hits }) => ({
        ...entry,
        score: Math.round((100 * hits) / words),
        source: `${this.home.url}/ard`,
      }))
      .sort((a, b) => (placeOf(a) < placeOf(b) ? -1 : 1));
  }
}

/** Sorts as text, best first. */
function placeOf({ score, identifier }: Result): string {
  return `${String(100 - score).padStart(3, '0')} ${identifier}`;
}

function satisfies(entry: ArdEntry, filter: EntryFilter): boolean {
  const terms = { ...entry, publisher: entry.identifier.split(':')[2] };
  return FILTER_KEYS.every((key) => {
    const held = [terms[key]].flat();
    return filter[key]?.some((value) => held.includes(value)) ?? true;
  });
}

/** One word that finds nothing while a partner is down must not hide what the other words found. */
function asFailures(error: unknown): AgentPage {
  if (!hasCode(error, 'peer_unavailable') || !Array.isArray(error.extra.failures)) throw error;
  return { agents: [], failures: error.extra.failures };
}
