import { setMaxListeners } from 'node:events';
import { atOneMoment } from '../core/access/basis.js';
import type { CallerQuery } from '../core/access/credential.js';
import type { DecisionFacts } from '../core/access/decision.js';
import { hasCode, RegistryError } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';
import { atMost, type Clock, sleep } from '../core/time/clock.js';
import type { GatewayCache, LeasedFacts } from './gateway-cache.js';

/** A call that was let in, and has not ended. */
export interface WatchedCall {
  /** Throws if it may not go on. */
  check(leased: LeasedFacts): void;
  /** Must close it before returning, and must not throw. */
  cut(reason: RegistryError): void;
}

/** The open calls that rest on the same facts. */
interface CallGroup {
  query: CallerQuery;
  calls: Set<WatchedCall>;
  leased: LeasedFacts;
  wasKept: boolean;
  /** Unless there is news by then, its calls are cut. */
  endsAt: number;
  rereading?: Promise<void>;
}

const UNKNOWN = new RegistryError(
  'unavailable',
  "The caller's rights could not be confirmed in time, so its call was ended.",
);

const RETRY_PAUSE_MS = 100;

/** Ends open calls when their callers lose the right, or when the lease on knowing that runs out. */
export class CallWatcher {
  readonly #groups = new Map<string, CallGroup>();
  readonly #closing = new AbortController();
  #timer: { at: number; cancel(): void } | undefined;

  /** `clock` is the lease clock. */
  constructor(
    private readonly cache: GatewayCache,
    private readonly clock: Clock,
  ) {
    setMaxListeners(0, this.#closing.signal);
  }

  /** For each answer of the feed. */
  reviewAfterNews(): Promise<void> | undefined {
    return this.#review(false);
  }

  /** `leased` is what the call was just judged on. Returns the function to call when it ends. */
  watch(query: CallerQuery, leased: LeasedFacts, call: WatchedCall): () => void {
    const group = this.#groups.get(leased.key) ?? {
      query,
      calls: new Set(),
      leased,
      wasKept: this.cache.isKept(leased),
      endsAt: this.cache.leaseEndOf(leased),
    };
    this.#groups.set(leased.key, group);
    group.calls.add(call);
    if (!this.cache.isGood(leased)) void this.#rereadAll([group]);
    this.#wakeBy(this.#dueAt(group));
    return () => this.#drop(group, call);
  }

  close(cut: boolean): void {
    this.#timer?.cancel();
    this.#timer = undefined;
    this.#closing.abort();
    if (cut) for (const group of this.#groups.values()) this.#cutAll(group, UNKNOWN);
    this.#groups.clear();
  }

  /** Resolves once every call that has lost its right is cut. One that cannot be judged soon is cut too, so that the feed goes on. */
  #review(isTick: boolean): Promise<void> | undefined {
    const now = this.clock.monotonic();
    const stale: CallGroup[] = [];
    let next = Number.POSITIVE_INFINITY;
    let patience: number = LIMITS.openCallReviewMs;
    for (const group of this.#groups.values()) {
      const { leased } = group;
      if (this.cache.isKept(leased)) {
        group.wasKept = true;
        group.endsAt = this.cache.leaseEndOf(leased);
        // The next poll waits for this review, and must still renew the others' lease.
        if (!isTick) patience = Math.min(patience, (group.endsAt - now) / 2);
      } else if (now >= group.endsAt) this.#cutAll(group, UNKNOWN);
      // Facts that no feed covers are asked for again at each tick.
      else if (group.wasKept || isTick || !this.cache.isGood(leased)) stale.push(group);
      // A condition can read the time.
      if (isTick && hasConditions(leased.facts)) this.#judge(group);
      if (group.calls.size > 0) next = Math.min(next, this.#dueAt(group));
    }
    if (this.#groups.size > 0) this.#wakeBy(next);
    return stale.length > 0 ? this.#rereadAll(stale, patience) : undefined;
  }

  /** A group is next looked at when time changes its facts, or halfway through a lease that no feed renews, or at its end. */
  #dueAt({ leased, wasKept, endsAt }: CallGroup): number {
    const at = wasKept ? leased.until : (leased.askedAt + leased.leaseUntil) / 2;
    return at > this.clock.monotonic() ? Math.min(at, endsAt) : endsAt;
  }

  async #rereadAll(stale: CallGroup[], patience: number = LIMITS.openCallReviewMs): Promise<void> {
    const undecided = new Set(stale);
    const work = async (): Promise<void> => {
      for (let group = stale.pop(); group; group = stale.pop()) {
        group.rereading ??= this.#reread(group);
        await group.rereading;
        undecided.delete(group);
      }
    };
    await atMost(
      this.clock,
      patience,
      Promise.all(Array.from({ length: Math.min(stale.length, LIMITS.rereadsAtOnce) }, work)),
    );
    stale.length = 0;
    for (const group of undecided)
      if (group.wasKept || !this.cache.isGood(group.leased)) this.#cutAll(group, UNKNOWN);
  }

  async #reread(group: CallGroup): Promise<void> {
    try {
      const leased = await this.#read(group);
      Object.assign(group, {
        leased,
        wasKept: this.cache.isKept(leased),
        endsAt: this.cache.leaseEndOf(leased),
      });
      this.#judge(group);
      if (group.calls.size > 0) this.#wakeBy(this.#dueAt(group));
    } catch {
      this.#cutAll(group, UNKNOWN);
    } finally {
      group.rereading = undefined;
    }
  }

  /** A busy node is asked again for as long as the calls are open, which the review and their lease bound. */
  async #read(group: CallGroup): Promise<LeasedFacts> {
    const { signal } = this.#closing;
    for (;;) {
      try {
        return await atOneMoment((basis) => this.cache.facts(group.query, basis));
      } catch (error) {
        if (!hasCode(error, 'rate_limited', 'unavailable', 'unreachable')) throw error;
        await sleep(this.clock, RETRY_PAUSE_MS, signal);
        if (group.calls.size === 0 || signal.aborted) throw error;
      }
    }
  }

  #judge(group: CallGroup): void {
    for (const call of group.calls) {
      try {
        call.check(group.leased);
      } catch (error) {
        this.#drop(group, call);
        call.cut(error instanceof RegistryError ? error : UNKNOWN);
      }
    }
  }

  #cutAll(group: CallGroup, reason: RegistryError): void {
    for (const call of group.calls) {
      this.#drop(group, call);
      call.cut(reason);
    }
  }

  #drop(group: CallGroup, call: WatchedCall): void {
    group.calls.delete(call);
    if (group.calls.size === 0 && this.#groups.get(group.leased.key) === group)
      this.#groups.delete(group.leased.key);
  }

  /** Also at least once a tick, since a timer stops while the machine sleeps. */
  #wakeBy(deadline: number): void {
    if (this.#timer && this.#timer.at <= deadline) return;
    const now = this.clock.monotonic();
    const at = Math.min(deadline, now + LIMITS.openCallReviewMs);
    if (this.#timer && this.#timer.at <= at) return;
    this.#timer?.cancel();
    const cancel = this.clock.after(Math.max(0, at - now), () => {
      this.#timer = undefined;
      void this.#review(true);
    });
    this.#timer = { at, cancel };
  }
}

function hasConditions({ rights, delegation }: DecisionFacts): boolean {
  return (
    rights.some(({ when }) => when !== undefined) || Boolean(delegation?.effective_scope?.constraints.length)
  );
}
