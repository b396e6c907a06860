/**
 * The index of agents. It is derived from the log, which it follows, so a commit writes nothing for it.
 * A first build, a restart after a kill and a search after a change all take one path: read on from
 * where it had got to. It only narrows a search: the record, read afterwards, has the last word.
 */
import { damagedStore, messageOf, RegistryError } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import { writesOf } from '../../core/log/entry.js';
import type { Logger } from '../../core/ports/logger.js';
import type { Agent } from '../../core/records.js';
import { atMost, type Clock, sleep } from '../../core/time/clock.js';
import type { AuditLog } from '../../log/log.js';
import type { Versioned } from '../../store/notes.js';
import { Pacer } from '../../store/pacer.js';
import type { Store } from '../../store/store.js';
import { indexTermsOf } from '../terms.js';
import { indexed } from './build.js';
import type { BlockPart, Groups, IdRange, IndexChange } from './range.js';
import { Ranges } from './ranges.js';
import { Storage } from './storage.js';

export class AgentIndex {
  /** Grows whenever the index changes. */
  revision = 0;
  readonly #storage: Storage;
  readonly #ranges: Ranges;
  /** Shared, so that searches which arrive together do not make one long turn. */
  readonly #pacer = new Pacer();
  /** The log never waits for the index. Following and saving have longer slices, so that writes do not outrun them. */
  readonly #upkeep = new Pacer(LIMITS.indexSliceMs);
  /** How many entries have been read. */
  #size = 0;
  #savedRevision = 0;
  /** After a save has failed, the next waits for this revision. */
  #retryAt = 0;
  #queue: Promise<unknown> = Promise.resolve();
  #following: Promise<void> | undefined;
  #closed = false;

  private constructor(
    private readonly store: Store,
    private readonly log: AuditLog,
    private readonly clock: Clock,
    private readonly logger: Logger,
  ) {
    this.#storage = new Storage(store);
    this.#ranges = new Ranges(this.#storage, this.#upkeep, (size) => log.catchUp(size));
  }

  static async open(store: Store, log: AuditLog, clock: Clock, logger: Logger): Promise<AgentIndex> {
    const index = new AgentIndex(store, log, clock, logger);
    await index.#ranges.reload();
    index.#size = index.#ranges.savedSize;
    return index;
  }

  /** Call before a search. Resolves once the index shows every entry that this process has seen. */
  async catchUp(): Promise<void> {
    const { size } = this.log;
    const work = this.#reach(size);
    if (this.#isBuilding) {
      await atMost(this.clock, LIMITS.indexWaitMs, work);
      if (this.#size < size) {
        const detail = `The search index is being built, and is ${this.#percent}% done. Try again.`;
        throw new RegistryError('unavailable', detail, { retry_after: 5 });
      }
    }
    await work;
  }

  /** Each range's parts in turn, from the one that holds `from`. */
  async *ranges(from = ''): AsyncGenerator<BlockPart[]> {
    for (let next: string | undefined = from; next !== undefined; ) {
      const range: IdRange = this.#ranges.of(next);
      const block = await this.#storage.block(range.saved.key);
      if (!block) {
        await this.#exclusively(() => this.#ranges.reload(range));
        this.revision += 1;
        continue;
      }
      await this.#pacer.pace();
      yield range.parts(block);
      next = range.end;
    }
  }

  /** The agents after the ID `after` that match, in order of ID. */
  scan(groups: Groups, after = ''): AsyncGenerator<Versioned<Agent> & { id: string }> {
    const { records } = this.log;
    return groups.length > 0
      ? records.each('agent', this.#ids(groups, after))
      : records.scan('agent', { after });
  }

  async *#ids(groups: Groups, after: string): AsyncGenerator<string> {
    for await (const ids of this.idsByRange(groups, after)) yield* ids;
  }

  /** The IDs after `after` that match, in order, a range's at a time. */
  async *idsByRange(groups: Groups, after: string): AsyncGenerator<string[]> {
    await this.catchUp();
    for await (const parts of this.ranges(after))
      yield parts
        .flatMap((part) => part.ids(groups))
        .filter((id) => id > after)
        .sort();
  }

  /** How many agents match each of `searches`. */
  async count(searches: readonly Groups[]): Promise<number[]> {
    await this.catchUp();
    let counts = searches.map(() => 0);
    for await (const parts of this.ranges())
      for (const part of parts)
        counts = searches.map(
          (groups, at) =>
            (counts[at] as number) + (part.select(groups)?.reduce((sum, one) => sum + one, 0) ?? 0),
        );
    return counts;
  }

