import { setMaxListeners } from 'node:events';
import type { Requester } from '../client/requester.js';
import { ALL_PEOPLE } from '../core/access/feed-keys.js';
import type { CallerFacts, GatewayFeed } from '../core/api/replies.js';
import { LIMITS, SECOND } from '../core/limits.js';
import { backoff, type Clock, Notifier, sleep, withSignals } from '../core/time/clock.js';
import type { LeasedFacts } from './leased-facts.js';

/** Whoever has let calls in on facts that the feed keeps true. */
export interface FeedListener {
  /** For each answer of the feed, with the facts that it overtook. */
  onNews(forgotten: readonly LeasedFacts[], firstLeaseEnd: number): void;
  /** Looks for calls on facts that no feed keeps true, and that are no longer good. */
  reviewUnkept(): void;
  /** Whether calls are still open on such facts. The feed must not be acknowledged until none is. */
  readonly isBehind: boolean;
  /** Resolves once it is not behind, or after `ms`. */
  catchUp(ms: number): Promise<void>;
  cutOvertaken(): void;
}

interface FeedState {
  cursor: number;
  leaseUntil: number;
  /** What its last answers changed, oldest first, for judging facts that were on their way meanwhile. */
  recent: { from: number; to: number; keys: string[] }[];
}

export type FactsTest = (leased: LeasedFacts) => boolean;

/** How often the feed is polled while its listener is behind. */
const BEHIND_POLL_MS = 100;

/** Follows a node's gateway feed: it renews the leases, tells what has changed, and acknowledges that once it is applied. */
export class FeedFollower {
  /** Whether the node answers about many callers at once, and takes a poll that acknowledges nothing. */
  takesBatches = false;
  #name = crypto.randomUUID();
  #renamedAt = 0;
  /** The largest cursors acknowledged under that name. The node counts on them even after a stream has ended. */
  readonly #promised = new Map<string, number>();
  readonly #streams = new Map<string, FeedState>();
  readonly #answered = new Notifier();
  readonly #closing = new AbortController();
  #interrupt: (() => void) | undefined;
  #following: Promise<void> | undefined;
  #failures = 0;
  #isApplying = false;

