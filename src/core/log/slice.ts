/** Checks what consecutive entries can show without those before them: hashes, links and the node's signatures. */
import { validate } from '../api/fields.js';
import type { SignedText } from '../crypto/ed25519.js';
import { isObject } from '../encoding/json.js';
import { messageOf } from '../errors.js';
import {
  type Identity,
  requireAnchor,
  SignedIdentity,
  succeeds,
  verifyIdentity,
} from '../federation/identity.js';
import { badEntry, checkLink, displacedBy, readEntry, requireSignedBy } from './chain.js';
import { type Entry, writesOf } from './entry.js';

export interface SliceStart {
  seq: number;
  previous_hash: string;
}

export interface SliceReport {
  first: number;
  last: number;
  /** What the first entry follows, and the last one's hash. With these, slices can be joined. */
  previous_hash: string;
  hash: string;
  /** Null if no keys were given or found. */
  org: string | null;
  fingerprint: string | null;
  signatures_checked: number;
  /** How many of those are by a key that the node has since marked as compromised. */
  signed_by_compromised_keys: number;
}

/** Where a slice starts, if `value` is its first entry and not a log's. */
export function sliceStartOf(value: unknown): SliceStart | undefined {
  if (!isObject(value)) return undefined;
  const { seq, previous_hash } = value;
  const isLater = typeof seq === 'number' && Number.isSafeInteger(seq) && seq > 0;
  return isLater && typeof previous_hash === 'string' ? { seq, previous_hash } : undefined;
}

export class SliceVerifier {
  #next: number;
  #hash: string;
  #identity: Identity | undefined;
  #checked = 0;
  #compromised = 0;

  /** `keys` is the node's identity, from any time since the slice began. */
  constructor(
    private readonly start: SliceStart,
    private readonly expected: { keys?: Identity; fingerprint?: string },
  ) {
    this.#next = start.seq;
    this.#hash = start.previous_hash;
    if (expected.keys) this.#learn(expected.keys);
  }

  get next(): number {
    return this.#next;
  }

  add(value: unknown, verified?: readonly SignedText[]): void {
    // Then it is a whole log that is out of order.
    if (isObject(value) && value.seq === 0) throw badEntry(0, displacedBy(this.start.seq));
    try {
      const entry = readEntry(value);
      checkLink(entry, this.#next, this.#hash);
      for (const write of writesOf(entry, 'node'))
        this.#learn(verifyIdentity(validate(SignedIdentity, write.value)));
      if (this.#identity) this.#checkSignature(entry, this.#identity, verified);
      this.#hash = entry.hash;
    } catch (error) {
      throw badEntry(this.#next, messageOf(error));
    }
    this.#next += 1;
  }

  finish(): SliceReport {
    return {
      first: this.start.seq,
      last: this.#next - 1,
      previous_hash: this.start.previous_hash,
      hash: this.#hash,
      org: this.#identity?.org ?? null,
      fingerprint: this.#identity?.fingerprint ?? null,
      signatures_checked: this.#checked,
      signed_by_compromised_keys: this.#compromised,
    };
  }

  #learn(offered: Identity): void {
    const known = this.#identity;
    const fingerprint = this.expected.fingerprint ?? offered.fingerprint;
    requireAnchor(offered, known ?? { org: offered.org, fingerprint });
    if (!known || succeeds(offered, known)) this.#identity = offered;
  }

  #checkSignature(entry: Entry, { org, keys }: Identity, verified?: readonly SignedText[]): void {
    const signer = keys.find(({ kid }) => kid === entry.key_id);
    if (!signer)
      throw new Error(
        `its key is not among those of ${org}; it is another node's, or the keys are older than it`,
      );
    requireSignedBy(entry, signer.key, verified);
    this.#checked += 1;
    if (signer.status === 'compromised') this.#compromised += 1;
  }
}