  /** Replaces an agent's terms with ones that the log alone does not give, if it has not been written meanwhile. */
  async amend(change: IndexChange, isCurrent: () => boolean): Promise<void> {
    await this.#exclusively(async () => {
      if (!isCurrent() || change.version >= this.#size || this.#ranges.of(change.id).saved.size > this.#size)
        return;
      this.revision += 1;
      await this.#makeRoom(this.#ranges.add(change));
    });
  }

  /** Follows the log until `signal` aborts. It catches up before each save, so that a search has little to wait for. */
  async run(signal: AbortSignal): Promise<void> {
    await this.#storage.dropEarlierIndex().catch((error) => this.#warn(error));
    while (!signal.aborted) {
      const { revision } = this;
      await this.#reach(this.log.size, signal).catch((error) => this.#warn(error));
      const maySave = this.revision >= this.#retryAt;
      if (maySave && this.#size - this.#ranges.savedSize > LIMITS.unsavedEntries) {
        await this.#exclusively(() => this.#save(this.#ranges.changed[0])).catch((error) =>
          this.#warn(error),
        );
        continue;
      }
      if (maySave && revision === this.revision) await this.#saveIfWorthwhile();
      await sleep(this.clock, LIMITS.sweepMs, signal);
    }
  }

  async close(): Promise<void> {
    this.#closed = true;
    await this.#queue;
    // A shared store may be what the node is stopping over, and other replicas will save to it.
    if (!this.store.shared) await this.#saveIfWorthwhile();
  }

  get #isBuilding(): boolean {
    return this.log.size - this.#size > LIMITS.unsavedEntries;
  }

  get #percent(): number {
    return Math.floor((100 * this.#size) / this.log.size);
  }

  async #reach(size: number, signal?: AbortSignal): Promise<void> {
    while (this.#size < size && !signal?.aborted) {
      if (this.#closed) throw new RegistryError('unavailable', 'The registry is closed.');
      this.#following ??= this.#exclusively(() => this.#follow()).finally(() => {
        this.#following = undefined;
      });
      await this.#following;
    }
  }

  /** Reads some more of the log. */
  async #follow(): Promise<void> {
    const [wasBuilding, percent] = [this.#isBuilding, this.#percent];
    this.#size = Math.max(this.#size, this.#ranges.savedSize);
    const end = Math.min(this.log.size, this.#size + LIMITS.indexStepEntries);
    for await (const entry of this.log.entries(this.#size - 1, undefined, end)) {
      const [write] = writesOf(entry, 'agent');
      const isNew = write && entry.seq >= this.#ranges.of(write.id).saved.size;
      const change = isNew && (await changeOf(write.value, entry.seq, this.#upkeep));
      const range = change ? this.#ranges.add(change) : undefined;
      this.#size = entry.seq + 1;
      this.revision += 1;
      await this.#makeRoom(range);
      if (this.#closed) return;
    }
    if (this.#size < end) throw damagedStore(`Entry ${this.#size} is missing`);
    if (wasBuilding && this.#percent > percent)
      this.logger.info({ percent: this.#percent, entries: this.#size }, 'building the search index');
  }

  /** Keeps memory bounded. It saves one range at a time, because searches wait meanwhile. */
  async #makeRoom(range: IdRange | undefined): Promise<void> {
    const { unsavedBytes } = this.#ranges;
    const isFull = unsavedBytes > LIMITS.unsavedIndexBytes;
    if (!isFull && (range?.unsavedBytes ?? 0) <= LIMITS.indexBlockBytes) return;
    const mustSave = unsavedBytes > 2 * LIMITS.unsavedIndexBytes;
    if (this.revision < this.#retryAt && !mustSave) return;
    try {
      await this.#save(isFull ? this.#ranges.changed[0] : range);
    } catch (error) {
      // On a full disk, searches go on from memory.
      if (mustSave) throw error;
      this.#warn(error);
    }
  }

  async #saveIfWorthwhile(): Promise<void> {
    if (this.revision - this.#savedRevision < LIMITS.indexStepEntries) return;
    await this.#exclusively(() => this.#saveAll()).catch((error) => this.#warn(error));
  }

  async #saveAll(): Promise<void> {
    const { changed } = this.#ranges;
    for (const range of changed.length > 0 ? changed : [undefined]) if (!(await this.#save(range))) return;
    this.#savedRevision = this.revision;
  }

  async #save(range: IdRange | undefined): Promise<boolean> {
    const isSaved = await this.#ranges.save(range, this.#size);
    // Another replica is at the same work, and what it saved has no vectors of ours.
    if (!isSaved) this.revision += 1;
    return isSaved;
  }

  #warn(error: unknown): void {
    this.#retryAt = this.revision + LIMITS.indexStepEntries;
    this.logger.warn({ error: messageOf(error) }, 'the search index could not be read or saved');
  }

  #exclusively<T>(work: () => Promise<T>): Promise<T> {
    const done = this.#queue.then(work);
    this.#queue = done.catch(() => {});
    return done;
  }
}

export async function changeOf(
  agent: Agent,
  version: number,
  pacer: Pacer,
  vector?: { term: string; signs: Uint8Array },
): Promise<IndexChange> {
  const terms = await indexTermsOf(agent, pacer);
  if (vector) terms.set(vector.term, 1);
  await pacer.pace();
  return { ...indexed(agent.agent_id, terms, vector?.signs), version };
}
