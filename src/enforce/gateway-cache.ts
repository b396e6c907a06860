import { setMaxListeners } from 'node:events';
import { LRUCache } from 'lru-cache';
import type { Requester } from '../client/requester.js';
import type { Basis } from '../core/access/basis.js';
import type { CallerQuery } from '../core/access/credential.js';
import type { DecisionFacts } from '../core/access/decision.js';
import type { CallerFacts, GatewayFeed } from '../core/api/replies.js';
import { hasCode } from '../core/errors.js';
import { LIMITS, SECOND } from '../core/limits.js';
import { backoff, type Clock, Notifier, sleep, withSignals } from '../core/time/clock.js';
import { childOf, type Trace } from '../core/trace.js';

/** What the node said about one caller. Its times are on the lease clock. */
export interface LeasedFacts {
  key: string;
  /** The name under which it was asked for. */
  follower: string;
  facts: CallerFacts & DecisionFacts;
  askedAt: number;
  /** When time alone changes it. */
  until: number;
  /** When it stops being good where no feed covers it. */
  leaseUntil: number;
}

interface FeedState {
  cursor: number;
  leaseUntil: number;
  /** What its last answers changed, oldest first, for judging facts that were on their way meanwhile. */
  recent: { from: number; to: number; keys: string[] }[];
}

/** For a node of release 1, whose facts name no lease. */
const ASSUMED_LEASE_MS = SECOND;

/** What a node has said about callers, kept true by its gateway feed and used only under that feed's leases. */
export class GatewayCache {
  #follower = crypto.randomUUID();
  /** The largest cursors acknowledged under that name. The node counts on them even after a stream has ended. */
  readonly #promised = new Map<string, number>();
  readonly #facts = new LRUCache<string, LeasedFacts>({ max: LIMITS.gatewayCallers });
  readonly #streams = new Map<string, FeedState>();
  readonly #answered = new Notifier();
  readonly #closing = new AbortController();
  #interrupt: (() => void) | undefined;
  #following: Promise<void> | undefined;
  #failures = 0;
  #isApplying = false;

