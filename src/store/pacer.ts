import { LIMITS } from '../core/limits.js';
import { nextTurn, untilWaiting } from '../network/event-loop.js';

/** Work that waits for a database server resumes all at once, where no pacer can time it. */
const MAPPED_AT_ONCE = 32;

/**
 * Splits long work over turns of the event loop, with `sliceMs` in each. Awaiting an embedded store never
 * leaves the turn, so without this one read could starve every other request. It reads the real time and
 * not the node's clock, because it measures how long the thread has been held.
 */
export class Pacer {
  #sliceEnd: number | undefined;
  #lineSliceEnd = 0;
  #lastInLine: Promise<void> = Promise.resolve();
  /** How long the rest of the process held the thread while the line last waited. */
  #othersMs = 0;

  /** A slice is at least `share` of what others took in the turn before, so a short one is not starved under load. */
  constructor(
    private readonly sliceMs: number = LIMITS.sliceMs,
    private readonly share = 0,
  ) {}

  /** Whether this turn's slice is used up. The first question in a turn starts the slice. */
  get isDue(): boolean {
    return performance.now() >= (this.#sliceEnd ?? this.#startSlice());
  }

  /** Await this before each step. */
  pace(): Promise<void> | undefined {
    return this.isDue ? this.waitInLine() : undefined;
  }

  /**
   * Those who wait at one pacer resume in order, for one slice in each turn. Newcomers get a slice of their own.
   * If they joined the line instead, admission would not see what they cost, and would shed no backlog.
   */
  waitInLine(): Promise<void> {
    this.#sliceEnd = undefined;
    this.#lastInLine = this.#lastInLine.then(untilWaiting).then(async () => {
      if (performance.now() < this.#lineSliceEnd) return;
      const yielded = performance.now();
      await nextTurn();
      this.#othersMs = Math.min(performance.now() - yielded, 4 * LIMITS.sliceMs);
      this.#lineSliceEnd = this.#startSlice();
    });
    return this.#lastInLine;
  }

  /** Yields `items` over as many turns as their consumer needs. */
  async *each<T>(items: AsyncIterable<T> | Iterable<T>): AsyncGenerator<T> {
    for await (const item of items) {
      await this.pace();
      yield item;
    }
  }

  /** Maps `items` over as many turns as `work` needs. Those that have to wait for something wait together. */
  async map<T, U>(items: Iterable<T>, work: (item: T) => U | Promise<U>): Promise<U[]> {
    const results: U[] = [];
    const started: (U | Promise<U>)[] = [];
    for (const item of items) {
      if (this.isDue || started.length === MAPPED_AT_ONCE) {
        results.push(...(await Promise.all(started.splice(0))));
        await this.pace();
      }
      const result = work(item);
      started.push(result);
      if (result instanceof Promise) await untilWaiting();
    }
    return [...results, ...(await Promise.all(started))];
  }

  /** Like `map`, but none waits for another's end, so that writes can share commits. The caller bounds `items`. */
  async startAll<T, U>(items: Iterable<T>, work: (item: T) => Promise<U>): Promise<U[]> {
    const started: Promise<U>[] = [];
    for (const item of items) {
      await this.pace();
      const result = work(item);
      // A failure is reported below, once all have started.
      result.catch(() => {});
      started.push(result);
      await untilWaiting();
    }
    return Promise.all(started);
  }

  #startSlice(): number {
    setImmediate(() => {
      this.#sliceEnd = undefined;
    });
    this.#sliceEnd = performance.now() + Math.max(this.sliceMs, this.share * this.#othersMs);
    return this.#sliceEnd;
  }
}
