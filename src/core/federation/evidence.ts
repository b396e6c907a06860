/** Proof that a node rewrote its log, which anyone can check with no network. */

import { z } from 'zod';
import { validate } from '../api/fields.js';
import { Evidence } from '../api/replies.js';
import { readJws } from '../crypto/jws.js';
import { base64 } from '../crypto/native.js';
import { messageOf, RegistryError, tried } from '../errors.js';
import { verifyCheckpoint } from '../log/checkpoint.js';
import { type TreeHead, verifyConsistency } from '../log/merkle.js';
import { type NodeKey, requireAnchor, verifyIdentityOf } from './identity.js';
import { ANSWER_TYPE } from './messages.js';
import { Consistency, type Head } from './operations.js';

export function headOf({ size, root }: TreeHead): Head {
  return { size, root: base64.encode(root) };
}

export function treeOf({ size, root }: Head): TreeHead {
  return { size, root: base64.decode(root) };
}

export function sameHead(a: Head | null, b: Head | null): boolean {
  return a?.size === b?.size && a?.root === b?.root;
}

export function holds({ from, to, proof }: Consistency): boolean {
  return from === null || verifyConsistency(treeOf(from), treeOf(to), proof.map(base64.decode));
}

export interface Finding {
  kind: 'fork' | 'rollback';
  org: string;
  fingerprint: string;
  earlier_size: number;
  later_size: number;
  /** Whether it rests on a key that the node has marked as stolen. */
  by_compromised_key: boolean;
}

/** Throws `invalid_log` unless `value` shows that its node contradicted itself. */
export function verifyEvidence(value: unknown, fingerprint?: string): Finding {
  try {
    const evidence = validate(Evidence, value);
    const identity = verifyIdentityOf(evidence.org, evidence.identity);
    requireAnchor(identity, { org: evidence.org, fingerprint: fingerprint ?? identity.fingerprint });
    const found = contradiction(evidence, identity.keys);
    const sound = identity.keys.filter(({ status }) => status !== 'compromised');
    return {
      ...found,
      org: identity.org,
      fingerprint: identity.fingerprint,
      by_compromised_key: !tried(() => contradiction(evidence, sound)),
    };
  } catch (error) {
    throw new RegistryError('invalid_log', `The evidence does not hold. ${messageOf(error)}`);
  }
}

type ParsedEvidence = z.output<typeof Evidence>;

function contradiction(
  evidence: ParsedEvidence,
  keys: readonly NodeKey[],
): Pick<Finding, 'kind' | 'earlier_size' | 'later_size'> {
  const earlier = headOf(verifyCheckpoint(evidence.earlier, evidence.org, keys));
  const later = headOf(verifyCheckpoint(evidence.later, evidence.org, keys));
  if (sameHead(earlier, later)) throw new Error('The two checkpoints agree.');
  // Two roots for one size speak for themselves. Otherwise it takes the node's own failed proof, which
  // names the earlier root: nobody could have asked about that root before the node had it.
  if (earlier.size !== later.size) {
    const claim = claimIn(evidence.answer, keys);
    if (!sameHead(claim.from, earlier) || !sameHead(claim.to, later))
      throw new Error('The answer is about other checkpoints.');
    if (holds(claim)) throw new Error('The later checkpoint extends the earlier one.');
  }
  return {
    kind: later.size < earlier.size ? 'rollback' : 'fork',
    earlier_size: earlier.size,
    later_size: later.size,
  };
}

function claimIn(answer: string, keys: readonly NodeKey[]): Consistency {
  const jws = readJws(ANSWER_TYPE, answer);
  const signer = keys.find(({ kid }) => kid === jws.kid);
  if (!signer) throw new Error("The answer is not signed by one of the node's keys.");
  return validate(z.object({ body: z.object({ consistency: Consistency }) }), jws.verify(signer.key)).body
    .consistency;
}
