import { LRUCache } from 'lru-cache';
import { weightOf } from '../core/encoding/json.js';
import { LIMITS } from '../core/limits.js';
import type { Entry } from '../core/log/entry.js';
import type { RecordKind, Records } from '../core/records.js';
import type { Versioned } from '../store/notes.js';
import type { Store } from '../store/store.js';
import { CommittedRecords } from './records.js';

type CachedRecord = { found: Versioned<unknown> | undefined };

/** Records and their absence, never older than the last entry that was applied. Callers share them, and must not edit them. */
export class RecordCache extends CommittedRecords {
  readonly reads = { hit: 0, miss: 0 };
  readonly #held: LRUCache<string, CachedRecord>;
  /** The reads under way. An entry that writes the record strikes its read off, so the result is not kept. */
  readonly #reading = new Map<string, object>();

  constructor(store: Store, maxSize: number = LIMITS.cachedRecordsBytes) {
    super(store);
    this.#held = new LRUCache({
      maxSize,
      // A parsed record takes about twice its weight.
      sizeCalculation: ({ found }, key) =>
        200 + key.length + (found ? 2 * weightOf(JSON.stringify(found.value)) : 0),
    });
  }

  /** The record, if it is in memory. */
  peek<K extends RecordKind>(kind: K, id: string): Records[K] | undefined {
    const found = this.#held.get(`${kind}/${id}`)?.found;
    if (found) this.reads.hit += 1;
    return found?.value as Records[K] | undefined;
  }

  override async read<K extends RecordKind>(kind: K, id: string): Promise<Versioned<Records[K]> | undefined> {
    const key = `${kind}/${id}`;
    const held = this.#held.get(key);
    this.reads[held ? 'hit' : 'miss'] += 1;
    if (held) return held.found as Versioned<Records[K]> | undefined;
    // Overlapping reads share a ticket, so the first to finish is kept.
    const ticket = this.#reading.get(key) ?? {};
    this.#reading.set(key, ticket);
    try {
      const found = await super.read(kind, id);
      if (this.#reading.get(key) === ticket) this.#held.set(key, { found });
      return found;
    } finally {
      if (this.#reading.get(key) === ticket) this.#reading.delete(key);
    }
  }

  apply({ seq, agent_id, records }: Entry): void {
    // The entry does not hold this record, so it is read again.
    this.#held.delete(`own_changes/${agent_id}`);
    this.#reading.delete(`own_changes/${agent_id}`);
    for (const { kind, id, value } of records) {
      const key = `${kind}/${id}`;
      const held = this.#held.peek(key);
      this.#reading.delete(key);
      if (held && (held.found?.version ?? -1) < seq) this.#held.set(key, { found: { value, version: seq } });
    }
  }
}
