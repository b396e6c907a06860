import { setMaxListeners } from 'node:events';
import { LRUCache } from 'lru-cache';
import type { Requester } from '../client/requester.js';
import type { Basis } from '../core/access/basis.js';
import type { CallerQuery } from '../core/access/credential.js';
import { ALL_PEOPLE } from '../core/access/feed-keys.js';
import type { Term } from '../core/access/terms.js';
import type { CallerFacts, GatewayFeed } from '../core/api/replies.js';
import { hasCode } from '../core/errors.js';
import { LIMITS, SECOND } from '../core/limits.js';
import { backoff, type Clock, Notifier, sleep, withDeadline, withSignals } from '../core/time/clock.js';
import { bytesOf, FactsRequests, type NodeFacts } from './facts-requests.js';

/** What the node said about one caller. Its times are on the lease clock. */
export interface LeasedFacts {
  key: string;
  query: CallerQuery;
  /** The name under which it was asked for. */
  follower: string;
  facts: NodeFacts;
  askedAt: number;
  /** When time alone changes it. */
  until: number;
  /** When it stops being good where no feed covers it. */
  leaseUntil: number;
  /** Where the feed's lease on it ended, when the feed last covered it. */
  coveredUntil: number;
}

/** Whoever has let calls in on the cache's facts. */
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

/** For a node of release 1, whose facts name no lease. */
const ASSUMED_LEASE_MS = SECOND;
/** How often the feed is polled while its listener is behind. */
const BEHIND_POLL_MS = 100;

