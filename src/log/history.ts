/** Searching the log by agent and by time, with a bound on what one request reads. */
import { LIMITS } from '../core/limits.js';
import type { Entry } from '../core/log/entry.js';
import { type EntryFilter, matchesEntry } from '../core/log/involved.js';
import { Pacer } from '../store/pacer.js';
import type { Store } from '../store/store.js';
import { type HistoryIndex, SEGMENT_ENTRIES } from './history-index.js';
import type { AuditLog } from './log.js';
import { newestEntries } from './newest.js';

/** Each read is a round trip to a database server, so these many go together. */
const SEGMENTS_AT_ONCE = 32;
const ENTRIES_AT_ONCE = 16;

/** The entries whose `seq` lies strictly between `after` and `before`. */
export interface EntryRange {
  after: number;
  before: number;
  order: 'oldest' | 'newest';
}

/** One request's search. */
export class HistorySearch {
  /** Set if the search used up its reads. The next one goes on past this `seq`. */
  stoppedAt: number | undefined;
  readonly #pacer = new Pacer();

  constructor(
    private readonly source: { store: Store; log: AuditLog; history: HistoryIndex; org: string },
    private readonly filter: EntryFilter,
    private readonly range: EntryRange,
  ) {}

  async *entries(): AsyncGenerator<Entry> {
    let left: number = LIMITS.historyEntriesRead;
    for await (const entry of this.#candidates()) {
      if (matchesEntry(entry, this.filter, this.source.org)) yield entry;
      if (--left > 0) continue;
      this.stoppedAt = entry.seq;
      return;
    }
  }

  async *#candidates(): AsyncGenerator<Entry> {
    const { after, before, order } = this.range;
    if (after + 1 >= before) return;
    const [low, high] = [segmentOf(after + 1), segmentOf(before - 1)];
    const length = Math.min(high - low + 1, LIMITS.historySegmentsRead);
    const segments = Array.from({ length }, (_, at) => (order === 'oldest' ? low + at : high - at));
    for (const batch of batchesOf(segments, SEGMENTS_AT_ONCE)) {
      const found = await this.#pacer.map(batch, (segment) =>
        this.source.history.candidates(segment, this.filter),
      );
      for (const [at, seqs] of found.entries())
        yield* seqs === 'all' ? this.#readSegment(batch[at] as number) : this.#readEach(seqs);
    }
    if (length <= high - low)
      this.stoppedAt =
        order === 'oldest' ? (low + length) * SEGMENT_ENTRIES - 1 : (high - length + 1) * SEGMENT_ENTRIES;
  }

  #readSegment(segment: number): AsyncGenerator<Entry> {
    const after = Math.max(this.range.after, segment * SEGMENT_ENTRIES - 1);
    const before = Math.min(this.range.before, (segment + 1) * SEGMENT_ENTRIES);
    return this.range.order === 'oldest'
      ? this.source.log.entries(after, undefined, before)
      : newestEntries(this.source.store, { before, after });
  }

  async *#readEach(seqs: number[]): AsyncGenerator<Entry> {
    const { after, before, order } = this.range;
    const wanted = seqs.filter((seq) => seq > after && seq < before);
    for (const batch of batchesOf(order === 'oldest' ? wanted : wanted.reverse(), ENTRIES_AT_ONCE))
      yield* await this.#pacer.map(batch, (seq) => this.source.log.entry(seq));
  }
}

function segmentOf(seq: number): number {
  return Math.floor(seq / SEGMENT_ENTRIES);
}

function* batchesOf(items: number[], size: number): Generator<number[]> {
  for (let at = 0; at < items.length; at += size) yield items.slice(at, at + size);
}
