import { CallFindings } from '../../client/calls.js';
import { CALLS_CSV_HEAD, callRow, closingRows } from '../../core/calls/csv.js';
import { pendingSentence } from '../../core/calls/wording.js';
import { BOUNDS } from '../limits.js';
import type { Operator } from '../node/operator.js';
import { download } from '../parts/download.js';
import { callsAt, endOf, searchOf, type TypedFilters } from './search.js';

/** Saves every match, newest first, and then the gaps and failures. */
export async function exportCalls({ api, org, now }: Operator, filters: TypedFilters): Promise<void> {
  const findings = new CallFindings();
  const parts = [CALLS_CSV_HEAD];
  const end = endOf(filters, now());
  let length = 0;
  for await (const page of callsAt(api).pages(searchOf(filters, now()))) {
    findings.add(page);
    const rows = page.calls.map((call) => callRow(call)).join('');
    parts.push(rows);
    length += rows.length;
    if (length > BOUNDS.exportBytes)
      throw new Error(
        'That is too much to export from a browser. Narrow the search, or run `agent-registry calls --csv`.',
      );
  }
  const summary = findings.summary();
  parts.push(closingRows(summary, pendingSentence(summary.complete_until, end)));
  download(`${org}-calls.csv`, 'text/csv', parts);
}
