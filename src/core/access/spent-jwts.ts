import { RegistryError } from '../errors.js';
import { LIMITS, SECOND } from '../limits.js';
import { type Clock, steadyWallClock } from '../time/clock.js';

/** How far ahead an accepted JWT can expire. */
const LONGEST_MS = LIMITS.jwtLifeMs + LIMITS.clockSkewMs;

/** The JWTs that have been accepted, and could still be shown again. */
export class SpentJwts {
  /** In order of arrival. */
  readonly #expiries = new Map<string, number>();
  readonly #surelyPast: () => number;
  #prunedAt: number;

  constructor(private readonly clock: Clock) {
    this.#surelyPast = steadyWallClock(clock, LONGEST_MS);
    this.#prunedAt = clock.monotonic();
  }

  /** True the first time that it is given `id`. */
  spend(id: string, expiresAt: number): boolean {
    // Pruning at each call would be slow, since a Map steps over its deleted entries to find the first.
    if (this.clock.monotonic() - this.#prunedAt >= SECOND) this.#prune();
    if (expiresAt <= this.clock.now() || this.#expiries.has(id)) return false;
    // To forget a live one would let it be used again.
    if (this.#expiries.size >= LIMITS.rememberedJtis)
      throw new RegistryError('unavailable', 'Too many calls are being remembered. Try again.');
    this.#expiries.set(id, expiresAt);
    return true;
  }

  #prune(): void {
    this.#prunedAt = this.clock.monotonic();
    const past = this.#surelyPast();
    for (const [id, expiresAt] of this.#expiries) {
      if (expiresAt <= past) this.#expiries.delete(id);
      // One from further ahead came while the clock was wrong, and must not hold up the rest.
      else if (expiresAt <= past + LONGEST_MS) return;
    }
  }
}
