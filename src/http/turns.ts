import type { Clock } from '../core/clock.js';
import { OVERLOADED } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';

export type Lane = 'urgent' | 'ordinary';

interface Waiter {
  since: number;
  start: () => void;
  refuse: (error: Error) => void;
}

/**
 * Shares the one thread out. Left alone, Node works through every socket that is ready before it accepts
 * another connection, so under overload the backlog is invisible and an admin cannot even connect. Here
 * each turn of the event loop does a slice of work; the rest waits in line, and a long line refuses more.
 */
export class Turns {
  readonly #lines: Record<Lane, Waiter[]> = { urgent: [], ordinary: [] };
  #sliceEnd: number | undefined;
  #last: Lane = 'ordinary';

  constructor(private readonly clock: Clock) {}

  /** Undefined if the request may start at once. Throws if it would wait too long. */
  take(lane: Lane, now: number): Promise<void> | undefined {
    const line = this.#lines[lane];
    if (this.#sliceEnd === undefined) this.#startSlice(now);
    const [first] = line;
    if (!first && now < (this.#sliceEnd as number)) return undefined;
    if (first && (line.length >= LIMITS.waitingRequests || now - first.since > LIMITS.waitingMs / 2))
      throw OVERLOADED;
    return new Promise((start, refuse) => line.push({ since: now, start, refuse }));
  }

  #startSlice(now: number): void {
    this.#sliceEnd = now + LIMITS.sliceMs;
    setImmediate(() => this.#serveLines());
  }

  async #serveLines(): Promise<void> {
    const end = this.clock.monotonic() + LIMITS.sliceMs;
    for (let waiter = this.#next(); waiter; waiter = this.#next()) {
      if (this.clock.monotonic() - waiter.since > LIMITS.waitingMs) waiter.refuse(OVERLOADED);
      else waiter.start();
      // Resumes once the request has run as far as it can.
      await new Promise((resume) => queueMicrotask(() => process.nextTick(resume)));
      if (this.clock.monotonic() >= end) return void setImmediate(() => this.#serveLines());
    }
    this.#sliceEnd = undefined;
  }

  /** The lanes alternate, so a flood in one leaves the other half of the turns. */
  #next(): Waiter | undefined {
    const other = this.#last === 'urgent' ? 'ordinary' : 'urgent';
    if (this.#lines[other].length > 0) this.#last = other;
    return this.#lines[this.#last].shift();
  }
}
