/**
 * The index in the store: blocks that never change, and one table that names them. Any replica may save,
 * and one that lost a race learns of it from the table's version. None of it is in a backup.
 */
import { LRUCache } from 'lru-cache';
import { LIMITS } from '../../core/limits.js';
import type { NoteWrite, Store } from '../../store/store.js';
import { Block } from './block.js';
import { EMPTY } from './build.js';
import type { Saved } from './range.js';

/** Its number changes with the form of a block or of an agent's terms. The index is then built anew. */
export const INDEX_KIND = 'derived:index-2';
const EARLIER_KINDS = ['derived:index-1'];
const TABLE = 'table';

export interface Table {
  /** Every change in this many entries of the log is in the blocks. */
  size: number;
  ranges: Saved[];
  /** Undefined until it is first saved. */
  version: number | undefined;
}

export const FIRST_TABLE: Table = {
  size: 0,
  ranges: [{ first: '', key: null, size: 0 }],
  version: undefined,
};

export class Storage {
  readonly #blocks = new LRUCache<string, Block>({
    maxSize: LIMITS.cachedIndexBytes,
    sizeCalculation: (block) => block.bytes,
  });

  constructor(private readonly store: Store) {}

  /** On a shared store it is left, since a replica of the earlier release may be answering from it. */
  async dropEarlierIndex(): Promise<void> {
    if (this.store.shared) return;
    for (const kind of EARLIER_KINDS) {
      const table = await this.store.get(kind, TABLE);
      if (!table) continue;
      const { ranges }: Table = JSON.parse(table.json);
      const drop = (id: string, expected: number): NoteWrite => ({
        kind,
        id,
        json: null,
        due: null,
        expected,
      });
      const blocks = ranges.flatMap(({ key }) => (key === null ? [] : drop(key, 1)));
      await this.store.putNotes([drop(TABLE, table.version), ...blocks]);
    }
  }

  async table(): Promise<Table> {
    const stored = await this.store.get(INDEX_KIND, TABLE);
    return stored ? { ...JSON.parse(stored.json), version: stored.version } : FIRST_TABLE;
  }

  /** Undefined if a later save has replaced it. */
  async block(key: string | null): Promise<Block | undefined> {
    const held = key === null ? EMPTY : this.#blocks.get(key);
    if (held || key === null) return held;
    const stored = await this.store.get(INDEX_KIND, key);
    if (!stored) return undefined;
    const block = Block.parse(stored.json);
    this.#blocks.set(key, block);
    return block;
  }

  /** Replaces `before` whole, or returns undefined if it is no longer the one in the store. */
  async save(
    before: Table,
    after: Omit<Table, 'version'>,
    blocks: ReadonlyMap<string, Block>,
  ): Promise<Table | undefined> {
    const write = (id: string, value: object | null, expected?: number): NoteWrite => ({
      kind: INDEX_KIND,
      id,
      json: value && JSON.stringify(value),
      due: null,
      expected,
    });
    const kept = new Set(after.ranges.map(({ key }) => key));
    const dropped = before.ranges.flatMap(({ key }) => (key === null || kept.has(key) ? [] : [key]));
    const writes = [
      write(TABLE, after, before.version),
      ...dropped.map((key) => write(key, null, 1)),
      ...Array.from(blocks, ([key, block]) => write(key, block)),
    ];
    if (!(await this.store.putNotes(writes))) return undefined;
    for (const key of dropped) this.#blocks.delete(key);
    for (const [key, block] of blocks) this.#blocks.set(key, block);
    return { ...after, version: (before.version ?? 0) + 1 };
  }
}
