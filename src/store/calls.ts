/**
 * Where the record of calls is kept: rows under ASCII keys, and one head that every commit replaces. It shares
 * no file, collection or lock with the log. `src/calls/stored` says what the rows hold.
 */

export interface CallRow {
  key: string;
  value: Buffer;
}

export interface CallsHead {
  /** A count of the commits. */
  version: number;
  json: string;
}

export interface CallsCommit {
  /** The version that was read, or 0 if there was no head. */
  expected: number;
  head: string;
  /** Null deletes the row. */
  rows: ReadonlyMap<string, Buffer | null>;
}

/** The keys that sort between these two. */
export interface KeyRange {
  after: string;
  before: string;
}

export interface CallStore {
  head(): Promise<CallsHead | undefined>;
  /** In the order asked. */
  get(keys: readonly string[]): Promise<(Buffer | undefined)[]>;
  /** In order of key. */
  list(range: KeyRange, limit: number): Promise<CallRow[]>;
  /** Commits it whole and durably. False, with nothing written, if the head is not at the expected version. */
  commit(commit: CallsCommit): Promise<boolean>;
}

/** Every row in the range, `limit` at a time. */
export async function* rowsIn(store: CallStore, range: KeyRange, limit = 256): AsyncGenerator<CallRow> {
  for (let { after } = range; ; ) {
    const rows = await store.list({ after, before: range.before }, limit);
    yield* rows;
    if (rows.length < limit) return;
    after = (rows.at(-1) as CallRow).key;
  }
}
