import type { SearchFailure } from '../../core/api/replies.js';
import { wordFor } from '../../core/remedies.js';
import { EXIT } from '../exit.js';
import { note } from '../output.js';

/** A partner that failed must never look like one that had nothing to say. */
export function reportFailedPartners(failures: readonly SearchFailure[]): void {
  for (const { org, code, detail } of failures)
    note(`incomplete: ${org} failed: ${wordFor('cli', detail)} (${code})`);
  if (failures.length > 0) process.exitCode = EXIT.incomplete;
}
