import type { Server } from 'node:net';
import { LIMITS } from '../core/limits.js';

/**
 * Keeps the turns of the event loop short. At each turn Node reads every socket that is ready, but accepts only
 * one connection. Any reply, even a refusal, invites the next request, so under a flood a turn would take as long
 * as answering every client, and a newcomer would wait one such turn for each connection ahead of it.
 * So only a batch of requests is taken in before the waiting connections are accepted.
 */
export class Intake {
  readonly #held: (() => void)[] = [];
  #taken = 0;
  #hasAccepted = false;
  #accepting: Promise<void> | undefined;

  constructor(server: Server) {
    server.on('connection', () => {
      this.#hasAccepted = true;
    });
  }

  /** Counts a request into this batch. If there is no room, it should be given to `hold`. */
  tryTake(): boolean {
    if (this.#taken >= LIMITS.intakeRequests) return false;
    if (this.#taken++ === 0) void this.#takeHeld();
    return true;
  }

  hold(serve: () => void): void {
    // Only pipelining can bring so many, and the server has its own bound for that.
    if (this.#held.length >= LIMITS.connections) serve();
    else this.#held.push(serve);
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
    do {
      await this.yieldToRequests();
      const batch = this.#held.splice(0, LIMITS.intakeRequests);
      this.#taken = batch.length;
      for (const serve of batch) serve();
    } while (this.#taken > 0);
  }
}
