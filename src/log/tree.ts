import { LRUCache } from 'lru-cache';
import { base64 } from '../core/crypto/native.js';
import { RegistryError } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';
import { type Checkpoint, signCheckpoint } from '../core/log/checkpoint.js';
import {
  consistencyRanges,
  hashOfSubtrees,
  inclusionRanges,
  type LeafRange,
  subtreesOf,
} from '../core/log/merkle.js';
import type { Store } from '../store/store.js';
import type { AuditLog } from './log.js';

/** Checkpoints and proofs, for any size that the log has had. Each reads O(log n) stored hashes. */
export class Tree {
  /** A range of the log never changes, and every proof needs the same few near the root. */
  readonly #ranges = new LRUCache<string, Uint8Array>({
    maxSize: LIMITS.cachedTreeHashes,
    sizeCalculation: () => 1,
  });

  constructor(
    private readonly store: Store,
    private readonly log: AuditLog,
  ) {}

  async head(size: number): Promise<Checkpoint> {
    await this.#requireSize(size);
    return { org: this.log.identity.org, size, root: (await this.#hashesOf([[0, size]]))[0] as Uint8Array };
  }

  async checkpoint(size: number): Promise<string> {
    const { signer } = this.log;
    return signCheckpoint(await this.head(size), signer);
  }

  async proveInclusion(seq: number, size: number): Promise<string[]> {
    if (seq >= size) throw new RegistryError('invalid_request', '"seq" must be less than "size".');
    await this.#requireSize(size);
    return this.#proof(inclusionRanges(seq, size));
  }

  async proveConsistency(from: number, to: number): Promise<string[]> {
    if (from > to) throw new RegistryError('invalid_request', '"from" must not be greater than "to".');
    await this.#requireSize(to);
    return this.#proof(consistencyRanges(from, to));
  }

  async #requireSize(size: number): Promise<void> {
    if (size <= this.log.size) return;
    const actual = await this.store.size();
    if (size > actual)
      throw new RegistryError('invalid_request', `The log has ${actual} entries, not ${size}.`);
  }

  async #proof(ranges: LeafRange[]): Promise<string[]> {
    return (await this.#hashesOf(ranges)).map(base64.encode);
  }

  async #hashesOf(ranges: LeafRange[]): Promise<Uint8Array[]> {
    const wanted = ranges.map((range) => {
      const name = `${range[0]}-${range[1]}`;
      const hash = this.#ranges.get(name);
      return { name, hash, subtrees: hash ? [] : subtreesOf(range) };
    });
    const stored = await this.store.hashes(wanted.flatMap(({ subtrees }) => subtrees));
    return wanted.map(({ name, hash, subtrees }) => {
      if (hash) return hash;
      const made = Uint8Array.from(hashOfSubtrees(stored.splice(0, subtrees.length)));
      this.#ranges.set(name, made);
      return made;
    });
  }
}
