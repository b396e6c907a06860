/** Saving evidence of calls, and reading it back. */
import type { CallSearch, RegistryClient } from '../../client/index.js';
import type { SearchFailure } from '../../core/api/replies.js';
import {
  EVIDENCE_HEAD,
  EvidenceReader,
  linesOfPage,
  type ProvedCall,
} from '../../core/calls/evidence-file.js';
import type { CallPage } from '../../core/calls/queries.js';
import type { CallRecord } from '../../core/calls/record.js';
import { isObject } from '../../core/encoding/json.js';
import { messageOf, RegistryError } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import { revealed } from '../../core/text/printable.js';
import { formatTime, YEAR_10000 } from '../../core/time/format.js';
import { streamSecretFile } from '../../store/files.js';
import { badInput } from '../exit.js';
import { nameOf, withFileName } from '../input.js';
import { note } from '../output.js';
import { jsonLinesOf } from './files.js';
import { refuseOtherKinds } from './kinds.js';
import { requireNewFile } from './new-file.js';

/** Saves all of it first, and then gives the records as the file proves them, host by host. */
export async function* savingEvidence(
  registry: RegistryClient,
  search: CallSearch,
  path: string,
): AsyncGenerator<CallPage> {
  if (path === '-' || path === '') throw badInput('Name a file for the evidence.');
  requireNewFile(path, 'evidence');
  const saved = await save(registry, search, path);
  const reader = new EvidenceReader();
  const calls: CallRecord[] = [];
  for await (const { record } of provedCalls(path, reader))
    if (calls.push(record) === LIMITS.pageMax) yield { calls: calls.splice(0), gaps: [], ...saved };
  const { hosts } = reader.finish();
  yield { calls, gaps: hosts.flatMap(({ gaps }) => gaps), ...saved };

  const withRecords = hosts.filter(({ records }) => records > 0);
  const pins = (withRecords.length > 0 ? withRecords : hosts).map(
    ({ fingerprint }) => `--fingerprint ${fingerprint}`,
  );
  note(
    `Saved the evidence as ${path}. To check it offline:`,
    `  agent-registry audit verify --calls ${path} ${pins.join(' ')}`,
  );
}

async function save(
  registry: RegistryClient,
  search: CallSearch,
  path: string,
): Promise<Pick<CallPage, 'failures' | 'complete_until' | 'next_cursor'>> {
  const failures: SearchFailure[] = [];
  let next_cursor: string | undefined;
  let complete_until = formatTime(YEAR_10000 - 1);
  async function* text(): AsyncGenerator<string> {
    // Invisible characters are written as escapes, so that the file cannot look other than it is.
    const line = (value: unknown): string => `${revealed(JSON.stringify(value))}\n`;
    let count = 0;
    yield line(EVIDENCE_HEAD);
    for await (const page of registry.calls.evidence(search)) {
      const lines = page.host ? linesOfPage(page.host) : [];
      failures.push(...page.failures);
      next_cursor = page.next_cursor;
      const stated = page.host?.trees[0]?.statement.complete_until;
      if (typeof stated === 'string' && stated < complete_until) complete_until = stated;
      count += lines.length;
      yield lines.map(line).join('');
    }
    if (count === 0) throw nothingToSave(failures);
    yield line({ type: 'end', lines: count + 2, unanswered: failures.map(({ org }) => org) });
  }
  await streamSecretFile(path, text());
  return { failures, complete_until, next_cursor };
}

function nothingToSave(failures: SearchFailure[]): RegistryError {
  const isFalse = failures.some(({ code }) => code === 'peer_answer_invalid' || code === 'invalid_log');
  const causes = failures.map(({ detail }) => detail).join(' ');
  return new RegistryError(
    isFalse ? 'peer_answer_invalid' : 'peer_unavailable',
    `No evidence was saved. ${causes}`,
    {
      failures,
    },
  );
}

/** Each record once it is proved. `beforePage` is awaited while the reader still holds the page before. */
export async function* provedCalls(
  path: string,
  reader: EvidenceReader,
  beforePage?: () => Promise<void>,
): AsyncGenerator<ProvedCall> {
  let isFirst = true;
  for await (const { value, line } of jsonLinesOf(path)) {
    if (isFirst) withFileName(path, () => refuseOtherKinds(value, 'calls'));
    isFirst = false;
    if (isObject(value) && value.type === 'host') await beforePage?.();
    const call = asEvidence(path, () => reader.add(value), line);
    if (call) yield call;
  }
  asEvidence(path, () => reader.finish());
}

function asEvidence<T>(path: string, check: () => T, line?: number): T {
  try {
    return check();
  } catch (error) {
    const place = line === undefined ? '' : `, at line ${line}`;
    const detail = `The evidence in ${nameOf(path)} does not hold${place}. ${messageOf(error)}`;
    throw new RegistryError('invalid_log', detail, line === undefined ? {} : { line });
  }
}