  /** `forget` drops the facts that have changed, and returns them. It is called before their leases are renewed. */
  constructor(
    private readonly requester: Requester,
    private readonly clock: Clock,
    private readonly listener: () => FeedListener,
    private readonly forget: (isChanged: FactsTest) => LeasedFacts[],
  ) {
    // Every call that waits for the feed's first lease listens to it.
    setMaxListeners(0, this.#closing.signal);
  }

  /** Under which the node knows this process. */
  get name(): string {
    return this.#name;
  }

  get closing(): AbortSignal {
    return this.#closing.signal;
  }

  get isFollowing(): boolean {
    const now = this.clock.monotonic();
    return [...this.#streams.values()].some(({ leaseUntil }) => now < leaseUntil);
  }

  /** When the first lease ends, among the streams that they depend on. */
  leaseEndOf({ facts }: LeasedFacts): number {
    let end = Number.POSITIVE_INFINITY;
    for (const { org } of facts.depends) end = Math.min(end, this.#streams.get(org)?.leaseUntil ?? 0);
    return end;
  }

  /** Nobody need wait for a name that this process has given up. */
  nameEndOf({ follower }: LeasedFacts): number {
    return follower === this.#name ? Number.POSITIVE_INFINITY : this.#renamedAt + LIMITS.openCallReviewMs;
  }

  /** Whether the feed has named one of their keys since they were read, or has gone too far to tell. */
  isOvertaken({ follower, facts }: LeasedFacts): boolean {
    if (follower !== this.#name) return true;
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
    if (!this.#following) return;
    await this.#following;
    const body = { follower: this.#name, cursors: {}, wait_ms: 0, release: true };
    await this.requester
      .call('followAsGateway', { body, signal: AbortSignal.timeout(SECOND) })
      .catch(() => {});
  }

  /** Starts following each organisation that is new. */
  follow({ depends }: CallerFacts): void {
    const fresh = depends.filter(({ org }) => !this.#streams.has(org));
    for (const { org, cursor } of fresh) {
      this.#streams.set(org, {
        cursor: Math.min(cursor, this.#streams.get(org)?.cursor ?? cursor),
        leaseUntil: 0,
        recent: [],
      });
    }
    if (fresh.length > 0) this.#interrupt?.();
    this.#following ??= this.#keepFollowing();
  }

  /** Waits a moment for it, so that a caller's next calls need no request. */
  async firstLease({ depends }: CallerFacts): Promise<void> {
    const isStarting = depends.some(({ org }) => this.#streams.get(org)?.leaseUntil === 0);
    if (isStarting && this.#failures === 0 && !this.#isApplying)
      await this.#answered.wait(this.clock, SECOND, this.#closing.signal);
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
        backoff(this.#failures, LIMITS.leaseMinMs / 2, LIMITS.gatewayBackoffMs, Math.random),
        signal,
      );
    }
  }

  /** After a failure it starts `afresh`: the node may have been restored, and cursors then mean something else. */
  async #poll(afresh: boolean, signal: AbortSignal): Promise<void> {
    const listener = this.listener();
    // A new stream starts at the cursor of the newest facts, and this poll would acknowledge all before it.
    listener.reviewUnkept();
    if (!afresh && !this.takesBatches) listener.cutOvertaken();
    const behind = (!afresh && listener.isBehind) || undefined;
    const asked = [...this.#streams];
    const sentAt = this.clock.monotonic();
    const cursors = Object.fromEntries(asked.map(([org, { cursor }]) => [org, afresh ? null : cursor]));
    for (const [org, cursor] of Object.entries(cursors))
      this.#promised.set(org, Math.max(cursor ?? 0, this.#promised.get(org) ?? 0));
    const left = Math.min(...asked.map(([, { leaseUntil }]) => leaseUntil - sentAt));
    // A third of what is left of the shortest lease, so that the answer renews it in good time.
    const wait_ms = behind ? 0 : Math.floor(Math.max(0, Math.min(LIMITS.feedHoldMs, left / 3)));
    const body = { follower: this.#name, cursors, wait_ms, behind };
    const {
      streams,
      batches = false,
      people,
    } = await this.#unlessLost(wait_ms, left, signal, (inner) =>
      this.requester.call('followAsGateway', { body, signal: inner }),
    );
    signal.throwIfAborted();
    this.takesBatches = batches;
    if (!people) doubtPeople(streams, cursors);
    const isBehindUs = Object.entries(streams).some(
      ([org, { cursor }]) => cursor < (this.#promised.get(org) ?? 0),
    );
    if (isBehindUs) this.#takeNewName(streams);

    const isChanged = isBehindUs ? () => true : changesIn(asked, streams);
    const forgotten = isChanged ? this.forget(isChanged) : [];
    for (const [org, before] of asked) {
      const stream = streams[org];
      if (stream) this.#streams.set(org, advance(before, stream, sentAt));
      else this.#streams.delete(org);
    }
    this.#answered.notify();

    const firstLeaseEnd = Math.min(...Object.values(streams).map(({ lease_ms }) => sentAt + lease_ms));
    listener.onNews(forgotten, firstLeaseEnd);
    if (!listener.isBehind) return;
    // The next poll must still renew the lease of the others. To an earlier release it is also the acknowledgement.
    const spare = (firstLeaseEnd - this.clock.monotonic()) / 2;
    this.#isApplying = true;
    await listener.catchUp(Math.max(BEHIND_POLL_MS / 10, batches ? Math.min(spare, BEHIND_POLL_MS) : spare));
    this.#isApplying = false;
  }

  /** A poll is lost with no word when the node's machine dies. It is given up while another can still renew the lease. */
  #unlessLost<T>(
    waitMs: number,
    leftMs: number,
    stop: AbortSignal,
    poll: (signal: AbortSignal) => Promise<T>,
  ): Promise<T> {
    const dueMs = waitMs + LIMITS.peerRequestMs;
    if (dueMs >= leftMs) return poll(stop);
    return withSignals([stop], (signal, giveUp) => {
      // After a stall the answer may be in the socket already, so it gets one more second to be read.
      const cancel = this.clock.after(dueMs, () =>
        AbortSignal.timeout(SECOND).addEventListener('abort', () => giveUp()),
      );
      return poll(signal).finally(cancel);
    });
  }

  /**
   * A replica that lags, or a restored node, has answered from behind what this name acknowledged. No confirmation
   * would wait for this name again, so the guard starts over under one that has promised nothing.
   */
  #takeNewName(answer: GatewayFeed['streams']): void {
    this.#name = crypto.randomUUID();
    this.#promised.clear();
    // This answer's leases were given to the old name.
    for (const stream of Object.values(answer)) Object.assign(stream, { changed: null, lease_ms: 0 });
    this.#renamedAt = this.clock.monotonic();
  }
}

/** Undefined if nothing has changed. */
function changesIn(
  asked: readonly [string, FeedState][],
  streams: GatewayFeed['streams'],
): FactsTest | undefined {
  const changes = new Map(
    asked.map(([org]) => [org, streams[org]?.changed ? new Set(streams[org].changed) : null]),
  );
  if ([...changes.values()].every((keys) => keys?.size === 0)) return undefined;
  const isChanged = ({ org, key }: CallerFacts['depends'][number]): boolean => {
    const keys = changes.get(org);
    return keys === null || keys?.has(key) === true;
  };
  return ({ facts }) => facts.depends.some(isChanged);
}

/** A replica of an earlier release names no change to a consent, so any step that it takes may hide one. */
function doubtPeople(streams: GatewayFeed['streams'], asked: Record<string, number | null>): void {
  for (const [org, { cursor, changed }] of Object.entries(streams))
    if (cursor !== asked[org]) changed?.push(ALL_PEOPLE);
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
