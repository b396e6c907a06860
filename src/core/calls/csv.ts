/** Records as CSV. Gaps and partners' failures are rows too, so that a file cannot look whole when it is not. */
import { type CsvValue, csvHead, csvRow } from '../text/csv.js';
import { revealed } from '../text/printable.js';
import type { CallPage } from './queries.js';
import type { CallGap, CallRecord } from './record.js';
import { gapSentence } from './wording.js';

// biome-ignore format: a line for each subject
const COLUMNS = [
  'type', 'at', 'until', 'org', 'service', 'agent', 'person',
  'method', 'tool', 'path', 'capability', 'resources', 'arguments',
  'verdict', 'why', 'right', 'grant_id', 'delegation_id',
  'status', 'error', 'ms',
  'count', 'truncated', 'detail', 'id', 'call_id', 'trace_id', 'reporter', 'approved_by', 'person_name',
] as const;

export const CALLS_CSV_HEAD = csvHead(COLUMNS);

function row(cells: Partial<Record<(typeof COLUMNS)[number], CsvValue>>): string {
  return csvRow(
    COLUMNS.map((name) => cells[name]).map((cell) => (typeof cell === 'string' ? revealed(cell) : cell)),
  );
}

type NamedCall = CallRecord & { person_name?: string };

/** For a row or a line that must stand without its page's `names`. */
export function withName(call: CallRecord, names: CallPage['names']): NamedCall {
  return { ...call, person_name: call.person === null ? undefined : names?.[call.person] };
}

/** A row of the type `outcome` repeats a call that has ended since its first row. */
export function callRow(call: NamedCall, type: 'call' | 'outcome' = 'call'): string {
  const { right, outcome, resources } = call;
  return row({
    ...call,
    ...outcome,
    type,
    resources: resources.length > 0 ? JSON.stringify(resources) : null,
    arguments: call.arguments && JSON.stringify(call.arguments),
    right: right?.source,
    grant_id: right?.grant_id,
    delegation_id: right?.delegation_id,
    count: call.count ?? 1,
  });
}

export function gapRow(gap: CallGap): string {
  return row({ ...gap, type: 'gap', at: gap.since, detail: gapSentence(gap) });
}

/** All that the records above do not show. `pending` is the search's `pendingSentence`. */
export function closingRows(
  { gaps, failures, complete_until, next_cursor }: Omit<CallPage, 'calls'>,
  pending?: string,
): string {
  return [
    ...gaps.map(gapRow),
    ...failures.map(({ org, code, detail }) => row({ type: 'failure', org, why: code, detail })),
    pending ? row({ type: 'pending', at: complete_until, detail: pending }) : '',
    next_cursor ? row({ type: 'more', detail: 'The limit was reached. Older records may match too.' }) : '',
  ].join('');
}
