/**
 * Where in the log each agent and each time is found. The log is cut into segments, and a full one is
 * summarised once, in notes that never change. A segment without them is read whole, so the index only
 * ever saves work: a search is complete before it is built.
 */
import { crc32 } from 'node:zlib';
import { LIMITS } from '../core/limits.js';
import { type EntryFilter, involvedIn } from '../core/log/involved.js';
import { Notes } from '../store/notes.js';
import type { Store } from '../store/store.js';
import type { AuditLog } from './log.js';

/** Raise its number when anything below or `involvedIn` changes, and the index is built anew. */
export const HISTORY_KIND = 'note:history1';
export const SEGMENT_ENTRIES = 1024;
/** A segment's names are spread over this many notes, so that a search reads few of them. */
const SHARDS = 8;

interface SegmentNote {
  /** Clocks step and replicas' clocks differ, so the log is not in order of time. */
  earliest: number;
  latest: number;
  /** The offsets of the entries about a name, by its hash. A collision only costs a read. */
  offsets: Record<string, number[]>;
}

/** All of one partner's patterns are filed together. */
const hashOf = (name: string): number => crc32(name.replace(/^.*\*/, '*'));
const keyOf = (hash: number): string => `h${hash.toString(36)}`;
const noteId = (segment: number, hash = 0): string => `${segment}/${hash % SHARDS}`;

export class HistoryIndex {
  readonly #notes: Notes<SegmentNote>;
  /** Every segment before this one has its notes. */
  #next = 0;
  #isBuilding = false;

  constructor(
    private readonly store: Store,
    private readonly log: AuditLog,
  ) {
    this.#notes = new Notes(store, HISTORY_KIND);
  }

  /** The entries of a segment that may match, in order, or `all` if any of them may. */
  async candidates(segment: number, { involving, since, until }: EntryFilter): Promise<number[] | 'all'> {
    const hashes = involving ? [involving, involving.replace(/^[^@]*/, '*')].map(hashOf) : [0];
    const notes = await Promise.all(hashes.map((hash) => this.#notes.get(noteId(segment, hash))));
    const offsets = new Set<number>();
    for (const [at, note] of notes.entries()) {
      if (!note) return 'all';
      if (note.latest < (since ?? 0) || note.earliest >= (until ?? Number.POSITIVE_INFINITY)) return [];
      if (!involving) return 'all';
      for (const offset of note.offsets[keyOf(hashes[at] as number)] ?? []) offsets.add(offset);
    }
    return [...offsets].sort((a, b) => a - b).map((offset) => segment * SEGMENT_ENTRIES + offset);
  }

  get isBehind(): boolean {
    return !this.#isBuilding && this.#next < this.#fullSegments;
  }

  get #fullSegments(): number {
    return Math.floor(this.log.size / SEGMENT_ENTRIES);
  }

  /** Summarises a few more segments, so that a long log is worked off beside the requests. */
  async extend(signal: AbortSignal): Promise<void> {
    this.#isBuilding = true;
    try {
      let left: number = LIMITS.historySegmentsPerSweep;
      for (; left > 0 && this.#next < this.#fullSegments && !signal.aborted; this.#next++) {
        if (await this.#notes.get(noteId(this.#next))) continue;
        await this.#summarise(this.#next);
        left -= 1;
      }
    } finally {
      this.#isBuilding = false;
    }
  }

  async #summarise(segment: number): Promise<void> {
    const first = segment * SEGMENT_ENTRIES;
    const shards = Array.from({ length: SHARDS }, (): SegmentNote['offsets'] => ({}));
    const times: number[] = [];
    for await (const entry of this.log.entries(first - 1, undefined, first + SEGMENT_ENTRIES)) {
      times.push(Date.parse(entry.timestamp));
      for (const hash of new Set(involvedIn(entry, this.log.identity.org).map(hashOf))) {
        const offsets = shards[hash % SHARDS] as SegmentNote['offsets'];
        offsets[keyOf(hash)] ??= [];
        offsets[keyOf(hash)]?.push(entry.seq - first);
      }
    }
    const span = { earliest: Math.min(...times), latest: Math.max(...times) };
    // If this loses a race, another replica has written the very same notes.
    await this.store.putNotes(
      shards.map((offsets, shard) =>
        this.#notes.write(noteId(segment, shard), { ...span, offsets }, undefined),
      ),
    );
  }
}
