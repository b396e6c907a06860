import { LIMITS } from '../core/limits.js';

/** Checking a key, a signature or a proof takes about as long as handling this much JSON. */
export const CHECK_BYTES = 8192;

/** Twice, since an immediate that is set while handling I/O runs before any more I/O is looked for. */
export function nextTurn(): Promise<void> {
  return new Promise((resolve) => setImmediate(() => setImmediate(resolve)));
}

/** Resolves, in this turn, once the work that has been started has run as far as it can. */
export function untilWaiting(): Promise<void> {
  return new Promise((resolve) => queueMicrotask(() => process.nextTick(resolve)));
}

/**
 * Splits long work over turns of the event loop. Awaiting an embedded store never leaves the turn, so
 * without this one read could starve every other request. It counts work and not time, so a run repeats exactly.
 */
export class Pacer {
  #bytes = 0;
  #lastInLine: Promise<void> = Promise.resolve();

  /** Counts the handling of `bytes` of JSON, or other work that takes about as long. */
  add(bytes: number): void {
    this.#bytes += bytes;
  }

  get isDue(): boolean {
    return this.#bytes >= LIMITS.turnBytes;
  }

  /** Those who share a pacer resume one in each turn. Together, eight reads would make one long turn. */
  nextTurn(): Promise<void> {
    this.#lastInLine = this.#lastInLine.then(nextTurn);
    this.#bytes = 0;
    return this.#lastInLine;
  }

  /** Counts work that is about to be done, in a new turn if this one has no room for it. */
  async spend(bytes: number): Promise<void> {
    if (this.#bytes + bytes >= LIMITS.turnBytes) await this.nextTurn();
    this.add(bytes);
  }

  /** Yields `items` over as many turns as their `cost` calls for, so that it is their consumer that is paced. */
  async *each<T>(items: AsyncIterable<T> | Iterable<T>, cost: (item: T) => number): AsyncGenerator<T> {
    for await (const item of items) {
      await this.spend(cost(item));
      yield item;
    }
  }

  /** Maps `items` over as many turns as their `cost` calls for. Those of one turn are worked on together. */
  async map<T, U>(
    items: Iterable<T>,
    cost: (item: T) => number,
    work: (item: T) => U | Promise<U>,
  ): Promise<U[]> {
    const results: U[] = [];
    let started: (U | Promise<U>)[] = [];
    for (const item of items) {
      if (this.isDue) {
        results.push(...(await Promise.all(started)));
        started = [];
        await this.nextTurn();
      }
      this.add(cost(item));
      started.push(work(item));
    }
    return [...results, ...(await Promise.all(started))];
  }
}
