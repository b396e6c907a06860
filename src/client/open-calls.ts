import { setMaxListeners } from 'node:events';
import { atOneMoment } from '../core/access/basis.js';
import type { CallerQuery } from '../core/access/credential.js';
import type { Known } from '../core/access/judge.js';
import { hasCode, RegistryError } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';
import { atMost, type Clock, sleep } from '../core/time/clock.js';
import type { GatewayCache, Held } from './gateway-cache.js';

/** A call that was let in, and has not ended. */
export interface OpenCall {
  /** Throws if it may not go on. */
  check(known: Known): void;
  /** Must close it before returning, and must not throw. */
  cut(reason: RegistryError): void;
}

/** The open calls that rest on the same facts. */
interface Group {
  query: CallerQuery;
  calls: Set<OpenCall>;
  held: Held;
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
export class OpenCalls {
  readonly #groups = new Map<string, Group>();
  readonly #closing = new AbortController();
  #timer: { at: number; cancel(): void } | undefined;

  /** `clock` is the lease clock. */
  constructor(
    private readonly cache: GatewayCache,
    private readonly clock: Clock,
  ) {
    setMaxListeners(0, this.#closing.signal);
    cache.onAnswer = () => this.#review(false);
  }

  /** `held` is what the call was just judged on. Returns the function to call when it ends. */
  watch(query: CallerQuery, held: Held, call: OpenCall): () => void {
    const group = this.#groups.get(held.key) ?? {
      query,
      calls: new Set(),
      held,
      wasKept: this.cache.isKept(held),
      endsAt: this.cache.leaseEndOf(held),
    };
    this.#groups.set(held.key, group);
    group.calls.add(call);
    if (!this.cache.isGood(held)) void this.#rereadAll([group]);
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
    const stale: Group[] = [];
    let next = Number.POSITIVE_INFINITY;
    let patience: number = LIMITS.openCallReviewMs;
    for (const group of this.#groups.values()) {
      const { held } = group;
      if (this.cache.isKept(held)) {
        group.wasKept = true;
        group.endsAt = this.cache.leaseEndOf(held);
        // The next poll waits for this review, and must still renew the others' lease.
        if (!isTick) patience = Math.min(patience, (group.endsAt - now) / 2);
      } else if (now >= group.endsAt) this.#cutAll(group, UNKNOWN);
      // Facts that no feed covers are asked for again at each tick.
      else if (group.wasKept || isTick || !this.cache.isGood(held)) stale.push(group);
      // A condition can read the time.
      if (isTick && hasConditions(held.facts)) this.#judge(group);
      if (group.calls.size > 0) next = Math.min(next, this.#dueAt(group));
    }
    if (this.#groups.size > 0) this.#wakeBy(next);
    return stale.length > 0 ? this.#rereadAll(stale, patience) : undefined;
  }

  /** When time alone changes its facts, or half of a lease that no feed renews is gone, or else its end. */
  #dueAt({ held, wasKept, endsAt }: Group): number {
    const at = wasKept ? held.until : (held.askedAt + held.leaseUntil) / 2;
    return at > this.clock.monotonic() ? Math.min(at, endsAt) : endsAt;
  }

  async #rereadAll(stale: Group[], patience: number = LIMITS.openCallReviewMs): Promise<void> {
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
      if (group.wasKept || !this.cache.isGood(group.held)) this.#cutAll(group, UNKNOWN);
  }

  async #reread(group: Group): Promise<void> {
    try {
      const held = await this.#read(group);
      Object.assign(group, { held, wasKept: this.cache.isKept(held), endsAt: this.cache.leaseEndOf(held) });
      this.#judge(group);
      if (group.calls.size > 0) this.#wakeBy(this.#dueAt(group));
    } catch {
      this.#cutAll(group, UNKNOWN);
    } finally {
      group.rereading = undefined;
    }
  }

  /** A busy node is asked again for as long as the calls are open, which the review and their lease bound. */
  async #read(group: Group): Promise<Held> {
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

  #judge(group: Group): void {
    for (const call of group.calls) {
      try {
        call.check(group.held.facts);
      } catch (error) {
        this.#drop(group, call);
        call.cut(error instanceof RegistryError ? error : UNKNOWN);
      }
    }
  }

  #cutAll(group: Group, reason: RegistryError): void {
    for (const call of group.calls) {
      this.#drop(group, call);
      call.cut(reason);
    }
  }

  #drop(group: Group, call: OpenCall): void {
    group.calls.delete(call);
    if (group.calls.size === 0 && this.#groups.get(group.held.key) === group)
      this.#groups.delete(group.held.key);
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

function hasConditions({ rights, delegation }: Known): boolean {
  return (
    rights.some(({ when }) => when !== undefined) || Boolean(delegation?.effective_scope?.constraints.length)
  );
}
