import { LRUCache } from 'lru-cache';
import type { TokenState } from '../../core/delegation/chain.js';
import type { Shared } from '../../core/federation/shared.js';
import { LIMITS } from '../../core/limits.js';
import type { ConsentStanding } from '../../core/people/standing.js';
import { type Clock, Notifier } from '../../core/time/clock.js';

/** A stretch of the lease clock's time, from when the question was sent. */
export interface Lease {
  from: number;
  until: number;
}

/** What a partner said about one ID. */
export interface Fact {
  /** Null if it has no such agent, or hides it. */
  agent: Shared | null;
  /** In a fact about a delegation token, in place of `agent`. */
  tokenState?: TokenState | null;
  /** In a fact about a consent. The standing is null if the partner knows of none, or hides it. */
  consent?: { standing: ConsentStanding | null; askedAt: number };
  /** The size of the partner's log when this was true. */
  size: number;
  lease: Lease;
  /** When a deadline of the agent's passes, on the lease clock. No lease outlasts it. */
  changesAt: number;
}

/** Everything held about one partner. Forgetting the partner replaces this object, which disowns its facts. */
export interface PeerCache {
  org: string;
  /** Facts older than this log size are void: the feed did not report what happened before it. */
  floor: number;
  /** How far the feed has been applied, and the lease that it last gave to every fact. */
  feed: { cursor: number; lease: Lease } | undefined;
  watches: Set<Watch>;
  /** What the last answers of the feed changed, oldest first, for this node's own gateways. */
  recent: { from: number; to: number; keys: string[] }[];
}

/** Collects the feed's changes while a question is out, so that its answer cannot undo them. */
export interface Watch {
  readonly link: PeerCache;
  readonly only: string | undefined;
  readonly changes: Map<string, Fact>;
}

const FACT_OVERHEAD = 400;

/** Partners' answers, found and not found. Nothing leaves it unless a lease covers it at that moment. */
export class Cache {
  /** Notifies when a feed has moved, or a partner is forgotten. */
  readonly changed = new Notifier();
  readonly #peers = new Map<string, PeerCache>();
  readonly #facts = new LRUCache<string, { link: PeerCache; fact: Fact }>({
    maxSize: LIMITS.cachedAgentsBytes,
    // The fact, and the reply that is kept beside it, take about four times the room of its text.
    sizeCalculation: ({ fact }, name) =>
      FACT_OVERHEAD +
      name.length +
      4 * JSON.stringify(fact.agent ?? fact.tokenState ?? fact.consent ?? null).length,
  });

  constructor(private readonly clock: Clock) {}

  get(org: string, id: string): Fact | undefined {
    const held = this.#facts.get(`${id}@${org}`);
    return held && this.#ifCovered(held.link, held.fact);
  }

  /** What was last heard of an agent, however long ago. It may describe or explain a refusal, and never admit. */
  lastHeard(org: string, id: string): Shared | undefined {
    return this.#facts.peek(`${id}@${org}`)?.fact.agent ?? undefined;
  }

  /** Watches one ID, or all of a partner's. Call it before asking, and `unwatch` afterwards. */
  watch(org: string, only?: string): Watch {
    const watch = { link: this.ofPeer(org), only, changes: new Map<string, Fact>() };
    watch.link.watches.add(watch);
    return watch;
  }

  unwatch(watch: Watch): void {
    watch.link.watches.delete(watch);
  }

  /** The newer of `fact` and what the feed has said since the watch began, if a lease covers it now. */
  current({ link, changes }: Watch, id: string, fact: Fact): Fact | undefined {
    const change = changes.get(id);
    return this.#ifCovered(link, change && change.size > fact.size ? change : fact);
  }

  /** Keeps an answer, unless the feed has overtaken it. */
  put(watch: Watch, id: string, fact: Fact): void {
    const change = watch.changes.get(id);
    this.#keepNewer(watch.link, id, fact);
    if (change && change.size > fact.size) this.#keepNewer(watch.link, id, change);
  }

  /** Applies one answer of the feed. `changes` are all that happened since the cursor, or null if that is unknown. */
  advance(link: PeerCache, cursor: number, changes: ReadonlyMap<string, Fact> | null, lease: Lease): void {
    if (!changes || !link.feed) link.floor = Math.max(link.floor, cursor);
    for (const [id, fact] of changes ?? []) {
      if (this.#facts.has(`${id}@${link.org}`)) this.#keepNewer(link, id, fact);
      for (const watch of link.watches) {
        if ((watch.only ?? id) === id) watch.changes.set(id, fact);
      }
    }
    const moved = cursor !== link.feed?.cursor;
    if (!changes || !link.feed) link.recent = [];
    else if (moved)
      link.recent = [
        ...link.recent.slice(1 - LIMITS.recentFeedBatches),
        { from: link.feed.cursor, to: cursor, keys: [...changes.keys()] },
      ];
    link.feed = { cursor, lease };
    if (moved) this.changed.notify();
  }

  forget(org: string): void {
    this.#peers.delete(org);
    this.changed.notify();
  }

  #keepNewer(link: PeerCache, id: string, fact: Fact): void {
    if (this.#peers.get(link.org) !== link) return;
    const name = `${id}@${link.org}`;
    const held = this.#facts.peek(name);
    if (held?.link !== link || held.fact.size <= fact.size) this.#facts.set(name, { link, fact });
  }

  /** The lease check. Every answer about a partner's agent passes through here. */
  #ifCovered(link: PeerCache, fact: Fact): Fact | undefined {
    if (this.#peers.get(link.org) !== link || fact.size < link.floor) return undefined;
    const { from, until } =
      link.feed && link.feed.lease.until > fact.lease.until ? link.feed.lease : fact.lease;
    const lease = { from, until: Math.min(until, fact.changesAt) };
    const { agent, tokenState, consent, size, changesAt } = fact;
    return this.clock.monotonic() < lease.until
      ? { agent, tokenState, consent, size, lease, changesAt }
      : undefined;
  }

  ofPeer(org: string): PeerCache {
    const link = this.#peers.get(org) ?? { org, floor: 0, feed: undefined, watches: new Set(), recent: [] };
    this.#peers.set(org, link);
    return link;
  }
}
