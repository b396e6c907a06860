/** From the page's address to a search of the record, and back. */
import { CallFindings, type CallSearch, CallsApi } from '../../client/calls.js';
import type { CallPage } from '../../core/calls/queries.js';
import type { CallRecord } from '../../core/calls/record.js';
import { pendingSentence } from '../../core/calls/wording.js';
import { formatTime } from '../../core/time/format.js';
import { parseTypedTime } from '../../core/time/typed.js';
import { BOUNDS } from '../limits.js';
import type { Api } from '../node/api.js';
import { type Live, useLive } from '../node/live.js';
import { useOperator } from '../node/operator.js';
import { exactly } from '../parts/time.js';

const FILTERS = [
  'agent',
  'person',
  'service',
  'capability',
  'verdict',
  'grant',
  'since',
  'until',
  'org',
] as const;

/** As they stand in the address, where a time may be `12h`. */
export type TypedFilters = Partial<Record<(typeof FILTERS)[number] | 'id', string>>;

export function filtersIn(query: Record<string, string | undefined>): TypedFilters {
  return Object.fromEntries(
    FILTERS.flatMap((name) => (query[name]?.trim() ? [[name, query[name].trim()]] : [])),
  );
}

export function pathToCalls(filters: TypedFilters): string {
  return `calls?${new URLSearchParams(filtersIn(filters))}`;
}

/** The node checks the other filters. */
export function searchOf(filters: TypedFilters, now: number): Omit<CallSearch, 'limit' | 'cursor'> {
  const [since, until] = [filters.since, filters.until].map(
    (typed) => typed && formatTime(parseTypedTime(typed, now)),
  );
  if (since && until && since >= until) throw new Error('"Since" must be earlier than "Until".');
  return { ...filters, since, until } as CallSearch;
}

export function endOf({ until }: TypedFilters, now: number): number {
  return until ? Math.min(parseTypedTime(until, now), now) : now;
}

/** `pending` says which of the latest calls may be yet to come. */
export type CallAnswer = CallPage & { pending: string | undefined };

export function callsAt(api: Api, signal?: AbortSignal): CallsApi {
  return new CallsApi({ call: (operation, input) => api(operation, { ...input, signal }) });
}

export function useCalls(filters: TypedFilters, limit: number, cursor?: string): Live<CallAnswer> {
  const { now } = useOperator();
  const read = async (api: Api, signal: AbortSignal): Promise<CallAnswer> => {
    const findings = new CallFindings();
    const calls: CallRecord[] = [];
    const end = endOf(filters, now());
    let pages = 0;
    for await (const page of callsAt(api, signal).pages({ ...searchOf(filters, now()), limit, cursor })) {
      findings.add(page);
      calls.push(...page.calls);
      if (++pages === BOUNDS.callPages) break;
    }
    const summary = findings.summary();
    return { calls, ...summary, pending: pendingSentence(summary.complete_until, end, exactly) };
  };
  return useLive(read, [filters, limit, cursor], undefined, filters.org ? BOUNDS.costlySlowdown : 1);
}
