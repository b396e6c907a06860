import { OVERLOADED } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';
import type { Clock } from '../core/time/clock.js';
import { untilWaiting } from '../network/event-loop.js';
import type { Turns } from '../network/intake.js';

export type Lane = 'urgent' | 'ordinary';

interface Waiter {
  since: number;
  start: () => void;
  refuse: (error: Error) => void;
}

/** A short line that has waited long shows a stall, such as a slow disk's, and no overload. */
function isSlow(line: Waiter[], now: number, ms: number): boolean {
  return line.length > LIMITS.shortLine && now - (line[0] as Waiter).since > ms;
}

/**
 * Shares the one thread out. Left alone, Node works through every socket that is ready before it accepts
 * another connection, so under overload the backlog is invisible and an admin cannot even connect. Here
 * each turn of the event loop does a slice of work; the rest waits in line, and a long line refuses more.
 */
export class Scheduler {
  readonly #lines: Record<Lane, Waiter[]> = { urgent: [], ordinary: [] };
  #sliceEnd: number | undefined;
  #last: Lane = 'ordinary';

  constructor(
    private readonly clock: Clock,
    private readonly turns: Turns,
  ) {}

  /** Undefined if the request may start at once. Throws if it would wait too long. */
  take(lane: Lane, now: number): Promise<void> | undefined {
    const line = this.#lines[lane];
    if (this.#sliceEnd === undefined) this.#startSlice(now);
    // A batch starts all at once, so its cost never shows here. Only from the line can a backlog be shed.
    if (line.length === 0 && now < (this.#sliceEnd as number) && !this.turns.isBehind) return undefined;
    if (line.length >= LIMITS.waitingRequests || isSlow(line, now, LIMITS.waitingMs / 2)) throw OVERLOADED;
    return new Promise((start, refuse) => line.push({ since: now, start, refuse }));
  }

  #startSlice(now: number): void {
    this.#sliceEnd = now + LIMITS.sliceMs;
    void this.#serveLines();
  }

  async #serveLines(): Promise<void> {
    await this.turns.yieldToRequests();
    let end = this.clock.monotonic() + LIMITS.sliceMs;
    for (let line = this.#next(); line.length > 0; line = this.#next()) {
      if (isSlow(line, this.clock.monotonic(), LIMITS.waitingMs)) line.shift()?.refuse(OVERLOADED);
      else line.shift()?.start();
      await untilWaiting();
      if (this.clock.monotonic() < end) continue;
      await this.turns.yieldToRequests();
      end = this.clock.monotonic() + LIMITS.sliceMs;
    }
    this.#sliceEnd = undefined;
  }

  /** The lanes alternate, so a flood in one leaves the other half of the turns. */
  #next(): Waiter[] {
    const other = this.#last === 'urgent' ? 'ordinary' : 'urgent';
    if (this.#lines[other].length > 0) this.#last = other;
    return this.#lines[this.#last];
  }
}
