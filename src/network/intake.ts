import { OVERLOADED } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';
import type { Clock } from '../core/time/clock.js';
import { untilWaiting } from './event-loop.js';

type Lane = 'urgent' | 'ordinary';

interface HeldRequest {
  serve(): void;
  hadNoRoom: boolean;
}

interface WaitingRequest {
  since: number;
  start(): void;
  refuse(error: Error): void;
}

/**
 * Shares the one thread among requests, by keeping the turns of the event loop short. In each turn Node reads
 * every socket that is ready, but accepts only one connection. Under a flood, a turn would take as long as
 * answering every client, and an admin could not even connect.
 *
 * So between two rounds of accepting connections, only one batch of requests is looked at, since even a refusal
 * invites the next request. Those that need real work get one slice of time. The rest of them wait in a line,
 * where the backlog can be seen, and a line that is long refuses more.
 */
export class Intake {
  readonly #held: HeldRequest[] = [];
  readonly #lines: Record<Lane, WaitingRequest[]> = { urgent: [], ordinary: [] };
  #lastLane: Lane = 'ordinary';
  #batchSize = 0;
  /** Whether the request that is being served had to wait for room in a batch, or others still do. */
  #isBehind = false;
  /** Until then, requests may start at once. It stays in the past for as long as any wait in line. */
  #sliceEnd: number | undefined;
  #isRunning = false;

  constructor(
    private readonly clock: Clock,
    private readonly yieldToRequests: () => Promise<void>,
  ) {}

  /** Serves a request at once if this batch has room, and otherwise with a later one. */
  take(serve: () => void): void {
    if (this.#batchSize + this.#held.length >= LIMITS.intakeRequests) {
      this.hold(serve, true);
      return;
    }
    this.#batchSize += 1;
    if (!this.#isRunning) void this.#run();
    serve();
  }

  /**
   * Serves a request with the next batch that has room. A batch is quicker to serve, since no read of a socket
   * comes between its requests to push their code out of the processor's caches.
   */
  hold(serve: () => void, hadNoRoom = false): void {
    // Only pipelining can bring so many, and each server has its own bound for that.
    if (this.#held.length >= LIMITS.connections) serve();
    else this.#held.push({ serve, hadNoRoom });
    if (!this.#isRunning) void this.#run();
  }

  /** Undefined if the request may start its work at once. Throws if it would wait too long. */
  waitInLine(lane: Lane, now: number): Promise<void> | undefined {
    const line = this.#lines[lane];
    this.#sliceEnd ??= now + LIMITS.sliceMs;
    if (!this.#isRunning) void this.#run();
    // A batch starts all at once, before the clock shows its cost. So under a backlog its requests join the line.
    if (line.length === 0 && now < this.#sliceEnd && !this.#isBehind) return undefined;
    if (line.length >= LIMITS.waitingRequests || isSlow(line, now, LIMITS.waitingMs / 2)) throw OVERLOADED;
    return new Promise((start, refuse) => line.push({ since: now, start, refuse }));
  }

  async #run(): Promise<void> {
    this.#isRunning = true;
    do {
      await this.yieldToRequests();
      await this.#serveLines();
      this.#serveBatch();
    } while (this.#batchSize > 0 || this.#sliceEnd !== undefined);
    this.#isRunning = false;
  }

  async #serveLines(): Promise<void> {
    const end = this.clock.monotonic() + LIMITS.sliceMs;
    for (let line = this.#nextLine(); line.length > 0; line = this.#nextLine()) {
      if (isSlow(line, this.clock.monotonic(), LIMITS.waitingMs)) line.shift()?.refuse(OVERLOADED);
      else line.shift()?.start();
      await untilWaiting();
      if (this.clock.monotonic() >= end) return;
    }
    this.#sliceEnd = undefined;
  }

  /** The lanes alternate, so a flood in one leaves the other half of the turns. */
  #nextLine(): WaitingRequest[] {
    const other = this.#lastLane === 'urgent' ? 'ordinary' : 'urgent';
    if (this.#lines[other].length > 0) this.#lastLane = other;
    return this.#lines[this.#lastLane];
  }

  #serveBatch(): void {
    const batch = this.#held.splice(0, LIMITS.intakeRequests);
    this.#batchSize = batch.length;
    for (const { serve, hadNoRoom } of batch) {
      this.#isBehind = hadNoRoom || this.#held.length > 0;
      serve();
    }
    this.#isBehind = false;
  }
}

/** A short line that has waited long shows a stall, such as a slow disk's, and no overload. */
function isSlow(line: WaitingRequest[], now: number, ms: number): boolean {
  return line.length > LIMITS.shortLine && now - (line[0] as WaitingRequest).since > ms;
}
