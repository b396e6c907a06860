/** Verifying a log and rebuilding state from it are one job: replay it, checked, into an empty store. */

import { base64 } from '@scure/base';
import { RegistryError } from '../core/errors.js';
import { type Identity, verifyIdentity } from '../core/federation/identity.js';
import { LIMITS } from '../core/limits.js';
import { badEntry, type ChainEnd, ChainVerifier, type Expectations } from '../core/log/chain.js';
import { type CheckpointNote, isCosignedBy } from '../core/log/checkpoint.js';
import type { Entry } from '../core/log/entry.js';
import { LikelySignatures } from '../core/log/likely-signatures.js';
import { checkEntry } from '../core/log/replay.js';
import type { RecordKind, RecordSource, Records } from '../core/records.js';
import type { Store } from '../store/store.js';
import { CommitGroup } from './commit-group.js';
import { Draft } from './draft.js';
import { type Line, type LogLines, lookAhead, valueOn } from './look-ahead.js';
import { parseStored } from './records.js';

export interface ReplayOptions extends Expectations {
  /** Called now and then with the number of entries done, and how many there are if that is known. */
  onProgress?: (entries: number, total?: number) => void;
  /** Makes the refusal of an entry name its line. Lines are read ahead, so it need not be the last one read. */
  locate?: (error: unknown, line: Line) => unknown;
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

/** What a replay needs of a store. */
export type ReplayTarget = Pick<Store, 'get' | 'append'>;

/** `lines` holds one entry each. Throws `invalid_log`, with the `seq` of the first bad one. */
export async function replayLog(
  lines: LogLines,
  target: ReplayTarget,
  options: ReplayOptions = {},
): Promise<LogReport> {
  return (await replayOnto(new ChainVerifier(options), lines, target, options)).report;
}

/** Replays the entries that follow those that `chain` has seen. A `target` that will never serve need not get them `whole`. */
export async function replayOnto(
  chain: ChainVerifier,
  lines: LogLines,
  target: ReplayTarget,
  { onProgress, locate, whole, identity }: ReplayOptions & { whole?: boolean; identity?: Identity },
): Promise<{ report: LogReport; end: ChainEnd }> {
  const stored = {
    read: <K extends RecordKind>(kind: K, id: string) => target.get(kind, id).then(parseStored<Records[K]>),
  };
  let group = new CommitGroup(stored, whole);
  let characters = 0;
  const flush = async (): Promise<void> => {
    if (group.draft.entries.length > 0 && !(await target.append(group.toBatch()))) {
      throw new RegistryError('invalid_data', 'A log can only be replayed into an empty store.');
    }
    group = new CommitGroup(stored, whole);
    characters = 0;
    onProgress?.(chain.size);
  };

  const state: RecordSource = { get: (kind, id) => group.draft.get(kind, id) };
  for await (const line of lookAhead(lines, new LikelySignatures(state, identity))) {
    const draft = new Draft(group.draft);
    try {
      const { entry, identity, completed } = chain.add(valueOn(line, chain.size), line.verified);
      await checkEntry(entry, identity.org, draft, line.verified);
      await checkReplaced(entry, draft);
      await draft.add(entry, completed);
    } catch (error) {
      throw locate?.(error, line) ?? error;
    }
    group.add(draft);
    characters += line.text.length;
    // A scratch commit costs little, and what is let go early costs the garbage collector less.
    const isEnough = whole === false && group.draft.entries.length === LIMITS.entriesAhead;
    if (isEnough || group.isFull || characters > LIMITS.commitBytes) await flush();
  }
  const { checkpoints, ...end } = chain.finish();
  await flush();
  const report = {
    org: end.identity.org,
    fingerprint: end.identity.fingerprint,
    entries: end.size,
    root: base64.encode(end.root),
    checkpoints: await Promise.all(
      checkpoints.map(async (note) => ({ size: note.size, cosigned_by: await cosignersOf(note, state) })),
    ),
  };
  return { report, end };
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
async function cosignersOf(note: CheckpointNote, records: RecordSource): Promise<string[]> {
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
