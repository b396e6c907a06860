/** The leaves of the tree of calls. Each is salted, so a proof's hashes say nothing of the records beside it. */
import { digest } from '../encoding/bytes.js';
import { canonicalJson } from '../encoding/json.js';
import { hashLeaf } from '../log/merkle.js';
import type { CallOutcome, CallRecord } from './record.js';

/** The members that a partner is never shown. They have a salt of their own, and the leaf holds only their hash. */
export interface PrivateMembers extends Pick<CallRecord, 'arguments'> {
  salt: string;
}

export interface CallLeaf {
  type: 'call';
  salt: string;
  call: Omit<CallRecord, keyof PrivateMembers>;
  /** The digest of its private members, if it has any. */
  private: string | null;
}

/** The outcome of a call that was sealed while it was open. */
export interface OutcomeLeaf {
  type: 'outcome';
  salt: string;
  call_id: string;
  outcome: CallOutcome;
}

export type RecordLeaf = CallLeaf | OutcomeLeaf;

/** A record as it was sealed: all that a proof of it needs from the store. */
export interface SealedCall {
  /** Names the tree, of which a restore begins a new one. */
  tree: string;
  index: number;
  leaf: CallLeaf;
  private?: PrivateMembers;
  late?: { tree: string; index: number; leaf: OutcomeLeaf };
}

/** The name in the checkpoints of an organisation's tree of calls. */
export function callsOrigin(org: string): string {
  return `${org}/calls`;
}

export function digestOfPrivate(members: PrivateMembers): string {
  return digest(canonicalJson(members));
}

export function hashOfRecordLeaf(leaf: RecordLeaf): Uint8Array {
  return hashLeaf(canonicalJson(leaf));
}

/** The same for a call with no private members, from its canonical JSON. Its salt must need no escapes. */
export function hashOfCallJson(call: string, salt: string): Uint8Array {
  return hashLeaf(`{"call":${call},"private":null,"salt":"${salt}","type":"call"}`);
}

export function recordOf({ leaf, private: members, late }: SealedCall): CallRecord {
  const { salt: _salt, ...shown } = members ?? { salt: '' };
  return { ...leaf.call, outcome: leaf.call.outcome ?? late?.leaf.outcome ?? null, ...shown };
}
