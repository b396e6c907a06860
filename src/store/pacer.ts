import { LIMITS } from '../core/limits.js';

/**
 * Splits long work over turns of the event loop. Awaiting an embedded store never leaves the turn, so
 * without this one read could starve every other request. It counts work and not time, so a run repeats exactly.
 */
export class Pacer {
  #bytes = 0;

  /** Counts the handling of `bytes` of JSON, or other work that takes about as long. */
  add(bytes: number): void {
    this.#bytes += bytes;
  }

  get isDue(): boolean {
    return this.#bytes >= LIMITS.turnBytes;
  }

  nextTurn(): Promise<void> {
    this.#bytes = 0;
    return new Promise(setImmediate);
  }
}
