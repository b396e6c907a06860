/** The steps that check a host's proofs. Each returns only what it has proved, and throws otherwise. */
import { z } from 'zod';
import { Count, validate } from '../api/fields.js';
import { object, text, time } from '../api/replies/common.js';
import { base64 } from '../crypto/native.js';
import { messageOf, quote } from '../errors.js';
import type { Identity } from '../federation/identity.js';
import { soundKeys } from '../federation/receipt.js';
import { readEntry, requireSignedBy } from '../log/chain.js';
import { parseNote, verifyCheckpoint } from '../log/checkpoint.js';
import { hashOfEntry, leafHashOf } from '../log/entry.js';
import { type TreeHead, verifyInclusion } from '../log/merkle.js';
import {
  type ProvableCall,
  type ProvableLeaf,
  type SignedGap,
  type SignedTree,
  TreeId,
  verifySignedStatement,
} from './evidence.js';
import {
  callsOrigin,
  digestOfPrivate,
  hashOfRecordLeaf,
  type PrivateMembers,
  type RecordLeaf,
  recordOf,
} from './leaf.js';
import { CallGap, CallOutcome, CallRecord } from './record.js';
import { extendsTree, sealIn } from './seal.js';

const TreeStatement = z.object({
  org: text,
  tree: TreeId,
  checkpoint: text,
  at: time,
  complete_until: time,
  keep_ms: Count,
});
export type TreeStatement = z.infer<typeof TreeStatement>;

const CallLeafShape = z.object({
  type: z.literal('call'),
  salt: text,
  call: CallRecord.omit({ arguments: true }),
  private: text.nullable(),
});
const OutcomeLeafShape = z.object({
  type: z.literal('outcome'),
  salt: text,
  call_id: text,
  outcome: CallOutcome,
});
const PrivateShape = z.object({ salt: text, arguments: object.optional() });

export interface ProvedTree
  extends TreeHead,
    Pick<TreeStatement, 'tree' | 'at' | 'complete_until' | 'keep_ms'> {
  /** The key that signed the statement. */
  kid: string;
  logged?: ProvedSeal;
}

/** An entry of the host's log, which covers the first `size` leaves of a tree. */
export interface ProvedSeal {
  seq: number;
  hash: string;
  at: string;
  size: number;
  restored_at: string | null;
}

export type ProvedTrees = ReadonlyMap<string, ProvedTree>;

export function verifyTree(signed: SignedTree, host: Identity): ProvedTree {
  return about('The checkpoint of a tree', () => {
    const tree = verifyTreeHead(signed, host);
    return signed.logged ? { ...tree, logged: verifyLogged(signed.logged, tree, host) } : tree;
  });
}

export function verifyTreeHead(signed: SignedTree, host: Identity): ProvedTree {
  const kid = verifySignedStatement(signed, host);
  const { org, checkpoint, ...stated } = validate(TreeStatement, signed.statement);
  if (org !== host.org) throw new Error(`It is of ${quote(org)}.`);
  const { size, root } = verifyCheckpoint(checkpoint, callsOrigin(org), soundKeys(host));
  return { ...stated, size, root, kid };
}

function verifyLogged(
  logged: NonNullable<SignedTree['logged']>,
  tree: ProvedTree,
  host: Identity,
): ProvedSeal {
  const entry = readEntry(logged.entry);
  const log = verifyCheckpoint(logged.checkpoint, host.org, soundKeys(host));
  const signer = host.keys.find(({ kid }) => kid === entry.key_id);
  if (!signer || entry.hash !== hashOfEntry(entry)) throw new Error('Its entry was altered.');
  requireSignedBy(entry, signer.key);
  if (!verifyInclusion(leafHashOf(entry), entry.seq, log, logged.proof.map(base64.decode)))
    throw new Error('Its entry is not proved to be in the log.');
  const seal = sealIn(entry);
  const sealed = parseNote(seal.checkpoint);
  if (seal.tree !== tree.tree || !extendsTree(sealed, tree, logged.consistency))
    throw new Error(`It does not extend the one that entry ${entry.seq} of the log sealed.`);
  const { seq, hash, timestamp: at } = entry;
  return { seq, hash, at, size: sealed.size, restored_at: seal.restored_at };
}

export function verifyRecord(given: ProvableCall, trees: ProvedTrees, org: string): CallRecord {
  const leaf = about('A record', () => validate(CallLeafShape, given.leaf));
  return about(`The record ${quote(leaf.call.id)}`, () => {
    requireIncluded(given, trees);
    if (leaf.call.org !== org) throw new Error(`It is of a call at ${quote(leaf.call.org)}, not at ${org}.`);
    const members = given.private && verifyPrivate(given.private, leaf.private);
    const late = given.late && { ...given.late, leaf: verifyLateOutcome(given.late, leaf.call, trees) };
    return recordOf({ tree: given.tree, index: given.index, leaf, private: members, late });
  });
}

function requireIncluded({ tree, index, leaf, proof }: ProvableLeaf, trees: ProvedTrees): void {
  const head = trees.get(tree);
  if (!head) throw new Error('No checkpoint of its tree comes with it.');
  if (
    !verifyInclusion(hashOfRecordLeaf(leaf as unknown as RecordLeaf), index, head, proof.map(base64.decode))
  )
    throw new Error('Its proof does not lead to the signed checkpoint, so it is not as it was sealed.');
}

function verifyPrivate(given: object, sealed: string | null): PrivateMembers {
  const members = validate(PrivateShape, given);
  if (digestOfPrivate(given as PrivateMembers) !== sealed)
    throw new Error('Its arguments are not those that were sealed.');
  return members;
}

function verifyLateOutcome(
  late: ProvableLeaf,
  call: Pick<CallRecord, 'id' | 'outcome'>,
  trees: ProvedTrees,
): z.infer<typeof OutcomeLeafShape> {
  const leaf = validate(OutcomeLeafShape, late.leaf);
  requireIncluded(late, trees);
  if (leaf.call_id !== call.id) throw new Error("Its outcome is another call's.");
  if (call.outcome) throw new Error('It has two outcomes.');
  return leaf;
}

export function verifyGap(signed: SignedGap, host: Identity): CallGap {
  return about('A gap', () => {
    verifySignedStatement(signed, host);
    const gap = validate(CallGap, signed.statement);
    if (gap.org !== host.org) throw new Error(`It is at ${quote(gap.org)}, not at ${host.org}.`);
    return gap;
  });
}

function about<T>(part: string, check: () => T): T {
  try {
    return check();
  } catch (error) {
    throw new Error(`${part} does not hold. ${messageOf(error)}`);
  }
}
