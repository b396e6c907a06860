/** Searches of the record of calls. No form of them gives the calls without the gaps and failures. */
import type { QueryInput } from '../core/api/operations.js';
import type { SearchFailure } from '../core/api/replies.js';
import type { EvidencePage, Recheck, RecheckRequest } from '../core/calls/evidence.js';
import type { CallChart, CallPage, CallTail } from '../core/calls/queries.js';
import type { CallGap, CallRecord } from '../core/calls/record.js';
import { LIMITS } from '../core/limits.js';
import { paged } from './administration.js';
import { type CallBatch, type FollowOptions, followCalls } from './follow-calls.js';
import type { Requester } from './requester.js';

/** `limit` counts over all pages, and may be `Infinity`. */
export type CallSearch = Omit<QueryInput<'listCalls'>, 'limit'> & { limit?: number };

export type FollowedCalls = Omit<QueryInput<'tailCalls'>, 'after'>;

/** The same gap comes again with a later end or a higher count as it grows. */
function gapKey({ org, service, agent, person, since, why }: CallGap): string {
  return JSON.stringify([org, service, agent, person, since, why]);
}

export class CallsApi {
  constructor(private readonly requester: Pick<Requester, 'call'>) {}

  /** The newest `limit` calls, 100 by default. There may be more only if the reply has a `next_cursor`. */
  async search({ limit = LIMITS.pageDefault, ...query }: CallSearch = {}): Promise<CallPage> {
    const found = new CallFindings();
    const calls: CallRecord[] = [];
    for await (const page of this.pages({ ...query, limit })) {
      found.add(page);
      calls.push(...page.calls);
    }
    return { calls, ...found.summary() };
  }

  /** Every page, or as many as hold `limit` calls. A page may be empty, and may repeat a gap or a failure. */
  pages(search: CallSearch = {}): AsyncGenerator<CallPage> {
    return pagesOf(
      search,
      (query) => this.requester.call('listCalls', { query }),
      ({ calls }) => calls.length,
    );
  }

  /** The same search with proofs, one host after another. The node has checked them. */
  evidence(search: CallSearch = {}): AsyncGenerator<EvidencePage> {
    return pagesOf(
      search,
      (query) => this.requester.call('getCallEvidence', { query }),
      ({ host }) => host?.records.length ?? 0,
    );
  }

  /** What a host now serves for records of saved evidence. Nothing in it is checked yet. */
  recheck(body: RecheckRequest): Promise<Recheck> {
    return this.requester.call('recheckCalls', { body });
  }

  /** The calls here, counted over time by verdict. */
  chart(query: QueryInput<'chartCalls'> = {}): Promise<CallChart> {
    return this.requester.call('chartCalls', { query });
  }

  /**
   * The records here as the node takes them in, each once, until `signal` aborts. With `since`, the first batch
   * holds those from then until now. It waits out a restart of the node and misses nothing.
   */
  follow(filters: FollowedCalls = {}, options: FollowOptions = {}): AsyncGenerator<CallBatch> {
    const tail = (after?: string): Promise<CallTail> =>
      this.requester.call('tailCalls', { query: { ...filters, after }, signal: options.signal });
    const past = (limit: number): Promise<CallPage> => this.search({ ...filters, limit });
    return followCalls(tail, filters.since === undefined ? undefined : past, options);
  }
}

async function* pagesOf<Page extends { next_cursor?: string }>(
  { limit = Infinity, cursor: first, ...query }: CallSearch,
  get: (query: QueryInput<'listCalls'>) => Promise<Page>,
  countOf: (page: Page) => number,
): AsyncGenerator<Page> {
  let left = limit;
  const fetchPage = (cursor = first): Promise<Page> =>
    get({ ...query, cursor, limit: Math.min(left, LIMITS.pageMax) });
  for await (const page of paged(fetchPage, (one) => [one])) {
    yield page;
    left -= countOf(page);
    if (left <= 0) return;
  }
}

/** What the pages of one search say besides their calls, with each gap and each failure once. */
export class CallFindings {
  readonly #gaps = new Map<string, CallGap>();
  readonly #failures = new Map<string, SearchFailure>();
  readonly #names = new Map<string, string>();
  #completeUntil: string | undefined;
  #cursor: string | undefined;

  add({ gaps, failures, complete_until, next_cursor, names = {} }: CallPage): void {
    for (const gap of gaps) this.#gaps.set(gapKey(gap), gap);
    for (const failure of failures) this.#failures.set(failure.org, failure);
    for (const [id, name] of Object.entries(names)) this.#names.set(id, name);
    // What had not been reported when the first page was read is on no later page.
    this.#completeUntil ??= complete_until;
    this.#cursor = next_cursor;
  }

  summary(): Omit<CallPage, 'calls'> {
    return {
      gaps: [...this.#gaps.values()],
      failures: [...this.#failures.values()],
      complete_until: this.#completeUntil as string,
      ...(this.#names.size > 0 && { names: Object.fromEntries(this.#names) }),
      ...(this.#cursor && { next_cursor: this.#cursor }),
    };
  }
}
