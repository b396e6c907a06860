import type { Account } from './budget.js';

const EMPTY: Buffer = Buffer.alloc(0);

/** Gathers chunks in one buffer, since a list of one-byte chunks would cost far more than it counts. */
export class Collector {
  #buffer = EMPTY;
  size = 0;

  constructor(
    private readonly account: Account,
    private readonly most: number,
    private readonly tooLarge: Error,
  ) {}

  add(chunk: Buffer): void {
    const size = this.size + chunk.length;
    if (size > this.most) throw this.tooLarge;
    if (size > this.#buffer.length) {
      const capacity = Math.min(this.most, Math.max(size, 2 * this.#buffer.length));
      this.account.hold(capacity - this.#buffer.length);
      const larger = Buffer.allocUnsafe(capacity);
      this.#buffer.copy(larger, 0, 0, this.size);
      this.#buffer = larger;
    }
    chunk.copy(this.#buffer, this.size);
    this.size = size;
  }

  get bytes(): Buffer {
    return this.#buffer.subarray(0, this.size);
  }

  clear(): void {
    this.account.hold(-this.#buffer.length);
    [this.#buffer, this.size] = [EMPTY, 0];
  }
}
