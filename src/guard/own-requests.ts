/** A bounded queue for the guard's own requests. Callers take turns in it, so that one's many delay no other's few. */
import { LIMITS } from '../core/limits.js';

export class OwnRequests {
  /** By caller, in the order of their next turns. */
  readonly #waiting = new Map<string, (() => void)[]>();
  #running = 0;
  #size = 0;

  constructor(private readonly atOnce: number) {}

  get isFull(): boolean {
    return this.#size >= LIMITS.guardOwnRequests;
  }

  async run<T>(callerId: string, send: () => Promise<T>): Promise<T> {
    this.#size += 1;
    if (this.#running < this.atOnce) this.#running += 1;
    else {
      const line = this.#waiting.get(callerId) ?? [];
      this.#waiting.set(callerId, line);
      await new Promise<void>((start) => line.push(start));
    }
    try {
      return await send();
    } finally {
      this.#size -= 1;
      this.#handOver();
    }
  }

  #handOver(): void {
    const [next] = this.#waiting;
    if (!next) {
      this.#running -= 1;
      return;
    }
    const [callerId, line] = next;
    this.#waiting.delete(callerId);
    line.shift()?.();
    if (line.length > 0) this.#waiting.set(callerId, line);
  }
}