  /** `onAnswer` is run after each answer of the feed. That answer is acknowledged only once it has resolved. */
  constructor(
    private readonly requester: Requester,
    private readonly clock: Clock,
    private readonly onAnswer: () => Promise<void> | undefined,
  ) {
    // Every call that waits for the feed's first lease listens to it.
    setMaxListeners(0, this.#closing.signal);
  }

  get isFollowing(): boolean {
    const now = this.clock.monotonic();
    return [...this.#streams.values()].some(({ leaseUntil }) => now < leaseUntil);
  }

  /** From memory if a lease covers it, and otherwise from the node, or not at all. */
  async facts(query: CallerQuery, basis: Basis): Promise<LeasedFacts> {
    const key = `${query.agent_id}\n${query.token_id ?? ''}\n${query.token ?? ''}`;
    const cached = this.#facts.get(key);
    if (cached && this.#isCovered(cached)) {
      basis.restOn(() => this.isKept(cached));
      return cached;
    }

    const [askedAt, follower] = [this.clock.monotonic(), this.#follower];
    const facts = await this.#ask(query, basis.trace);
    const leaseUntil = askedAt + (facts.lease_ms ?? ASSUMED_LEASE_MS);
    const leased = { key, follower, facts, askedAt, until: askedAt + facts.valid_for_ms, leaseUntil };
    if (!this.#closing.signal.aborted) {
      if (facts.valid_for_ms > 0 && !this.#isOvertaken(leased)) this.#facts.set(key, leased);
      await this.#follow(facts);
    }
    basis.restOn(() => this.isGood(leased));
    return leased;
  }

  /** Whether the feed keeps it true. */
  isKept(leased: LeasedFacts): boolean {
    return this.#facts.peek(leased.key) === leased && this.#isCovered(leased);
  }

  isGood(leased: LeasedFacts): boolean {
    return this.isKept(leased) || (this.clock.monotonic() < leased.leaseUntil && !this.#isOvertaken(leased));
  }

  /** When the first of the leases that it rests on ends, unless the feed renews it. */
  leaseEndOf(leased: LeasedFacts): number {
    return this.isKept(leased)
      ? Math.min(...leased.facts.depends.map(({ org }) => this.#streams.get(org)?.leaseUntil ?? 0))
      : leased.leaseUntil;
  }

  async #ask(caller: CallerQuery, trace: Trace | undefined): Promise<CallerFacts & DecisionFacts> {
    const follower = this.#closing.signal.aborted ? undefined : this.#follower;
    const facts = await this.requester
      .call('getCallerFacts', { body: { ...caller, rights: true, follower }, trace: childOf(trace) })
      .catch((error) => {
        // A node of release 1 refuses `rights` as unknown, and names no field. It has only capabilities and delegations.
        if (!hasCode(error, 'invalid_request') || error.extra.field !== undefined) throw error;
        return this.requester.call('getCallerFacts', { body: caller, trace: childOf(trace) });
      });
    const { agent, delegation, needs_right = false } = facts;
    const held = delegation?.effective_scope?.actions ?? agent.capabilities;
    return {
      ...facts,
      needs_right,
      rights: facts.rights ?? held.map((capability) => ({ capability, source: 'claim' })),
    };
  }

  /** Whether the feed has named one of their keys since they were read, or has gone too far to tell. */
  #isOvertaken({ follower, facts }: LeasedFacts): boolean {
    if (follower !== this.#follower) return true;
    return facts.depends.some(({ org, key, cursor }) => {
      const stream = this.#streams.get(org);
      const promised = this.#promised.get(org) ?? 0;
      // A stream that has ended, or begun again further back, no longer knows what was promised.
      if (cursor < promised && (stream?.cursor ?? 0) < promised) return true;
      if (!stream) return false;
      if (cursor < (stream.recent[0]?.from ?? stream.cursor)) return true;
      return stream.recent.some(({ to, keys }) => to > cursor && keys.includes(key));
    });
  }

  /** Tells the node, so that no revocation waits for this process. */
  async close(): Promise<void> {
    this.#closing.abort();
    this.#facts.clear();
    if (!this.#following) return;
    await this.#following;
    const body = { follower: this.#follower, cursors: {}, wait_ms: 0, release: true };
    await this.requester
      .call('followAsGateway', { body, signal: AbortSignal.timeout(SECOND) })
      .catch(() => {});
  }

  #isCovered({ facts, until }: LeasedFacts): boolean {
    const now = this.clock.monotonic();
    return now < until && facts.depends.every(({ org }) => now < (this.#streams.get(org)?.leaseUntil ?? 0));
  }

  /** Starts following each organisation that is new, and waits a moment for its first lease. */
  async #follow({ depends }: CallerFacts): Promise<void> {
    const fresh = depends.filter(({ org }) => !this.#streams.has(org));
    for (const { org, cursor } of fresh) {
      this.#streams.set(org, {
        cursor: Math.min(cursor, this.#streams.get(org)?.cursor ?? cursor),
        leaseUntil: 0,
        recent: [],
      });
    }
    const isStarting =
      this.#failures === 0 &&
      !this.#isApplying &&
      depends.some(({ org }) => this.#streams.get(org)?.leaseUntil === 0);
    const answered = isStarting && this.#answered.wait(this.clock, SECOND, this.#closing.signal);
    if (fresh.length > 0) this.#interrupt?.();
    this.#following ??= this.#keepFollowing();
    await answered;
  }

  async #keepFollowing(): Promise<void> {
    const { signal } = this.#closing;
    while (!signal.aborted) {
      const failed = await withSignals([signal], (inner, interrupt) => {
        this.#interrupt = interrupt;
        return this.#poll(this.#failures > 0, inner).then(
          () => false,
          () => !inner.aborted,
        );
      });
      this.#failures = failed ? this.#failures + 1 : 0;
      if (!failed) continue;
      this.#answered.notify();
      await sleep(
        this.clock,
        backoff(this.#failures, LIMITS.leaseMinMs / 2, LIMITS.peerBackoffMs, Math.random),
        signal,
      );
    }
  }

  /** After a failure it starts `afresh`: the node may have been restored, and cursors then mean something else. */
  async #poll(afresh: boolean, signal: AbortSignal): Promise<void> {
    const asked = [...this.#streams];
    const sentAt = this.clock.monotonic();
    const cursors = Object.fromEntries(asked.map(([org, { cursor }]) => [org, afresh ? null : cursor]));
    for (const [org, cursor] of Object.entries(cursors))
      this.#promised.set(org, Math.max(cursor ?? 0, this.#promised.get(org) ?? 0));
    // A third of what is left of the shortest lease, so that the answer renews it in good time.
    const wait_ms = Math.floor(
      Math.max(
        0,
        Math.min(LIMITS.feedHoldMs, ...asked.map(([, { leaseUntil }]) => (leaseUntil - sentAt) / 3)),
      ),
    );
    const { streams } = await this.requester.call('followAsGateway', {
      body: { follower: this.#follower, cursors, wait_ms },
      signal,
    });
    signal.throwIfAborted();
    if (Object.entries(streams).some(([org, { cursor }]) => cursor < (this.#promised.get(org) ?? 0)))
      this.#takeNewName(streams);

    this.#forget(
      asked.map(([org]) => org),
      streams,
    );
    for (const [org, before] of asked) {
      const stream = streams[org];
      if (stream) this.#streams.set(org, advance(before, stream, sentAt));
      else this.#streams.delete(org);
    }
    this.#answered.notify();
    this.#isApplying = true;
    await this.onAnswer();
    this.#isApplying = false;
  }

  /**
   * A replica that lags, or a restored node, has answered from behind what this name acknowledged. No confirmation
   * would wait for this name again, so the guard starts over under one that has promised nothing.
   */
  #takeNewName(answer: GatewayFeed['streams']): void {
    this.#follower = crypto.randomUUID();
    this.#promised.clear();
    // This answer's leases were given to the old name.
    for (const stream of Object.values(answer)) Object.assign(stream, { changed: null, lease_ms: 0 });
    this.#facts.clear();
  }

  #forget(orgs: readonly string[], streams: GatewayFeed['streams']): void {
    const changes = new Map(
      orgs.map((org) => [org, streams[org]?.changed ? new Set(streams[org].changed) : null]),
    );
    if ([...changes.values()].every((keys) => keys?.size === 0)) return;
    const isChanged = ({ org, key }: CallerFacts['depends'][number]): boolean =>
      changes.get(org) === null || changes.get(org)?.has(key) === true;
    for (const [key, { facts }] of [...this.#facts.entries()])
      if (facts.depends.some(isChanged)) this.#facts.delete(key);
  }
}

function advance(
  before: FeedState,
  { cursor, changed, lease_ms }: GatewayFeed['streams'][string],
  sentAt: number,
): FeedState {
  const batch =
    changed && cursor !== before.cursor ? [{ from: before.cursor, to: cursor, keys: changed }] : [];
  const recent = changed ? [...before.recent, ...batch].slice(-LIMITS.recentFeedBatches) : [];
  return { cursor, leaseUntil: sentAt + lease_ms, recent };
}
