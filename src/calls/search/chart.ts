/** Counts calls over time from the index alone. */
import type { CallChart } from '../../core/calls/queries.js';
import type { CallVerdict } from '../../core/calls/record.js';
import { SECOND } from '../../core/limits.js';
import { formatTime } from '../../core/time/format.js';
import type { CallLedger, RecordView } from '../stored/ledger.js';
import { ColumnScan, segmentsToScan } from './scan.js';
import type { CallSelection } from './selection.js';

export async function countCalls(
  ledger: CallLedger,
  view: RecordView,
  selection: CallSelection,
  most: number,
): Promise<Omit<CallChart, 'gaps' | 'complete_until'>> {
  const { since, until } = selection;
  const width = Math.ceil((until - since) / most / SECOND) * SECOND;
  const buckets = Array.from({ length: Math.ceil((until - since) / width) }, (_, index) => ({
    at: formatTime(since + index * width),
    allowed: 0,
    refused: 0,
    cut: 0,
  }));
  const scan = new ColumnScan(ledger, view, selection);
  let completeSince = since;
  for (const { start, bound } of segmentsToScan(view, since, { at: until, position: 0 })) {
    if (scan.isSpent) {
      completeSince = Math.min(bound.at + 1, until);
      break;
    }
    const places = await scan.matches(start);
    if (places.length === 0) continue;
    const verdicts = await scan.column<CallVerdict>(start, 'verdict');
    const counts = await scan.column<number>(start, 'count');
    for (const { at, position } of places) {
      const bucket = buckets[Math.floor((at - since) / width)] as (typeof buckets)[number];
      const verdict = verdicts.values[verdicts.codes[position - start] as number] as CallVerdict;
      const count = counts.values[counts.codes[position - start] as number] as number;
      bucket[verdict] = Math.min(bucket[verdict] + count, Number.MAX_SAFE_INTEGER);
    }
  }
  return {
    since: formatTime(since),
    until: formatTime(until),
    bucket_ms: width,
    buckets,
    complete_since: formatTime(completeSince),
  };
}
