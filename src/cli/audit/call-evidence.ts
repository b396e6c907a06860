/** Saving evidence of calls, and reading it back. */
import type { CallSearch, RegistryClient } from '../../client/index.js';
import { EvidenceReader, type ProvedCall } from '../../core/calls/evidence-file.js';
import { EvidenceWriter } from '../../core/calls/evidence-writer.js';
import type { CallPage } from '../../core/calls/queries.js';
import type { CallRecord } from '../../core/calls/record.js';
import { isObject } from '../../core/encoding/json.js';
import { messageOf, RegistryError } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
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
  const writer = new EvidenceWriter();
  await streamSecretFile(path, writer.text(registry.calls.evidence(search)));
  const { saved } = writer;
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
