import { byteLength } from '../core/crypto/native.js';
import { LIMITS } from '../core/limits.js';
import type { Batch } from '../store/store.js';
import { Draft } from './draft.js';

/** What a row of the index costs a store besides its text. */
const TERM_BYTES = 128;

function bytesOf({ entries, records }: Batch): number {
  let bytes = 0;
  for (const { json } of [...entries, ...records]) bytes += byteLength(json);
  for (const { id, terms } of records)
    for (const term of new Set(terms)) bytes += TERM_BYTES + id.length + term.length;
  return bytes;
}

/** The changes that share one commit. Each is serialised as it joins, so that its size is known. */
export class CommitGroup {
  /** The state as it will be after the commit. */
  readonly draft: Draft;
  readonly #parts: Batch[] = [];
  #bytes = 0;
  #largest = 0;

  /** A target that will never serve need not get the `whole` of each change. */
  constructor(
    base: ConstructorParameters<typeof Draft>[0],
    private readonly whole = true,
  ) {
    this.draft = new Draft(base);
  }

  /** `change` must have been drafted on top of `draft`. */
  add(change: Draft): void {
    const part = change.toBatch(this.whole);
    this.draft.absorb(change);
    this.#parts.push(part);
    const bytes = bytesOf(part);
    this.#bytes += bytes;
    this.#largest = Math.max(this.#largest, bytes);
  }

  /** Whether another change like its largest would not fit. None is turned away, so even the largest can commit. */
  get isFull(): boolean {
    return this.#parts.length >= LIMITS.writesPerCommit || this.#bytes + this.#largest > LIMITS.commitBytes;
  }

  toBatch(): Batch {
    const records = this.#parts.flatMap((part) => part.records);
    return {
      entries: this.#parts.flatMap((part) => part.entries),
      nodes: this.#parts.flatMap((part) => part.nodes),
      // Only the last write of each record.
      records: [...new Map(records.map((record) => [`${record.kind}/${record.id}`, record])).values()],
    };
  }
}