/** What a node has said about callers, kept true by its gateway feed and used only under that feed's leases. */
export class GatewayCache {
  #follower = crypto.randomUUID();
  /** The largest cursors acknowledged under that name. The node counts on them even after a stream has ended. */
  readonly #promised = new Map<string, number>();
  /** The facts that the feed keeps true, each with a count of what holds it: the cache below, and open calls. */
  readonly #tracked = new Map<LeasedFacts, number>();
  readonly #facts = new LRUCache<string, LeasedFacts>({
    maxSize: LIMITS.gatewayCacheBytes,
    sizeCalculation: ({ facts }, key) => bytesOf(facts) + 2 * key.length,
    dispose: (leased) => this.release(leased),
  });
  readonly #requests: FactsRequests;
  #renamedAt = 0;
  /** Whether the node answers about many callers at once, and takes a poll that acknowledges nothing. */
  takesBatches = false;
  readonly #streams = new Map<string, FeedState>();
  readonly #answered = new Notifier();
  readonly #closing = new AbortController();
  #interrupt: (() => void) | undefined;
  #following: Promise<void> | undefined;
  #failures = 0;
  #isApplying = false;

  constructor(
    private readonly requester: Requester,
    private readonly clock: Clock,
    private readonly listener: () => FeedListener,
    honours: Term[] = [],
  ) {
    this.#requests = new FactsRequests(requester, honours);
    // Every call that waits for the feed's first lease listens to it.
    setMaxListeners(0, this.#closing.signal);
  }

  get isFollowing(): boolean {
    const now = this.clock.monotonic();
    return [...this.#streams.values()].some(({ leaseUntil }) => now < leaseUntil);
  }

  /** From memory if a lease covers it, and otherwise from the node, or not at all. */
  async facts(query: CallerQuery, basis: Basis): Promise<LeasedFacts> {
    const cached = this.#facts.get(keyOf(query));
    if (cached && this.#isCovered(cached)) {
      basis.restOn(() => this.isKept(cached));
      return cached;
    }

    const keep = this.#keeping();
    const leased = keep(query, await this.#requests.one(query, this.#name, basis));
    await this.#firstLease(leased.facts);
    basis.restOn(() => this.isGood(leased));
    return leased;
  }

  /** From the node, for the first of `queries` at least. Use each answer only while it `isGood`. */
  reread(queries: CallerQuery[]): Promise<(LeasedFacts | Error)[]> {
    const keep = this.#keeping();
    // The node may wait that long for a partner. After that, the request is taken for lost.
    return withDeadline(this.clock, LIMITS.peerRequestMs + SECOND, this.#closing.signal, async (signal) => {
      const first = async (): Promise<NodeFacts[]> => [
        await this.#requests.one(queries[0] as CallerQuery, this.#name, { signal }),
      ];
      // Even one caller goes as a batch, since a busy node serves those first, and a confirmation is waiting.
      const answers = await (this.takesBatches
        ? this.#requests.many(queries, this.#name, signal).catch((error) => {
            // A replica of an earlier release.
            if (!hasCode(error, 'route_not_found', 'unauthorized', 'forbidden')) throw error;
            this.takesBatches = false;
            return first();
          })
        : first());
      return answers.map((one, at) => (one instanceof Error ? one : keep(queries[at] as CallerQuery, one)));
    });
  }

  /** While it is retained, the feed keeps it true even if the cache has no room for it. */
  retain(leased: LeasedFacts): void {
    const holders = this.#tracked.get(leased);
    if (holders !== undefined) this.#tracked.set(leased, holders + 1);
  }

  release(leased: LeasedFacts): void {
    const holders = this.#tracked.get(leased) ?? 0;
    if (holders > 1) this.#tracked.set(leased, holders - 1);
    else this.#untrack(leased);
  }

  /** Whether the feed keeps it true. */
  isKept(leased: LeasedFacts): boolean {
    return this.#tracked.has(leased) && this.#isCovered(leased);
  }

  isGood(leased: LeasedFacts): boolean {
    return this.isKept(leased) || (this.clock.monotonic() < leased.leaseUntil && !this.#isOvertaken(leased));
  }

  /** When the last lease that covers it ends, unless the feed renews it. No confirmation stops waiting before then. */
  leaseEndOf(leased: LeasedFacts): number {
    const covered = this.#tracked.has(leased) ? this.#feedLeaseEndOf(leased) : leased.coveredUntil;
    const apart = leased.facts.apart_from_rights;
    const end = Math.max(covered, apart ? leased.askedAt + apart.lease_ms : leased.leaseUntil);
    // Nobody need wait for a name that this process has given up.
    return leased.follower === this.#follower
      ? end
      : Math.min(end, this.#renamedAt + LIMITS.openCallReviewMs);
  }

  get #name(): string | undefined {
    return this.#closing.signal.aborted ? undefined : this.#follower;
  }

  /** Call it just before asking, since the answers' leases count from then. */
  #keeping(): (query: CallerQuery, facts: NodeFacts) => LeasedFacts {
    const [askedAt, follower] = [this.clock.monotonic(), this.#follower];
    return (query, facts) => {
      const [until, leaseUntil] = [
        askedAt + facts.valid_for_ms,
        askedAt + (facts.lease_ms ?? ASSUMED_LEASE_MS),
      ];
      const leased = {
        key: keyOf(query),
        query,
        follower,
        facts,
        askedAt,
        until,
        leaseUntil,
        coveredUntil: 0,
      };
      if (this.#closing.signal.aborted) return leased;
      if (facts.valid_for_ms > 0 && !this.#isOvertaken(leased)) {
        this.#tracked.set(leased, 1);
        this.#facts.set(leased.key, leased);
      }
      this.#follow(facts);
      return leased;
    };
  }

  #untrack(leased: LeasedFacts): void {
    if (this.#tracked.delete(leased)) leased.coveredUntil = this.#feedLeaseEndOf(leased);
  }

  #feedLeaseEndOf({ facts }: LeasedFacts): number {
    let end = Number.POSITIVE_INFINITY;
    for (const { org } of facts.depends) end = Math.min(end, this.#streams.get(org)?.leaseUntil ?? 0);
    return end;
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

  #isCovered(leased: LeasedFacts): boolean {
    return this.clock.monotonic() < Math.min(leased.until, this.#feedLeaseEndOf(leased));
  }

  /** Starts following each organisation that is new. */
  #follow({ depends }: CallerFacts): void {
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
  async #firstLease({ depends }: CallerFacts): Promise<void> {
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
    const body = { follower: this.#follower, cursors, wait_ms, behind };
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

    const forgotten = isBehindUs ? [...this.#tracked.keys()] : this.#changedBy(asked, streams);
    for (const leased of forgotten) {
      this.#untrack(leased);
      if (this.#facts.peek(leased.key) === leased) this.#facts.delete(leased.key);
    }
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
    this.#follower = crypto.randomUUID();
    this.#promised.clear();
    // This answer's leases were given to the old name.
    for (const stream of Object.values(answer)) Object.assign(stream, { changed: null, lease_ms: 0 });
    this.#renamedAt = this.clock.monotonic();
  }

  #changedBy(asked: readonly [string, FeedState][], streams: GatewayFeed['streams']): LeasedFacts[] {
    const changes = new Map(
      asked.map(([org]) => [org, streams[org]?.changed ? new Set(streams[org].changed) : null]),
    );
    if ([...changes.values()].every((keys) => keys?.size === 0)) return [];
    const isChanged = ({ org, key }: CallerFacts['depends'][number]): boolean => {
      const keys = changes.get(org);
      return keys === null || keys?.has(key) === true;
    };
    return [...this.#tracked.keys()].filter(({ facts }) => facts.depends.some(isChanged));
  }
}

function keyOf({
  agent_id,
  token_id = '',
  token = '',
  consent_id = '',
  facts_key = '',
}: CallerQuery): string {
  return `${agent_id}\n${token_id}\n${consent_id}\n${facts_key}\n${token}`;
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
