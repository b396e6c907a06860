import { LRUCache } from 'lru-cache';
import { LIMITS } from '../core/limits.js';
import { atMost } from '../core/time/clock.js';
import { Notes } from '../store/notes.js';
import type { Context } from './context.js';

const KIND = 'note:sighting';

export interface LastHeartbeat {
  /** By the node's clock. */
  at: number;
  /** The newest timestamp that the agent has signed. */
  signed_at: number;
  /** Whether its silence since then has been dealt with. */
  swept: boolean;
}

interface CachedHeartbeat {
  /** What the store last said. It stands in while the store says nothing. */
  heartbeat: LastHeartbeat | null;
  /** The generation in which that was read, or undefined if a write has outdated it. */
  generation: number | undefined;
  /** The read under way, which lookups share. */
  reading?: Promise<void>;
}

/**
 * When each agent was last heard from, kept in memory until it is written again. Another replica's write
 * is heard of a moment late, which is safe because no access decision rests on a heartbeat.
 */
export class LastSeen {
  readonly notes: Notes<LastHeartbeat>;
  readonly #held = new LRUCache<string, CachedHeartbeat>({
    maxSize: LIMITS.rememberedLastSeen,
    sizeCalculation: () => 1,
  });
  /** Rises when writes may have gone unheard. */
  #generation = 0;
  readonly #subscribers: ((agentId?: string) => void)[] = [];

  constructor(private readonly context: Context) {
    this.notes = new Notes<LastHeartbeat>(context.store, KIND, ({ at, swept }) => (swept ? null : at));
    context.store.watch(KIND, (agentId) => this.#outdate(agentId), { appends: false });
  }

  /** `subscriber` gets the ID of each agent whose heartbeat is written, or nothing when any may have been. */
  subscribe(subscriber: (agentId?: string) => void): void {
    this.#subscribers.push(subscriber);
  }

  /** Null if the agent was never heard from, and undefined if that takes a read. */
  peek(agentId: string): LastHeartbeat | null | undefined {
    const held = this.#held.get(agentId);
    return held?.generation === this.#generation ? held.heartbeat : undefined;
  }

  /** A lookup does not wait for a database that is electing a primary. */
  async read(agentId: string): Promise<LastHeartbeat | null> {
    const { store, replica, clock } = this.context;
    const held = this.#held.get(agentId) ?? { heartbeat: null, generation: undefined };
    if (replica.isCutOff) return held.heartbeat;
    this.#held.set(agentId, held);
    held.reading ??= this.#fill(agentId, held).finally(() => (held.reading = undefined));
    await (store.shared ? atMost(clock, LIMITS.lastSeenWaitMs, held.reading) : held.reading);
    return held.heartbeat;
  }

  /** A write during the read puts another object in the place of `held`, so the result is not kept. */
  async #fill(agentId: string, held: CachedHeartbeat): Promise<void> {
    const generation = this.#generation;
    held.heartbeat = (await this.notes.get(agentId)) ?? null;
    held.generation = generation;
  }

  update(
    agentId: string,
    change: Parameters<Notes<LastHeartbeat>['update']>[1],
  ): Promise<LastHeartbeat | undefined> {
    return this.notes.update(agentId, change).finally(() => this.#outdate(agentId));
  }

  #outdate(agentId: string | undefined): void {
    const held = agentId && this.#held.peek(agentId);
    if (agentId === undefined) this.#generation += 1;
    else if (held) this.#held.set(agentId, { heartbeat: held.heartbeat, generation: undefined });
    for (const subscriber of this.#subscribers) subscriber(agentId);
  }
}
