import type { SearchFailure } from '../../core/api/replies.js';
import { wordFor } from '../../core/remedies.js';
import { EXIT } from '../exit.js';
import { note } from '../output.js';

export function failureLine({ org, code, detail }: SearchFailure): string {
  return `incomplete: ${org} failed: ${wordFor('cli', detail)} (${code})`;
}

/** A partner that failed must never look like one that had nothing to say. */
export function reportFailedPartners(failures: readonly SearchFailure[]): void {
  for (const failure of failures) note(failureLine(failure));
  if (failures.length > 0) process.exitCode = EXIT.incomplete;
}
