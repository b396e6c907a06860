import { LIMITS, SECOND } from '../../core/limits.js';
import type { Clock } from '../../core/time/clock.js';

/** Something that an issuer publishes. Callers share one fetch, and a stranger cannot cause many. */
export class CachedDocument<T> {
  #held: { value: T; at: number } | undefined;
  #failure: { error: unknown; at: number } | undefined;
  #pending: Promise<void> | undefined;
  #refetchedAt = Number.NEGATIVE_INFINITY;

  constructor(
    private readonly clock: Clock,
    private readonly fetch: () => Promise<T>,
    /** The last copy that this node stored, before a restart or at another replica. It never throws. */
    private readonly recall: () => Promise<{ value: T; ageMs: number } | undefined>,
  ) {}

  /** What the last fetch threw. */
  get failure(): unknown {
    return this.#failure?.error;
  }

  /** The value, if it can be used with no wait. During an outage the old one serves, while another attempt runs. */
  peek(): T | undefined {
    if (!this.#held) return undefined;
    const age = this.clock.monotonic() - this.#held.at;
    if (age < LIMITS.issuerRefreshMs) return this.#held.value;
    if (!this.#failure || age >= LIMITS.issuerOutageMs) return undefined;
    void this.#attempt();
    return this.#held.value;
  }

  async get(): Promise<T> {
    if (this.peek() === undefined) await this.#attempt();
    const value = this.peek();
    if (value === undefined) throw this.#failure?.error;
    return value;
  }

  /** Like `get`, but it does not wait again for an issuer that has failed. The console's page must load without it. */
  async getUnlessDown(): Promise<T> {
    const failure = this.#failure;
    if (!failure || this.peek() !== undefined) return this.get();
    void this.#attempt();
    throw failure.error;
  }

  /** For when the value seems out of date. It throws if the issuer cannot say. */
  async refetch(): Promise<T> {
    const now = this.clock.monotonic();
    if (now - this.#refetchedAt >= LIMITS.issuerCooldownMs) {
      this.#refetchedAt = now;
      void this.#attempt();
    }
    await this.#pending;
    if (this.#failure) throw this.#failure.error;
    return this.get();
  }

  #attempt(): Promise<void> | undefined {
    const { clock } = this;
    if (this.#failure && clock.monotonic() - this.#failure.at < LIMITS.issuerCooldownMs) return undefined;
    this.#pending ??= this.fetch().then(
      (value) => {
        this.#held = { value, at: clock.monotonic() };
        this.#failure = this.#pending = undefined;
      },
      async (error) => {
        const stored = await this.recall();
        const at = clock.monotonic() - (stored?.ageMs ?? 0);
        // The margin keeps this process from taking its own copy for a newer one.
        if (stored && (!this.#held || at > this.#held.at + SECOND)) this.#held = { value: stored.value, at };
        this.#failure = { error, at: clock.monotonic() };
        this.#pending = undefined;
      },
    );
    return this.#pending;
  }
}
