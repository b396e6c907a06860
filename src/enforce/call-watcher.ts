import type { DecisionFacts } from '../core/access/decision.js';
import { hasCode, RegistryError } from '../core/errors.js';
import { LIMITS, MINUTE } from '../core/limits.js';
import { type Clock, Notifier, sleep } from '../core/time/clock.js';
import { nextDeadlineOf } from './deadlines.js';
import type { FeedListener } from './feed-follower.js';
import type { GatewayCache } from './gateway-cache.js';
import type { LeasedFacts } from './leased-facts.js';
import { Rereads } from './rereads.js';
import { Roster } from './roster.js';

/** A call that was let in, and has not ended. */
export interface WatchedCall {
  /** Throws if it may not go on. */
  check(leased: LeasedFacts): void;
  /** Must close it before returning, and must not throw. */
  cut(reason: RegistryError): void;
}

interface CallWatch {
  key: object;
  call: WatchedCall;
  /** What it was last judged on. */
  leased: LeasedFacts;
}

const UNKNOWN = new RegistryError(
  'unavailable',
  "The caller's rights could not be confirmed in time, so its call was ended.",
);

const RETRY_PAUSE_MS = 100;

/** Ends an open call when its caller loses the right, or when the lease on knowing that runs out, and at no other time. */
export class CallWatcher implements FeedListener {
  readonly #watches = new Map<LeasedFacts, Roster<CallWatch>>();
  /** The facts that no feed keeps true. */
  readonly #unkept = new Set<LeasedFacts>();
  /** The facts that the feed has overtaken. It is not acknowledged until their calls are judged again, or cut. */
  readonly #overtaken = new Set<LeasedFacts>();
  readonly #rereading = new Set<LeasedFacts>();
  readonly #rereads: Rereads;
  readonly #caughtUp = new Notifier();
  readonly #closing = new AbortController();
  #timer: { at: number; cancel(): void } | undefined;
  #pause: Promise<void> | undefined;

  /** `clock` is the lease clock. */
  constructor(
    private readonly cache: GatewayCache,
    private readonly clock: Clock,
  ) {
    this.#rereads = new Rereads(cache);
  }

  /** `leased` is what the call was just judged on. Returns the function to call when it ends. */
  watch(leased: LeasedFacts, call: WatchedCall): () => void {
    const watch = { key: {}, call, leased };
    this.#add(watch);
    return () => this.#drop(watch);
  }

