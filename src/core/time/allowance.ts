import { LRUCache } from 'lru-cache';
import { LIMITS } from '../limits.js';
import type { Clock } from './clock.js';

/** A token bucket for each name, which holds `amount` and fills in `periodMs`. */
export class Allowance {
  readonly #buckets = new LRUCache<string, { left: number; at: number }>({
    maxSize: LIMITS.rateLimitedCallers,
    sizeCalculation: () => 1,
  });

  constructor(
    readonly amount: number,
    private readonly periodMs: number,
    private readonly clock: Clock,
  ) {}

  /** False if `name` has nothing left. */
  spend(name: string): boolean {
    const at = this.clock.monotonic();
    const last = this.#buckets.get(name);
    const left = Math.min(
      this.amount,
      last ? last.left + ((at - last.at) * this.amount) / this.periodMs : this.amount,
    );
    if (left >= 1) this.#buckets.set(name, { left: left - 1, at });
    return left >= 1;
  }
}
