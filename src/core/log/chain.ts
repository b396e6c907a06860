import { validate } from '../api/fields.js';
import { type PublicKey, type SignedText, verifySignatureText } from '../crypto/ed25519.js';
import { sameBytes } from '../encoding/bytes.js';
import { isObject } from '../encoding/json.js';
import { messageOf, RegistryError } from '../errors.js';
import {
  activeKeys,
  type Identity,
  requireAnchor,
  SignedIdentity,
  succeeds,
  verifyIdentity,
} from '../federation/identity.js';
import { type CheckpointNote, parseNote, verifyCheckpoint } from './checkpoint.js';
import { ENTRY_VERSION, Entry, entrySigningInput, hashOfEntry, leafHashOf, writesOf } from './entry.js';
import { appendLeaf, hashOfSubtrees, type Subtree, subtreesOf, type TreeNode } from './merkle.js';

/** What the auditor knows from elsewhere. A log vouches only for itself. */
export interface Expectations {
  /** The node's anchor fingerprint. Without it, a whole log by someone else would pass. */
  fingerprint?: string;
  /** Checkpoints saved earlier. Without one, a cut tail would pass. */
  checkpoints?: readonly string[];
}

const DIFFERS_FROM_CHECKPOINT =
  'the log up to here differs from the checkpoint, so this entry or an earlier one was rewritten';

export function badEntry(seq: number, cause: string): RegistryError {
  return new RegistryError('invalid_log', `Entry ${seq} is bad: ${cause.replace(/\.?$/, '.')}`, { seq });
}

/** Where a verified log ends. */
export interface ChainEnd {
  size: number;
  /** Of the last entry. */
  hash: string;
  root: Uint8Array;
  identity: Identity;
}

/** Checks a log's order, hashes, signatures and checkpoints, one entry at a time, in O(log n) memory. */
export class ChainVerifier {
  #size = 0;
  #hash: string | null = null;
  #edge: TreeNode[] = [];
  #identity: Identity | undefined;
  readonly #fingerprint: string | undefined;
  readonly #checkpoints: { text: string; note: CheckpointNote }[];

  constructor({ fingerprint, checkpoints = [] }: Expectations = {}) {
    this.#fingerprint = fingerprint;
    this.#checkpoints = checkpoints.map((text) => ({ text, note: parseNote(text) }));
  }

  /** Goes on from what an earlier run verified. `hashesOf` reads the tree that it built. */
  resume(end: ChainEnd, hashesOf: (subtrees: Subtree[]) => Uint8Array[]): void {
    for (const { note } of this.#checkpoints) {
      if (note.size === 0 || note.size > end.size) continue;
      if (!sameBytes(note.root, hashOfSubtrees(hashesOf(subtreesOf([0, note.size])))))
        throw badEntry(note.size - 1, DIFFERS_FROM_CHECKPOINT);
    }
    const subtrees = subtreesOf([0, end.size]);
    this.#edge = hashesOf(subtrees).map((hash, at) => ({ ...(subtrees[at] as Subtree), hash }));
    this.#size = end.size;
    this.#hash = end.hash;
    this.#identity = end.identity;
  }

  get size(): number {
    return this.#size;
  }

  /** Takes the next entry. Returns it with the identity in force and the subtrees that it completed. */
  add(
    value: unknown,
    verified?: readonly SignedText[],
  ): { entry: Entry; identity: Identity; completed: TreeNode[] } {
    const seq = this.#size;
    try {
      const entry = readEntry(value);
      checkLink(entry, seq, this.#hash);
      const identity = this.#followIdentity(entry);
      requireSignedBy(entry, activeKeyOf(entry, identity), verified);
      const completed = this.#extendTree(entry);
      this.#checkCheckpoints();
      return { entry, identity, completed };
    } catch (error) {
      throw badEntry(seq, messageOf(error));
    }
  }

  /** Call after the last entry. */
  finish(): ChainEnd & { checkpoints: CheckpointNote[] } {
    const identity = this.#identity;
    if (!identity) throw badEntry(0, 'it is missing; the log is empty');
    // Retired keys count: the root hash, already matched, is what ties a checkpoint to this log.
    const checkpoints = this.#checkpoints.map(({ text }) =>
      verifyCheckpoint(text, identity.org, identity.keys),
    );
    const longer = checkpoints.find(({ size }) => size > this.#size);
    if (longer)
      throw badEntry(
        this.#size,
        `it is missing; a checkpoint shows ${longer.size} entries, so the tail was cut`,
      );
    return { identity, size: this.#size, hash: this.#hash as string, root: this.#root(), checkpoints };
  }

  #followIdentity(entry: Entry): Identity {
    for (const { value } of writesOf(entry, 'node')) {
      const offered = verifyIdentity(validate(SignedIdentity, value));
      const known = this.#identity;
      requireAnchor(
        offered,
        known ?? { org: offered.org, fingerprint: this.#fingerprint ?? offered.fingerprint },
      );
      if (known && !succeeds(offered, known)) throw new Error("it rolls the node's keys back");
      this.#identity = offered;
    }
    if (!this.#identity) throw new Error("the first entry must hold the node's identity");
    return this.#identity;
  }

  #extendTree(entry: Entry): TreeNode[] {
    const { edge, completed } = appendLeaf(this.#edge, leafHashOf(entry));
    this.#edge = edge;
    this.#hash = entry.hash;
    this.#size += 1;
    return completed;
  }

  #checkCheckpoints(): void {
    if (
      this.#checkpoints.some(({ note }) => note.size === this.#size && !sameBytes(note.root, this.#root()))
    ) {
      throw new Error(DIFFERS_FROM_CHECKPOINT);
    }
  }

  #root(): Uint8Array {
    return hashOfSubtrees(this.#edge.map(({ hash }) => hash));
  }
}

export function displacedBy(seq: number): string {
  return `entry ${seq} stands in its place, so it was removed or moved`;
}

export function checkLink(entry: Entry, seq: number, previousHash: string | null): void {
  if (entry.seq !== seq) throw new Error(displacedBy(entry.seq));
  if (entry.hash !== hashOfEntry(entry))
    throw new Error('its content does not match its hash, so it was edited');
  if (entry.previous_hash !== previousHash) throw new Error('it does not follow from the entry before it');
}

export function readEntry(value: unknown): Entry {
  if (isObject(value) && typeof value.version === 'number' && value.version > ENTRY_VERSION) {
    throw new Error(`it has format version ${value.version}; upgrade agent-registry to read it`);
  }
  validate(Entry, value);
  return value as Entry;
}

function activeKeyOf(entry: Entry, identity: Identity): PublicKey {
  const signer = activeKeys(identity).find(({ kid }) => kid === entry.key_id);
  if (!signer) throw new Error('it is signed by a key that was not active at that point');
  return signer.key;
}

export function requireSignedBy(entry: Entry, key: PublicKey, verified?: readonly SignedText[]): void {
  if (!verifySignatureText(key, entrySigningInput(entry.hash), entry.signature, verified)) {
    throw new Error("the node's signature does not verify");
  }
}
