import { LRUCache } from 'lru-cache';
import { LIMITS } from '../core/limits.js';
import type { RecordKind } from '../core/records.js';
import type { AuditLog } from './log.js';

/** Which records the newest entries wrote, so that a reader can tell at once whether what it read has changed. */
export class RecentWrites {
  readonly #byKind = new Map<RecordKind, number>();
  readonly #byRecord = new LRUCache<string, number>({
    maxSize: LIMITS.rememberedWrites,
    sizeCalculation: () => 1,
    dispose: (seq, _key, reason) => {
      if (reason === 'evict') this.#forgotten = Math.max(this.#forgotten, seq);
    },
  });
  /** Any record may have been written up to this entry. */
  #forgotten = -1;

  constructor(log: AuditLog) {
    log.subscribe(({ seq, records }) => {
      for (const { kind, id } of records) {
        this.#byKind.set(kind, seq);
        this.#byRecord.set(`${kind}/${id}`, seq);
      }
    });
  }

  /** Whether the record, or with no `id` any of its kind, may have been written since the log had `size` entries. */
  since(size: number, kind: RecordKind, id?: string): boolean {
    const last = this.#byKind.get(kind) ?? -1;
    if (last < size || id === undefined) return last >= size;
    return (this.#byRecord.peek(`${kind}/${id}`) ?? this.#forgotten) >= size;
  }
}
