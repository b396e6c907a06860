import { LRUCache } from 'lru-cache';
import type { Facets } from '../core/agent/filter.js';
import { nextDeadline } from '../core/agent/lifecycle.js';
import { viewOf } from '../core/agent/view.js';
import type { AgentView } from '../core/api/replies.js';
import { JsonText, weightOf } from '../core/encoding/json.js';
import { LIMITS } from '../core/limits.js';
import { writesOf } from '../core/log/entry.js';
import type { Agent } from '../core/records.js';
import type { Versioned } from '../store/notes.js';
import type { Context } from './context.js';
import type { Heartbeats, Liveness } from './heartbeats.js';
import type { Observer } from './observer.js';

interface ListedFacets extends Facets {
  id: string;
  /** What it counts for, in the size of a page. */
  bytes: number;
}

export type Listed = CachedReply & { listing: ListedFacets };

function sizeOf({ text, listing }: CachedReply): number {
  const size = 200 + Buffer.byteLength(text);
  if (!listing) return size;
  const { capabilities, tags, tools = [], models = [] } = listing;
  return [capabilities, tags, tools, models].flat().reduce((sum, item) => sum + 32 + item.length, size + 300);
}

/** It holds while the wall clock is from `from` up to `until`: time alone passes deadlines, and makes agents stale. */
class CachedReply extends JsonText<AgentView> {
  constructor(
    text: string,
    readonly from: number,
    readonly until: number,
    /** Only once it has been on a page, since this takes room. */
    readonly listing?: ListedFacets,
  ) {
    super(text);
  }
}

/**
 * Agents' views as JSON, for the request that is made most. A reply is kept only if no change slipped
 * by while it was made, and is dropped before the writer of a change is answered.
 */
export class ReplyCache {
  readonly #held = new LRUCache<string, CachedReply>({
    maxSize: LIMITS.cachedRepliesBytes,
    sizeCalculation: sizeOf,
  });

  constructor(
    private readonly context: Context,
    private readonly observer: Observer,
    private readonly heartbeats: Heartbeats,
  ) {
    context.log.subscribe((entry) => {
      for (const { id } of writesOf(entry, 'agent')) this.#held.delete(id);
    });
    heartbeats.lastSeen.subscribe((agentId) =>
      agentId === undefined ? this.#held.clear() : this.#held.delete(agentId),
    );
  }

  /** Undefined if the answer takes a read of the store, or a deadline must be logged first. */
  get(agentId: string): JsonText<AgentView> | undefined {
    const { clock, log } = this.context;
    const held = this.#held.get(agentId);
    const now = clock.now();
    if (!held || now < held.from || now >= held.until) return this.#make(agentId, now);
    log.records.reads.hit += 1;
    return held;
  }

  #make(agentId: string, now: number): CachedReply | undefined {
    const agent = this.observer.peek(agentId);
    const liveness = agent && this.heartbeats.peek(agent);
    if (!agent || !liveness) return undefined;
    const until = this.#endOf(agent, liveness, now);
    const reply = new CachedReply(JSON.stringify(viewOf(agent, this.context.org, liveness)), now, until);
    this.#held.set(agentId, reply);
    return reply;
  }

  /** The agent as a page needs it, if that is in memory. */
  listed(agentId: string, now: number): Listed | undefined {
    const held = this.#held.get(agentId);
    return held?.listing && now >= held.from && now < held.until ? (held as Listed) : undefined;
  }

  /** The same from a record, which was read from the store once the log had `size` entries. */
  async list({ value: agent, version }: Versioned<Agent>, size: number): Promise<Listed> {
    const { clock, org, writes } = this.context;
    const id = agent.agent_id;
    const read = await this.heartbeats.liveness(agent);
    const now = clock.now();
    const current = this.heartbeats.peek(agent);
    const liveness = current ?? read;
    const view = viewOf(agent, org, liveness);
    const text = JSON.stringify(view);
    const { capabilities, status, owner, stale, tags, tools, models } = view;
    const bytes = Math.max(Buffer.byteLength(text), weightOf(text));
    const listing = { id, bytes, capabilities, status, owner, stale, tags, tools, models };
    const reply = new CachedReply(text, now, this.#endOf(agent, liveness, now), listing);
    // A change during the wait found nothing here to drop.
    if (current && version < size && !writes.since(size, 'agent', id)) this.#held.set(id, reply);
    return reply as Listed;
  }

  #endOf(agent: Agent, { last_seen }: Liveness, now: number): number {
    const staleAt = last_seen ? Date.parse(last_seen) + this.heartbeats.staleAfterMs : 0;
    return Math.min(nextDeadline(agent)?.at ?? Infinity, staleAt > now ? staleAt : Infinity);
  }
}
