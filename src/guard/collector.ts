import { LIMITS } from '../core/limits.js';
import type { Account } from './account.js';

const EMPTY: Buffer = Buffer.alloc(0);

/** Gathers chunks in blocks, since a list of one-byte chunks would cost far more than it counts. */
export class Collector {
  #blocks: Buffer[] = [];
  #capacity = 0;
  size = 0;

  /** With no `account`, the bytes are counted elsewhere. */
  constructor(
    private readonly most: number,
    private readonly tooLarge: Error,
    private readonly account?: Account,
  ) {}

  add(chunk: Buffer): void {
    if (this.size + chunk.length > this.most) throw this.tooLarge;
    const last = this.#blocks.at(-1) ?? EMPTY;
    const copied = chunk.copy(last, last.length - (this.#capacity - this.size));
    if (copied < chunk.length) {
      const length = Math.max(chunk.length - copied, Math.min(this.#capacity, LIMITS.guardPieceBytes));
      this.account?.hold(length);
      const block = Buffer.allocUnsafe(length);
      chunk.copy(block, 0, copied);
      this.#blocks.push(block);
      this.#capacity += length;
    }
    this.size += chunk.length;
  }

  get firstByte(): number | undefined {
    return this.#blocks[0]?.[0];
  }

  /** Gives all that it has gathered, and holds it no longer. */
  take(): Buffer {
    const blocks = this.#blocks;
    const bytes = blocks.length === 1 ? (blocks[0] as Buffer) : Buffer.concat(blocks, this.size);
    this.account?.hold(-this.#capacity);
    [this.#blocks, this.#capacity, this.size] = [[], 0, 0];
    return bytes;
  }
}
