import type { Server } from 'node:net';
import { LIMITS } from '../core/limits.js';

interface Held {
  serve(): void;
  isLate: boolean;
}

/** What the work behind a server needs of its `Intake`. */
export type Turns = Pick<Intake, 'yieldToRequests' | 'isBehind'>;

/**
 * Keeps the turns of the event loop short. At each turn Node reads every socket that is ready, but accepts only
 * one connection. Any reply, even a refusal, invites the next request, so under a flood a turn would take as long
 * as answering every client, and a newcomer would wait one such turn for each connection ahead of it.
 * So only a batch of requests is taken in before the waiting connections are accepted.
 *
 * A held batch is also quicker to serve. Its requests go through each step together, with no read of a socket
 * in between to push that step's code out of the processor's caches.
 */
export class Intake {
  readonly #held: Held[] = [];
  #taken = 0;
  #isTaking = false;
  #isBehind = false;
  #hasAccepted = false;
  #accepting: Promise<void> | undefined;

  constructor(server: Server) {
    server.on('connection', () => {
      this.#hasAccepted = true;
    });
  }

  /** Whether the request that is being served had to wait for room, or others still do. */
  get isBehind(): boolean {
    return this.#isBehind;
  }

  /** Serves a request at once if this batch has room, and otherwise with a later one. */
  take(serve: () => void): void {
    if (this.#taken + this.#held.length >= LIMITS.intakeRequests) {
      this.#hold({ serve, isLate: true });
      return;
    }
    this.#taken += 1;
    if (!this.#isTaking) void this.#takeHeld();
    serve();
  }

  /** Serves a request with the next batch that has room. */
  hold(serve: () => void): void {
    this.#hold({ serve, isLate: false });
  }

  #hold(held: Held): void {
    // Only pipelining can bring so many, and the server has its own bound for that.
    if (this.#held.length >= LIMITS.connections) held.serve();
    else this.#held.push(held);
    if (!this.#isTaking) void this.#takeHeld();
  }

  /** For long work to await between its steps. It lets the loop turn for as long as connections are waiting. */
  yieldToRequests = (): Promise<void> => (this.#accepting ??= this.#accept());

  /** Bounded by a count. On shared cores, a span of time can pass with the process hardly having run. */
  async #accept(): Promise<void> {
    for (let turn = 0; turn < LIMITS.intakeConnections; turn++) {
      await new Promise(setImmediate);
      if (!this.#hasAccepted) break;
      this.#hasAccepted = false;
    }
    this.#accepting = undefined;
  }

  async #takeHeld(): Promise<void> {
    this.#isTaking = true;
    do {
      await this.yieldToRequests();
      const batch = this.#held.splice(0, LIMITS.intakeRequests);
      this.#taken = batch.length;
      for (const { serve, isLate } of batch) {
        this.#isBehind = isLate || this.#held.length > 0;
        serve();
      }
      this.#isBehind = false;
    } while (this.#taken > 0);
    this.#isTaking = false;
  }
}