  onNews(forgotten: readonly LeasedFacts[], firstLeaseEnd: number): void {
    for (const leased of forgotten) if (this.#watches.has(leased)) this.#overtake(leased);
    this.reviewUnkept();
    if (this.#watches.size > 0) this.#wakeBy(firstLeaseEnd);
  }

  reviewUnkept(): void {
    for (const leased of this.#unkept) if (!this.cache.isGood(leased)) this.#overtake(leased);
  }

  get isBehind(): boolean {
    return this.#overtaken.size > 0;
  }

  async catchUp(ms: number): Promise<void> {
    if (this.isBehind) await this.#caughtUp.wait(this.clock, ms, this.#closing.signal);
  }

  cutOvertaken(): void {
    for (const leased of this.#overtaken) this.#cutAll(leased);
  }

  close(cut: boolean): void {
    this.#timer?.cancel();
    this.#timer = undefined;
    this.#closing.abort();
    if (cut) for (const leased of this.#watches.keys()) this.#cutAll(leased);
    this.#watches.clear();
  }

  #add(watch: CallWatch): void {
    const { leased } = watch;
    const watches = this.#watches.get(leased) ?? new Roster<CallWatch>();
    watches.add(watch, watch.key);
    if (watches.size > 1) return;
    this.#watches.set(leased, watches);
    this.cache.retain(leased);
    if (!this.cache.isKept(leased)) {
      this.#unkept.add(leased);
      if (!this.cache.isGood(leased)) this.#overtake(leased);
    }
    this.#wakeBy(this.#dueAt(leased));
  }

  #drop(watch: CallWatch): void {
    const { leased } = watch;
    const watches = this.#watches.get(leased);
    if (!watches?.delete(watch.key) || watches.size > 0) return;
    this.#watches.delete(leased);
    this.#unkept.delete(leased);
    this.cache.release(leased);
    if (this.#overtaken.delete(leased) && !this.isBehind) this.#caughtUp.notify();
  }

  #overtake(leased: LeasedFacts): void {
    this.#overtaken.add(leased);
    this.#wakeBy(this.#endOf(leased));
    void this.#reread(leased);
  }

  #tick(): void {
    const now = this.clock.monotonic();
    let next = Number.POSITIVE_INFINITY;
    for (const leased of [...this.#watches.keys()]) {
      if (now >= this.#endOf(leased)) this.#cutAll(leased);
      else if (!this.cache.isKept(leased) || now >= refreshAt(leased)) void this.#reread(leased);
      if (now >= leased.until || readsTheTime(leased.facts)) this.#judge(leased, leased);
      if (this.#watches.has(leased)) next = Math.min(next, this.#dueAt(leased));
    }
    if (this.#watches.size > 0) this.#wakeBy(next);
  }

  /** Unless it has been read again by then, its calls are cut. Time changes facts with no word from the feed. */
  #endOf(leased: LeasedFacts): number {
    const leaseEnd = this.cache.leaseEndOf(leased);
    // The end of a right needs no word from the node, so it cuts no call that rests on another.
    const { valid_for_ms } = leased.facts.apart_from_rights ?? leased.facts;
    return valid_for_ms > 0
      ? Math.min(leaseEnd, leased.askedAt + valid_for_ms + LIMITS.openCallReviewMs)
      : leaseEnd;
  }

  /** Facts are next looked at when time changes them, or halfway through a lease that no feed renews, or at their end. */
  #dueAt(leased: LeasedFacts): number {
    const at = this.#unkept.has(leased) ? (leased.askedAt + leased.leaseUntil) / 2 : leased.until;
    const now = this.clock.monotonic();
    return Math.min(at > now ? at : nextDeadlineOf(leased, now), this.#endOf(leased));
  }

  /** A node or a partner that is busy or away is asked again for as long as the calls are open, which their lease bounds. */
  async #reread(old: LeasedFacts): Promise<void> {
    if (this.#rereading.has(old)) return;
    this.#rereading.add(old);
    for (let tries = 1; this.#watches.has(old) && !this.#closing.signal.aborted; tries++) {
      const answer = await this.#rereads.read(old);
      if (hasCode(answer, 'agent_not_found', 'peer_not_trusted')) this.#cutAll(old, answer as RegistryError);
      else if (!(answer instanceof Error) && this.cache.isGood(answer)) this.#judge(old, answer);
      else if (answer instanceof Error || tries >= LIMITS.readings) await this.#paused();
    }
    this.#rereading.delete(old);
  }

  /** One timer for all, so that those which failed together are asked for together again. */
  #paused(): Promise<void> {
    this.#pause ??= sleep(this.clock, RETRY_PAUSE_MS, this.#closing.signal).then(() => {
      this.#pause = undefined;
    });
    return this.#pause;
  }

  /** Judges the calls that rest on `old`, and moves those that go on to `present`. */
  #judge(old: LeasedFacts, present: LeasedFacts): void {
    for (const watch of this.#watches.get(old) ?? []) {
      try {
        watch.call.check(present);
      } catch (error) {
        this.#cut(watch, error instanceof RegistryError ? error : UNKNOWN);
        continue;
      }
      if (present === old) continue;
      this.#drop(watch);
      watch.leased = present;
      this.#add(watch);
    }
  }

  #cutAll(leased: LeasedFacts, reason: RegistryError = UNKNOWN): void {
    for (const watch of this.#watches.get(leased) ?? []) this.#cut(watch, reason);
  }

  #cut(watch: CallWatch, reason: RegistryError): void {
    this.#drop(watch);
    watch.call.cut(reason);
  }

  /** Also at least once a tick, since a timer stops while the machine sleeps. */
  #wakeBy(deadline: number): void {
    if (this.#closing.signal.aborted || (this.#timer && this.#timer.at <= deadline)) return;
    const now = this.clock.monotonic();
    const at = Math.min(deadline, now + LIMITS.openCallReviewMs);
    if (this.#timer && this.#timer.at <= at) return;
    this.#timer?.cancel();
    const cancel = this.clock.after(Math.max(0, at - now), () => {
      this.#timer = undefined;
      this.#tick();
    });
    this.#timer = { at, cancel };
  }
}

/** A node vouches for no facts beyond its longest lease. Those are read again early, so that a restart just then cuts nothing. */
function refreshAt({ until, facts }: LeasedFacts): number {
  // A sign-in extends a consent with no word from the feed, so the node is asked ever more often as its end nears.
  if (facts.consent) return until - Math.min(MINUTE, facts.valid_for_ms / 2);
  return facts.valid_for_ms > LIMITS.leaseMaxMs / 2 ? until - MINUTE : until;
}

/** It may say yes when no condition does. */
function readsTheTime({ rights, delegation }: DecisionFacts): boolean {
  const reads = (condition = ''): boolean => condition.includes('now');
  // A grant's rights are neighbours, and share its condition.
  return (
    rights.some(({ when }, at) => when !== rights[at - 1]?.when && reads(when)) ||
    delegation?.effective_scope?.constraints.some(reads) === true
  );
}
