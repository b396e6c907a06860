import { CallFindings } from '../../client/calls.js';
import type { SearchFailure } from '../../core/api/replies.js';
import { CALLS_CSV_HEAD, callRow, closingRows, withName } from '../../core/calls/csv.js';
import { EvidenceWriter } from '../../core/calls/evidence-writer.js';
import { pendingSentence } from '../../core/calls/wording.js';
import type { Operator } from '../node/operator.js';
import { download, gathered } from '../parts/download.js';
import { callsAt, endOf, searchOf, type TypedFilters } from './search.js';

/** Saves every match, newest first, and then the gaps and failures. */
export async function exportCalls({ api, org, now }: Operator, filters: TypedFilters): Promise<void> {
  async function* rows(): AsyncGenerator<string> {
    const findings = new CallFindings();
    const end = endOf(filters, now());
    yield CALLS_CSV_HEAD;
    for await (const page of callsAt(api).pages(searchOf(filters, now()))) {
      findings.add(page);
      yield page.calls.map((call) => callRow(withName(call, page.names))).join('');
    }
    const summary = findings.summary();
    yield closingRows(summary, pendingSentence(summary.complete_until, end));
  }
  download(`${org}-calls.csv`, 'text/csv', await gathered(rows(), 'calls --csv'));
}

/** Saves every match with its proofs. Returns the partners whose records the file lacks. */
export async function saveEvidence(
  { api, org, now }: Operator,
  filters: TypedFilters,
): Promise<SearchFailure[]> {
  const writer = new EvidenceWriter();
  const text = writer.text(callsAt(api).evidence(searchOf(filters, now())));
  download(`${org}-evidence.jsonl`, 'application/x-ndjson', await gathered(text, 'calls --evidence FILE'));
  return writer.saved.failures;
}
