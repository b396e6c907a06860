import { LRUCache } from 'lru-cache';
import { nextDeadline } from '../core/agent/lifecycle.js';
import { viewOf } from '../core/agent/view.js';
import type { AgentView } from '../core/api/replies.js';
import { JsonText } from '../core/encoding/json.js';
import { LIMITS } from '../core/limits.js';
import { writesOf } from '../core/log/entry.js';
import type { Context } from './context.js';
import type { Heartbeats } from './heartbeats.js';
import type { Observer } from './observer.js';

/** It holds while the wall clock is from `from` up to `until`: time alone passes deadlines, and makes agents stale. */
class Reply extends JsonText<AgentView> {
  constructor(
    text: string,
    readonly from: number,
    readonly until: number,
  ) {
    super(text);
  }
}

/**
 * Agents' views as JSON, for the request that is made most. A reply is made only from what is in memory,
 * with no wait in which a change could slip by, and is dropped before the writer of a change is answered.
 */
export class ReplyCache {
  readonly #held = new LRUCache<string, Reply>({
    maxSize: LIMITS.cachedRepliesBytes,
    sizeCalculation: ({ text }) => 200 + Buffer.byteLength(text),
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

  #make(agentId: string, now: number): Reply | undefined {
    const agent = this.observer.peek(agentId);
    const liveness = agent && this.heartbeats.peek(agent);
    if (!agent || !liveness) return undefined;
    const staleAt = liveness.last_seen ? Date.parse(liveness.last_seen) + this.heartbeats.staleAfterMs : 0;
    const until = Math.min(nextDeadline(agent)?.at ?? Infinity, staleAt > now ? staleAt : Infinity);
    const reply = new Reply(JSON.stringify(viewOf(agent, this.context.org, liveness)), now, until);
    this.#held.set(agentId, reply);
    return reply;
  }
}
