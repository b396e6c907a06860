/** Writes the file that `EvidenceReader` reads, for the command line and the console. */
import type { SearchFailure } from '../api/replies/common.js';
import { RegistryError } from '../errors.js';
import { revealed } from '../text/printable.js';
import { formatTime, YEAR_10000 } from '../time/format.js';
import type { EvidencePage } from './evidence.js';
import { EVIDENCE_HEAD, linesOfPage } from './evidence-file.js';
import type { CallPage } from './queries.js';

export type SavedEvidence = Pick<CallPage, 'failures' | 'complete_until' | 'next_cursor'>;

export class EvidenceWriter {
  /** What the pages so far have said besides their records. */
  readonly saved: SavedEvidence = { failures: [], complete_until: formatTime(YEAR_10000 - 1) };

  /** The file, a page at a time. It throws if no host answered. */
  async *text(pages: AsyncIterable<EvidencePage>): AsyncGenerator<string> {
    const { saved } = this;
    let count = 0;
    yield line(EVIDENCE_HEAD);
    for await (const { host, failures, next_cursor } of pages) {
      const lines = host ? linesOfPage(host) : [];
      saved.failures.push(...failures);
      saved.next_cursor = next_cursor;
      const stated = host?.trees[0]?.statement.complete_until;
      if (typeof stated === 'string' && stated < saved.complete_until) saved.complete_until = stated;
      count += lines.length;
      yield lines.map(line).join('');
    }
    if (count === 0) throw nothingToSave(saved.failures);
    yield line({ type: 'end', lines: count + 2, unanswered: saved.failures.map(({ org }) => org) });
  }
}

/** Invisible characters are written as escapes, so that the file cannot look other than it is. */
function line(value: unknown): string {
  return `${revealed(JSON.stringify(value))}\n`;
}

function nothingToSave(failures: SearchFailure[]): RegistryError {
  const isFalse = failures.some(({ code }) => code === 'peer_answer_invalid' || code === 'invalid_log');
  const causes = failures.map(({ detail }) => detail).join(' ');
  const code = isFalse ? 'peer_answer_invalid' : 'peer_unavailable';
  return new RegistryError(code, `No evidence was saved. ${causes}`, { failures });
}
