/** Compares evidence that was saved earlier with what its host serves now. */
import { isObject, sameJson } from '../encoding/json.js';
import { tried } from '../errors.js';
import { type Identity, requireAnchor, succeeds, verifyIdentityOf } from '../federation/identity.js';
import { soundKeys } from '../federation/receipt.js';
import { type RestoreFacts, verifyRestore } from '../federation/restore-statement.js';
import { LIMITS } from '../limits.js';
import type { ProvableCall, ProvableLeaf, Recheck } from './evidence.js';
import type { EvidenceSection, ProvedCall } from './evidence-file.js';
import {
  type ProvedTree,
  type ProvedTrees,
  verifyGap,
  verifyRecord,
  verifyTree,
  verifyTreeHead,
} from './evidence-proofs.js';
import type { CallGap } from './record.js';
import { extendsTree } from './seal.js';

export type TreeFate =
  'extended' | 'expired' | 'expired_early' | 'lost_in_restore' | 'rolled_back' | 'rewritten';
export type RecordFate =
  'served' | 'expired' | 'lost_in_restore' | 'withheld' | 'expired_early' | 'dropped' | 'edited';

/** The host has broken its signed word. Any other loss has a cause that it has given, which only a person can weigh. */
export const BROKEN_WORD: readonly (TreeFate | RecordFate)[] = [
  'rolled_back',
  'rewritten',
  'expired_early',
  'dropped',
  'edited',
];

export interface AnnouncedRestore {
  /** The entry of the host's log that says so. */
  seq: number;
  restored_at: string;
  statement: RestoreFacts | null;
}

export interface Comparison {
  trees: TreeFate[];
  /** Those that the host looked up, which may be fewer than were asked about. */
  records: { id: string; fate: RecordFate }[];
  restore: AnnouncedRestore | null;
  /** Whether the host has since disowned a key that signed the saved evidence. */
  key_compromised: boolean;
}

interface HostNow {
  identity: Identity;
  trees: ProvedTrees;
  /** The trees that contradict the host's own log. */
  contradicted: ReadonlySet<string>;
  present: ProvedTree;
  gaps: CallGap[];
}

/** `now` is the auditor's clock: the host's own word on the time would let it age any record. */
export function compareWithHost(
  saved: EvidenceSection,
  calls: readonly ProvedCall[],
  answer: Recheck,
  now: number,
): Comparison {
  if (answer.answered > calls.length || (answer.answered === 0 && calls.length > 0))
    throw new Error('It does not answer for the records that were asked about.');
  const host = readAnswer(answer, saved.identity);
  const restore = restoreSince(saved, host, answer.restore);
  const isLost = ({ tree, index }: Pick<ProvableLeaf, 'tree' | 'index'>): boolean =>
    restore !== null && tree !== host.present.tree && index >= (host.trees.get(tree)?.size ?? 0);

  const expiryOf = (time: string, then: ProvedTree): 'expired' | 'expired_early' | undefined => {
    const age = now + LIMITS.clockSkewMs - Date.parse(time);
    if (age >= then.keep_ms) return 'expired';
    return age >= host.present.keep_ms ? 'expired_early' : undefined;
  };

  const fateOfTree = (then: ProvedTree): TreeFate => {
    const current = host.trees.get(then.tree);
    if (host.contradicted.has(then.tree)) return 'rewritten';
    if (then.size > (current?.size ?? 0))
      return isLost({ tree: then.tree, index: then.size - 1 }) ? 'lost_in_restore' : 'rolled_back';
    const proof = answer.consistency.find(({ tree }) => tree === then.tree)?.proof;
    if (!current || extendsTree(then, current, proof ?? [])) return 'extended';
    // The hashes for a proof go with the leaves that came after the checkpoint.
    return (!proof && expiryOf(then.at, then)) || 'rewritten';
  };

  const fateOfRecord = ({ record, sealed }: ProvedCall): RecordFate => {
    const served = answer.records.find(({ leaf }) => isObject(leaf.call) && leaf.call.id === record.id);
    if (served && isUnchanged(sealed, served, host)) return 'served';
    if (isLost(sealed)) return 'lost_in_restore';
    if (served) {
      const { late, ...alone } = sealed;
      return late && isLost(late) && isUnchanged(alone, served, host) ? 'lost_in_restore' : 'edited';
    }
    const expiry = expiryOf(record.at, saved.trees.get(sealed.tree) as ProvedTree);
    if (expiry) return expiry;
    const hides = ({ why, until }: CallGap): boolean =>
      why === 'earlier_pairing' && until !== null && Date.parse(record.at) <= Date.parse(until);
    return host.gaps.some(hides) ? 'withheld' : 'dropped';
  };

  return {
    trees: [...saved.trees.values()].map(fateOfTree),
    records: calls
      .slice(0, answer.answered)
      .map((call) => ({ id: call.record.id, fate: fateOfRecord(call) })),
    restore,
    key_compromised: [...saved.trees.values()].some(
      ({ kid }) => !soundKeys(host.identity).some((key) => key.kid === kid),
    ),
  };
}

/** Throws unless the host of the saved evidence signed it. */
function readAnswer(answer: Recheck, earlier: Identity): HostNow {
  const offered = verifyIdentityOf(answer.org, answer.identity);
  requireAnchor(offered, earlier);
  const identity = succeeds(offered, earlier) ? offered : earlier;
  const contradicted = new Set<string>();
  const trees = answer.trees.map((signed) => {
    const head = verifyTreeHead(signed, identity);
    const whole = tried(() => verifyTree(signed, identity));
    if (!whole) contradicted.add(head.tree);
    return whole ?? head;
  });
  return {
    identity,
    trees: new Map(trees.map((tree) => [tree.tree, tree])),
    contradicted,
    present: trees[0] as ProvedTree,
    gaps: answer.gaps.map((gap) => verifyGap(gap, identity)),
  };
}

/** A restore explains a loss only if the host's log announces it, and it came after the evidence was signed. */
function restoreSince(
  saved: EvidenceSection,
  { present, identity }: HostNow,
  jws: string | null,
): AnnouncedRestore | null {
  if (!present.logged?.restored_at || saved.trees.has(present.tree)) return null;
  const { seq, restored_at } = present.logged;
  const isLater = (time: string): boolean =>
    [...saved.trees.values()].every(({ at }) => Date.parse(time) >= Date.parse(at) - LIMITS.clockSkewMs);
  if (!isLater(restored_at)) return null;
  const statement = jws === null ? undefined : verifyRestore(jws, identity);
  return { seq, restored_at, statement: statement && isLater(statement.restored_at) ? statement : null };
}

/** An outcome may have been added since. Nothing may have been changed or taken away. */
function isUnchanged(then: ProvableCall, served: ProvableCall, { trees, identity }: HostNow): boolean {
  const placed = ({ tree, index, leaf }: ProvableLeaf): unknown => ({ tree, index, leaf });
  return (
    tried(() => verifyRecord(served, trees, identity.org)) !== undefined &&
    sameJson(placed(then), placed(served)) &&
    (!then.late || (served.late !== undefined && sameJson(placed(then.late), placed(served.late)))) &&
    (!then.private || served.private !== undefined)
  );
}
