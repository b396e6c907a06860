/** The index as one process holds it: the saved ranges, and the changes that it has read since. */
import { RegistryError } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import type { Pacer } from '../../store/pacer.js';
import type { Block } from './block.js';
import { blockOf, halves, merge } from './build.js';
import { IdRange, type IndexChange } from './range.js';
import { FIRST_TABLE, type Storage, type Table } from './storage.js';

/** Its owner lets one call of `add`, `save` or `reload` run at a time. */
export class Ranges {
  unsavedBytes = 0;
  #table = FIRST_TABLE;
  #ranges = FIRST_TABLE.ranges.map((saved) => new IdRange(saved, undefined));

  /** `reach` takes in the log up to a size that another replica has seen. */
  constructor(
    private readonly storage: Storage,
    private readonly pacer: Pacer,
    private readonly reach: (size: number) => Promise<void>,
  ) {}

  /** Where a replay of the log begins. */
  get savedSize(): number {
    return this.#table.size;
  }

  /** Oldest first, so that even a save which is cut short shortens the next replay. */
  get changed(): IdRange[] {
    const changed = this.#ranges.filter(({ changes }) => changes.size > 0);
    return changed.sort((a, b) => a.oldestUnsaved - b.oldestUnsaved);
  }

  of(id: string): IdRange {
    let [low, high] = [0, this.#ranges.length - 1];
    while (low < high) {
      const middle = (low + high + 1) >> 1;
      if ((this.#ranges[middle] as IdRange).saved.first <= id) low = middle;
      else high = middle - 1;
    }
    return this.#ranges[low] as IdRange;
  }

  add(change: IndexChange): IdRange {
    const range = this.of(change.id);
    this.unsavedBytes += range.add(change);
    return range;
  }

  /** Takes up what other replicas have saved. With `lacking`, that range's block was not in the store. */
  async reload(lacking?: IdRange): Promise<void> {
    const table = await this.storage.table();
    if (lacking && table.ranges.some(({ key }) => key === lacking.saved.key)) {
      throw new RegistryError(
        'invalid_data',
        'A block of the search index is missing. Back the node up and restore it, which builds the index anew.',
      );
    }
    await this.reach(table.ranges.reduce((most, { size }) => Math.max(most, size), table.size));
    this.#adopt(table);
  }

  /**
   * Saves `range` as the log has it at `size` entries, or with no range only how far the log has been read.
   * False if another replica saved first; its work is then taken up.
   */
  async save(range: IdRange | undefined, size: number): Promise<boolean> {
    const blocks = range ? await this.#blocksOf(range) : [];
    const before = this.#table;
    const keyed = new Map(blocks?.map((block, at) => [`${before.version ?? 0}.${at}`, block]));
    const ranges = before.ranges.flatMap((saved) =>
      saved.first === range?.saved.first
        ? Array.from(keyed, ([key, { ids }], at) => ({
            first: at === 0 ? saved.first : ids.at(0),
            key,
            size,
          }))
        : saved,
    );
    const unsaved = this.#ranges.filter((other) => other !== range).map(({ oldestUnsaved }) => oldestUnsaved);
    const after = { size: Math.max(before.size, Math.min(size, ...unsaved)), ranges };
    const table = blocks && (await this.storage.save(before, after, keyed));
    if (table) this.#adopt(table);
    else await this.reload(blocks ? undefined : range);
    return table !== undefined;
  }

  async #blocksOf({ saved, changes }: IdRange): Promise<Block[] | undefined> {
    const older = await this.storage.block(saved.key);
    if (!older) return undefined;
    await this.pacer.pace();
    const newer = blockOf(changes.values());
    await this.pacer.pace();
    return split(merge(older, newer), this.pacer);
  }

  /** A range that was saved is replaced and not edited, so a search that is reading it is not disturbed. */
  #adopt(table: Table): void {
    const earlier = new Map(this.#ranges.map((range) => [range.saved.key, range]));
    this.#table = table;
    this.#ranges = table.ranges.map((saved, at) => {
      const same = earlier.get(saved.key);
      earlier.delete(saved.key);
      return same ?? new IdRange(saved, table.ranges[at + 1]?.first);
    });
    for (const { changes, unsavedBytes } of earlier.values()) {
      this.unsavedBytes -= unsavedBytes;
      for (const change of changes.values())
        if (change.version >= this.of(change.id).saved.size) this.add(change);
    }
  }
}

async function split(block: Block, pacer: Pacer): Promise<Block[]> {
  await pacer.pace();
  if (block.bytes <= LIMITS.indexBlockBytes || block.size === 1) return [block];
  const blocks: Block[] = [];
  for (const half of halves(block)) blocks.push(...(await split(half, pacer)));
  return blocks;
}
