import { LRUCache } from 'lru-cache';
import type { Requester } from '../client/requester.js';
import type { Basis } from '../core/access/basis.js';
import type { CallerQuery } from '../core/access/credential.js';
import type { Term } from '../core/access/terms.js';
import { hasCode } from '../core/errors.js';
import { LIMITS, SECOND } from '../core/limits.js';
import { type Clock, withDeadline } from '../core/time/clock.js';
import { bytesOf, FactsRequests, type NodeFacts } from './facts-requests.js';
import { type FactsTest, FeedFollower, type FeedListener } from './feed-follower.js';
import type { LeasedFacts } from './leased-facts.js';

/** For a node of release 1, whose facts name no lease. */
const ASSUMED_LEASE_MS = SECOND;

/** What a node has said about callers, kept true by its gateway feed and used only under that feed's leases. */
export class GatewayCache {
  /** The facts that the feed keeps true, each with a count of what holds it: the cache below, and open calls. */
  readonly #tracked = new Map<LeasedFacts, number>();
  readonly #facts = new LRUCache<string, LeasedFacts>({
    maxSize: LIMITS.gatewayCacheBytes,
    sizeCalculation: ({ facts }, key) => bytesOf(facts) + 2 * key.length,
    dispose: (leased) => this.release(leased),
  });
  readonly #requests: FactsRequests;
  readonly #feed: FeedFollower;

  constructor(
    requester: Requester,
    private readonly clock: Clock,
    listener: () => FeedListener,
    honours: Term[] = [],
  ) {
    this.#requests = new FactsRequests(requester, honours);
    this.#feed = new FeedFollower(requester, clock, listener, (isChanged) => this.#forget(isChanged));
  }

  get isFollowing(): boolean {
    return this.#feed.isFollowing;
  }

  get takesBatches(): boolean {
    return this.#feed.takesBatches;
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
    await this.#feed.firstLease(leased.facts);
    basis.restOn(() => this.isGood(leased));
    return leased;
  }

  /** From the node, for the first of `queries` at least. Use each answer only while it `isGood`. */
  reread(queries: CallerQuery[]): Promise<(LeasedFacts | Error)[]> {
    const keep = this.#keeping();
    // The node may wait that long for a partner. After that, the request is taken for lost.
    return withDeadline(this.clock, LIMITS.peerRequestMs + SECOND, this.#feed.closing, async (signal) => {
      const first = async (): Promise<NodeFacts[]> => [
        await this.#requests.one(queries[0] as CallerQuery, this.#name, { signal }),
      ];
      // Even one caller goes as a batch, since a busy node serves those first, and a confirmation is waiting.
      const answers = await (this.takesBatches
        ? this.#requests.many(queries, this.#name, signal).catch((error) => {
            // A replica of an earlier release.
            if (!hasCode(error, 'route_not_found', 'unauthorized', 'forbidden')) throw error;
            this.#feed.takesBatches = false;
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
    return (
      this.isKept(leased) || (this.clock.monotonic() < leased.leaseUntil && !this.#feed.isOvertaken(leased))
    );
  }

  /** When the last lease that covers it ends, unless the feed renews it. No confirmation stops waiting before then. */
  leaseEndOf(leased: LeasedFacts): number {
    const covered = this.#tracked.has(leased) ? this.#feed.leaseEndOf(leased) : leased.coveredUntil;
    const apart = leased.facts.apart_from_rights;
    const end = Math.max(covered, apart ? leased.askedAt + apart.lease_ms : leased.leaseUntil);
    return Math.min(end, this.#feed.nameEndOf(leased));
  }

  async close(): Promise<void> {
    const closed = this.#feed.close();
    this.#facts.clear();
    await closed;
  }

  get #name(): string | undefined {
    return this.#feed.closing.aborted ? undefined : this.#feed.name;
  }

  /** Call it just before asking, since the answers' leases count from then. */
  #keeping(): (query: CallerQuery, facts: NodeFacts) => LeasedFacts {
    const [askedAt, follower] = [this.clock.monotonic(), this.#feed.name];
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
      if (this.#feed.closing.aborted) return leased;
      if (facts.valid_for_ms > 0 && !this.#feed.isOvertaken(leased)) {
        this.#tracked.set(leased, 1);
        this.#facts.set(leased.key, leased);
      }
      this.#feed.follow(facts);
      return leased;
    };
  }

  #forget(isChanged: FactsTest): LeasedFacts[] {
    const forgotten = [...this.#tracked.keys()].filter(isChanged);
    for (const leased of forgotten) {
      this.#untrack(leased);
      if (this.#facts.peek(leased.key) === leased) this.#facts.delete(leased.key);
    }
    return forgotten;
  }

  #untrack(leased: LeasedFacts): void {
    if (this.#tracked.delete(leased)) leased.coveredUntil = this.#feed.leaseEndOf(leased);
  }

  #isCovered(leased: LeasedFacts): boolean {
    return this.clock.monotonic() < Math.min(leased.until, this.#feed.leaseEndOf(leased));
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
