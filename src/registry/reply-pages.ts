/** A filtered page of this organisation's agents, put together from the replies that lookups use. */
import type { Basis } from '../core/access/basis.js';
import { type Filter, matchesFacets, termsFor } from '../core/agent/filter.js';
import { cursorAt } from '../core/api/paging.js';
import type { AgentPage } from '../core/api/replies.js';
import { JsonText } from '../core/encoding/json.js';
import { LIMITS } from '../core/limits.js';
import { Pacer } from '../store/pacer.js';
import type { OrgServices } from './registry.js';
import type { Listed } from './reply-cache.js';

/** This many of the largest agents fill about one page. */
const AT_ONCE = 32;

interface PageRequest {
  filter: Filter;
  after: string;
  limit: number;
}

/** Undefined if the filter has words or no terms, or if an agent changed meanwhile. `Agents.page` handles those. */
export async function pageOfReplies(
  registry: OrgServices,
  wanted: PageRequest,
  basis: Basis,
): Promise<JsonText<AgentPage> | undefined> {
  const { org, log, clock, writes } = registry.context;
  if (wanted.filter.q || termsFor(wanted.filter).length === 0) return undefined;
  await registry.agents.logTime(wanted.filter);
  const { size } = log;
  const page = await take(registry, wanted, size);
  if (!page) return undefined;
  const { items, more } = page;
  const holds = (): boolean => {
    const now = clock.now();
    return items.every(({ until, listing }) => now < until && !writes.since(size, 'agent', listing.id));
  };
  if (!holds()) return undefined;
  basis.restOn(holds);
  const cursor = more ? `,"next_cursor":"${cursorAt(`${items.at(-1)?.listing.id}@${org}`)}"` : '';
  return new JsonText(`{"agents":[${items.map(({ text }) => text).join(',')}]${cursor}}`);
}

async function take(
  { context, replies }: OrgServices,
  { filter, after, limit }: PageRequest,
  size: number,
): Promise<{ items: Listed[]; more: boolean } | undefined> {
  const { index, log, clock } = context;
  const pacer = new Pacer();
  const items: Listed[] = [];
  let bytes = 0;
  for await (const ids of index.idsByRange(termsFor(filter), after)) {
    while (ids.length > 0) {
      const some = ids.splice(0, Math.min(AT_ONCE, limit + 1 - items.length));
      const now = clock.now();
      const found = some.map((id) => replies.listed(id, now));
      const lacking = some.filter((_, at) => !found[at]);
      if (lacking.length > 0) {
        for await (const record of log.records.each('agent', lacking)) {
          const reply = await replies.list(record, size);
          found[some.indexOf(record.id)] = reply;
          await pacer.pace();
        }
      }
      for (const reply of found) {
        // A deadline that could not be logged may change whether the agent matches.
        if (!reply || reply.until <= now) return undefined;
        if (pacer.isDue) await pacer.waitInLine();
        if (!matchesFacets(reply.listing, filter)) continue;
        bytes += reply.listing.bytes;
        if (items.length === limit || (items.length > 0 && bytes > LIMITS.pageBytes))
          return { items, more: true };
        items.push(reply);
      }
    }
  }
  return { items, more: false };
}
