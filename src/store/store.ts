/**
 * What a node needs from a database. There are no interactive transactions: every logged change is
 * decided on committed state and then appended at an expected `seq`, so a writer that lost a race
 * learns of it and decides again. JSON is stored as text, with what must be indexed beside it.
 */
import type { Subtree, TreeNode } from '../core/log/merkle.js';
import type { CallStore } from './calls.js';
import { readPages } from './pages.js';

export interface Stored {
  id: string;
  json: string;
  /** For a record, the `seq` of the entry that last wrote it. For a note, a count of its writes. */
  version: number;
}

export interface StoredEntry {
  seq: number;
  json: string;
}

export interface Document {
  kind: string;
  id: string;
  json: string;
  /** What `find` matches. */
  terms: readonly string[];
  /** What `due` sorts by, in Unix milliseconds. */
  due: number | null;
}

export interface Batch {
  /** Consecutive, and never empty. */
  entries: { seq: number; agentId: string | null; json: string }[];
  nodes: TreeNode[];
  records: (Document & { version: number })[];
}

/** State that is not in the log, such as when an agent was last seen. Its kinds start with `note:`. */
export type Note = Omit<Document, 'terms'>;

export interface NoteWrite extends Omit<Note, 'json'> {
  /** Null deletes the note. */
  json: string | null;
  /** The version that was read, or undefined if there was no note. */
  expected: number | undefined;
}

export interface Search {
  /** A match has at least one term of each group. */
  terms: readonly (readonly string[])[];
  /** Only IDs that sort after this one, by their UTF-8 bytes. */
  after: string;
  limit: number;
}

/**
 * `entries`, `entriesBefore` and `find` return a page, which ends before `limit` if its rows are large. So
 * a short page need not be the last: read on with `scan` or `readPages`.
 */
export interface Store {
  /** Whether other processes may be serving from it too. */
  readonly shared: boolean;
  /** The record of calls, which opens and closes with it. */
  readonly calls: CallStore;

  /**
   * The number of entries. No read shows older state than an earlier read or write did. With
   * `certain`, it also counts everything that any process had committed before the call.
   */
  size(options?: { certain: boolean }): Promise<number>;
  /** Entries with a `seq` greater than `after`, in order. */
  entries(range: { after: number; limit: number; agentId?: string }): Promise<StoredEntry[]>;
  /** Entries with a `seq` less than `before`, newest first. */
  entriesBefore(range: { before: number; limit: number; agentId?: string }): ReturnType<Store['entries']>;
  /** The `hash` of one entry, at less cost than the entry. */
  entryHash(seq: number): Promise<string | undefined>;
  /** The hashes of complete subtrees, in the order asked. */
  hashes(subtrees: readonly Subtree[]): Promise<Uint8Array[]>;

  get(kind: string, id: string): Promise<Stored | undefined>;
  /** In order of ID. */
  find(kind: string, search: Search): Promise<Stored[]>;
  /** How many have all of `terms`. The first term sets the cost, so put the rarest there. */
  count(kind: string, terms: readonly [string, ...string[]]): Promise<number>;
  /** Those with `due <= until`, earliest first. Without their text, so only `limit` cuts the list short. */
  due(kind: string, until: number, limit: number): Promise<Omit<Stored, 'json'>[]>;
  /** Every note of every kind. */
  notes(): AsyncIterable<Note>;

  /**
   * Commits the batch whole and durably. False, with nothing written, if the log does not end just
   * before it. If it cannot find out which happened, it throws `outcome_unknown`.
   */
  append(batch: Batch): Promise<boolean>;
  /** Commits the notes together and durably. False, with nothing written, if any is not at its expected version. */
  putNotes(notes: readonly NoteWrite[]): Promise<boolean>;
  /** The same for one note. Those that are put at about the same time share a write to disk. */
  putNote(note: NoteWrite): Promise<boolean>;

  /**
   * Calls `wake` soon after another process writes a note of `kind` or, unless `appends` is false, an entry.
   * It passes the note's ID, or nothing when anything may have changed.
   */
  watch(kind: string, wake: (id?: string) => void, options?: { appends: boolean }): void;
  close(): Promise<void>;
}

/** Every match of a search, read a page at a time. */
export function scan(
  store: Store,
  kind: string,
  { terms = [], after = '', limit = 200 }: Partial<Search> = {},
): AsyncGenerator<Stored> {
  return readPages<Stored>(limit, (last, limit) =>
    store.find(kind, { terms, after: last?.id ?? after, limit }),
  );
}
