/** Verifying a log and rebuilding state from it are one job: replay it, checked, into an empty store. */
import { base64 } from '@scure/base';
import { parseJson } from '../core/encoding/json.js';
import { messageOf, RegistryError } from '../core/errors.js';
import { verifyIdentity } from '../core/federation/identity.js';
import { LIMITS } from '../core/limits.js';
import { badEntry, ChainVerifier, type Expectations } from '../core/log/chain.js';
import { isCosignedBy, type Note } from '../core/log/checkpoint.js';
import type { Entry } from '../core/log/entry.js';
import { checkEntry } from '../core/log/replay.js';
import type { Store } from '../store/store.js';
import { CommitGroup } from './commit-group.js';
import { Draft } from './draft.js';
import { CommittedRecords } from './records.js';

export interface ReplayOptions extends Expectations {
  /** Called now and then with the number of entries done. */
  onProgress?: (entries: number) => void;
}

export interface LogReport {
  org: string;
  fingerprint: string;
  entries: number;
  /** The Merkle root, in base64. */
  root: string;
  /** Each checkpoint that was given, and the peers whose cosignatures on it verify. */
  checkpoints: { size: number; cosigned_by: string[] }[];
}

/** `lines` holds one entry each. A `target` that will never be searched need not be `indexed`. Throws `invalid_log`, with the `seq` of the first bad one. */
export async function replayLog(
  lines: AsyncIterable<string> | Iterable<string>,
  target: Store,
  options: ReplayOptions & { indexed?: boolean } = {},
): Promise<LogReport> {
  const chain = new ChainVerifier(options);
  const records = new CommittedRecords(target);
  let group = new CommitGroup(records, options.indexed);
  const flush = async (): Promise<void> => {
    if (group.draft.entries.length > 0 && !(await target.append(group.toBatch()))) {
      throw new RegistryError('invalid_data', 'A log can only be replayed into an empty store.');
    }
    group = new CommitGroup(records, options.indexed);
    options.onProgress?.(chain.size);
  };

  for await (const line of lines) {
    if (line.trim() === '') continue;
    const { entry, identity, completed } = chain.add(parseLine(line, chain.size));
    const draft = new Draft(group.draft);
    await checkEntry(entry, identity.org, draft);
    await checkReplaced(entry, draft);
    await draft.add(entry, completed);
    group.add(draft);
    if (group.isFull) await flush();
  }
  const { identity, size, root, checkpoints } = chain.finish();
  await flush();
  return {
    org: identity.org,
    fingerprint: identity.fingerprint,
    entries: size,
    root: base64.encode(root),
    checkpoints: await Promise.all(
      checkpoints.map(async (note) => ({ size: note.size, cosigned_by: await cosignersOf(note, records) })),
    ),
  };
}

function parseLine(line: string, seq: number): unknown {
  try {
    // An entry wraps a request, which may itself nest to the limit.
    return parseJson(line.trim(), LIMITS.jsonDepth + 4);
  } catch (error) {
    throw badEntry(seq, messageOf(error));
  }
}

async function checkReplaced(entry: Entry, state: Draft): Promise<void> {
  for (const { kind, id, replaces } of entry.records) {
    const earlier = await state.read(kind, id);
    if (replaces !== (earlier?.version ?? null))
      throw badEntry(entry.seq, 'it misnames the entry that it replaces');
    if (earlier && kind === 'key') throw badEntry(entry.seq, 'it gives a key a second holder');
  }
}

/** Peers' keys come from the log, where each stands under the fingerprint that an admin gave. */
async function cosignersOf(note: Note, records: CommittedRecords): Promise<string[]> {
  const cosigners: string[] = [];
  for (const name of new Set(note.signatures.map((line) => line.name))) {
    const identity = (await records.get('peer', name))?.identity;
    const keys = identity
      ? verifyIdentity(identity).keys.filter(({ status }) => status !== 'compromised')
      : [];
    if (isCosignedBy(note, name, keys)) cosigners.push(name);
  }
  return cosigners;
}
