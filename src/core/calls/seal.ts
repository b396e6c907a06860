/** The entries that put the checkpoint of the tree of calls in the log, which partners and witnesses check. */
import { z } from 'zod';
import { Count, validate } from '../api/fields.js';
import { base64 } from '../crypto/native.js';
import { activeKeys, type Identity, verifyIdentity } from '../federation/identity.js';
import { Hashes } from '../federation/shared.js';
import { HOUR } from '../limits.js';
import { parseNote, verifyCheckpoint } from '../log/checkpoint.js';
import { type Change, changeOf, type Entry, writesOf } from '../log/entry.js';
import { type TreeHead, verifyConsistency } from '../log/merkle.js';
import { IDENTITY_ID, type RecordSource, SEAL_ID, type SealRecord } from '../records.js';
import { formatTime } from '../time/format.js';
import { callsOrigin } from './leaf.js';

const Seal = z.object({
  tree: z.string(),
  size: Count,
  checkpoint: z.string(),
  consistency: Hashes,
  sealed_at: z.iso.datetime(),
  restored_at: z.iso.datetime().nullable(),
}) satisfies z.ZodType<SealRecord>;

export type SealOffer = Pick<SealRecord, 'tree' | 'checkpoint' | 'consistency' | 'restored_at'>;

export function isSameHour(a: number, b: number): boolean {
  return Math.floor(a / HOUR) === Math.floor(b / HOUR);
}

/** Every tree extends the empty one. */
export function extendsTree(from: TreeHead, to: TreeHead, proof: readonly string[]): boolean {
  return from.size === 0 ? proof.length === 0 : verifyConsistency(from, to, proof.map(base64.decode));
}

export function sealIn(entry: Entry): SealRecord {
  return validate(Seal, writesOf(entry, 'seal')[0]?.value);
}

/** Throws unless `offer` may follow `last`. A tree only grows, and another takes its place only by a restore. */
export function decideSeal(
  offer: SealOffer,
  last: SealRecord | undefined,
  identity: Identity,
  now: number,
): Change {
  const { tree, checkpoint, consistency, restored_at } = offer;
  const head = verifyCheckpoint(checkpoint, callsOrigin(identity.org), activeKeys(identity));
  const isNew = last?.tree !== tree;
  if (isNew) {
    if (last && restored_at === null)
      throw new Error('it begins another tree of calls, and names no restore');
  } else {
    if (restored_at !== last.restored_at) throw new Error('it changes when its tree began');
    if (head.size <= last.size || !extendsTree(parseNote(last.checkpoint), head, consistency))
      throw new Error('its tree of calls does not extend the one that was sealed before');
  }
  const value = { tree, size: head.size, checkpoint, consistency, sealed_at: formatTime(now), restored_at };
  const action = isNew && restored_at !== null ? 'calls.restore' : 'calls.seal';
  return changeOf(action, 'node', [{ kind: 'seal', id: SEAL_ID, value }]);
}

export async function decideSealAgain(entry: Entry, source: RecordSource): Promise<Change> {
  const signed = await source.get('node', IDENTITY_ID);
  if (!signed) throw new Error('the node has no identity');
  const last = await source.get('seal', SEAL_ID);
  return decideSeal(sealIn(entry), last, verifyIdentity(signed), Date.parse(entry.timestamp));
}
