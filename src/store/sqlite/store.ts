import Database from 'better-sqlite3';
import { damagedStore, messageOf, RegistryError } from '../../core/errors.js';
import type { Subtree } from '../../core/log/merkle.js';
import { findHash } from '../entry-hash.js';
import { Pacer } from '../pacer.js';
import { Page, type Row, readPages } from '../pages.js';
import type { Batch, Document, Note, NoteWrite, Search, Store, Stored, StoredEntry } from '../store.js';
import { binaryError } from './binary.js';
import { SqliteCalls } from './calls.js';
import { Join } from './join.js';
import { lockForWriting } from './lock.js';
import { type Packed, pack, unpack } from './packing.js';
import { checkSchema, entriesTable, migrate } from './schema.js';

/** `read` leaves a serving node undisturbed. `scratch` is in memory, and vanishes when closed. */
export type Opening = { mode: 'write' | 'read'; path: string } | { mode: 'scratch' };

const WRITING = [
  // Each of a change's few index rows is on a page of its own, so small pages mean less to write.
  'page_size = 2048',
  'journal_mode = WAL',
  'synchronous = FULL',
  // On macOS, a plain fsync leaves the data in the drive's cache. Elsewhere this changes nothing.
  'fullfsync = ON',
  // What undoes one statement is small, and a container may have no temporary folder to spill it to.
  'temp_store = MEMORY',
  // A page that changes often is then copied from the journal to the database once, not each time.
  // The commit that passes this size does the copying, and holds the thread for about 4 ms a megabyte.
  'wal_autocheckpoint = 4096',
  `journal_size_limit = ${64 * 2 ** 20}`,
];

export function openSqlite(opening: Opening): Store {
  const path = opening.mode === 'scratch' ? ':memory:' : opening.path;
  let db: Database.Database | undefined;
  let unlock = (): void => {};
  try {
    if (opening.mode === 'write') unlock = lockForWriting(path);
    db = new Database(path, { readonly: opening.mode === 'read' });
    const version = checkSchema(db, path);
    if (opening.mode === 'write') {
      for (const pragma of WRITING) db.pragma(pragma);
    }
    // One read transaction, so that everything read belongs to one moment.
    if (opening.mode === 'read') db.exec('BEGIN');
    else migrate(db, version);
    const callsPath = opening.mode === 'scratch' ? path : `${path.replace(/\.sqlite$/, '')}-calls.sqlite`;
    const calls = new SqliteCalls(callsPath, opening.mode);
    return new SqliteStore(db, opening.mode === 'read' ? entriesTable(version) : 'entries', calls, unlock);
  } catch (cause) {
    db?.close();
    unlock();
    if (cause instanceof RegistryError) throw cause;
    const detail = `Cannot open ${path}: ${messageOf(cause)}. Check the data folder, its permissions and its free space.`;
    throw binaryError(cause) ?? new RegistryError('invalid_data', detail, {}, { cause });
  }
}

/** A count is read in parts that look at about this many terms, since one statement cannot be paced. */
const TERMS_PER_COUNT = 2048;

const HASH_BYTES = 32;

const COUNTED =
  'SELECT id FROM terms WHERE kind = :kind AND term = :first AND id > :after ORDER BY id LIMIT :limit';

const queriesOn = (entries: string) => ({
  size: 'SELECT coalesce(max(seq) + 1, 0) AS size FROM entries',
  entries: `SELECT seq, json, rest FROM ${entries} WHERE seq > ? ORDER BY seq LIMIT ?`,
  agentEntries: `SELECT seq, json, rest FROM ${entries} WHERE agent_id = ? AND seq > ? ORDER BY seq LIMIT ?`,
  entriesBefore: `SELECT seq, json, rest FROM ${entries} WHERE seq < ? ORDER BY seq DESC LIMIT ?`,
  agentEntriesBefore: `SELECT seq, json, rest FROM ${entries} WHERE agent_id = ? AND seq < ? ORDER BY seq DESC LIMIT ?`,
  count: `SELECT count(*) AS seen, count(*) AS count, max(id) AS last FROM (${COUNTED})`,
  countAll: `SELECT count(*) AS seen, max(id) AS last, count(*) FILTER (WHERE NOT EXISTS (
               SELECT 1 FROM json_each(:others) AS other WHERE NOT EXISTS (
                 SELECT 1 FROM terms WHERE kind = :kind AND term = other.value AND id = first.id))) AS count
             FROM (${COUNTED}) AS first`,
  entryStart: 'SELECT json FROM entries WHERE seq = ?',
  // One statement and one buffer for a whole proof. Each subtree is asked for as 64 * position + level.
  hashes: `SELECT unhex(group_concat(hex(hash), '' ORDER BY asked.key)) FROM json_each(?) AS asked
           CROSS JOIN tree ON level = asked.value & 63 AND position = asked.value >> 6
           WHERE length(hash) = ${HASH_BYTES}`,
  get: 'SELECT id, json, version FROM documents WHERE kind = ? AND id = ?',
  list: 'SELECT id, json, version FROM documents WHERE kind = ? AND id > ? ORDER BY id LIMIT ?',
  due: 'SELECT id, version FROM documents WHERE kind = ? AND due <= ? ORDER BY due LIMIT ?',
  notes: `SELECT kind, id, json, due FROM documents WHERE (kind, id) > (?, ?) AND kind < 'note;' ORDER BY kind, id LIMIT ?`,
  drop: 'DELETE FROM documents WHERE kind = ? AND id = ?',
  termsOf: 'SELECT terms FROM documents WHERE kind = ? AND id = ?',
  seek: 'SELECT id FROM terms WHERE kind = ? AND term = ? AND id >= ? ORDER BY id LIMIT 1',
  addNode: 'INSERT INTO tree (level, position, hash) VALUES (?, ?, ?)',
  put: `INSERT INTO documents (kind, id, version, due, json, terms) VALUES (?, ?, ?, ?, ?, ?)
        ON CONFLICT DO UPDATE SET version = excluded.version, due = excluded.due, json = excluded.json, terms = excluded.terms`,
  // A failure undoes the whole transaction anyway, so SQLite need not prepare to undo this statement alone.
  addTerms: 'INSERT OR FAIL INTO terms (kind, id, term) SELECT ?, ?, value FROM json_each(?)',
  dropTerm: 'DELETE FROM terms WHERE kind = ? AND term = ? AND id = ?',
});

/** No ID holds a control character, so appending one gives the next possible ID. */
const successorOf = (id: string): string => `${id}\u0001`;

interface NoteGroup {
  notes: NoteWrite[];
  outcomes: Promise<boolean[]>;
}

class SqliteStore implements Store {
  readonly shared = false;
  readonly #sql: Record<keyof ReturnType<typeof queriesOn>, Database.Statement>;
  /** Prepared on first use, as an older database that is only being read lacks a column. */
  #addEntry: Database.Statement | undefined;
  /** Shared by all reads, so that many short ones in a row are paced like one long one. */
  readonly #pacer = new Pacer();
  #group: NoteGroup | undefined;
  #appends = 0;

  constructor(
    private readonly db: Database.Database,
    entries: string,
    readonly calls: SqliteCalls,
    private readonly unlock: () => void,
  ) {
    const prepared = Object.entries(queriesOn(entries)).map(([name, text]) => [name, db.prepare(text)]);
    this.#sql = Object.fromEntries(prepared);
    for (const name of ['seek', 'entryStart', 'hashes'] as const) this.#sql[name].pluck();
  }

  async size(): Promise<number> {
    return this.#size();
  }

  entries({ after, limit, agentId }: Parameters<Store['entries']>[0]): Promise<StoredEntry[]> {
    return agentId === undefined
      ? this.#entries(this.#sql.entries, [after], limit)
      : this.#entries(this.#sql.agentEntries, [agentId, after], limit);
  }

  entriesBefore({ before, limit, agentId }: Parameters<Store['entriesBefore']>[0]): Promise<StoredEntry[]> {
    return agentId === undefined
      ? this.#entries(this.#sql.entriesBefore, [before], limit)
      : this.#entries(this.#sql.agentEntriesBefore, [agentId, before], limit);
  }

  async entryHash(seq: number): Promise<string | undefined> {
    return findHash((this.#sql.entryStart.get(seq) as string | undefined) ?? '')?.hash;
  }

  #entries(query: Database.Statement, values: unknown[], limit: number): Promise<StoredEntry[]> {
    return this.#take(limit, function* () {
      for (const [seq, json, rest] of query.raw().iterate(...values, limit) as Iterable<[number, ...Packed]>)
        yield { seq, json: unpack(seq, json, rest) };
    });
  }

  #page<T extends Row>(query: Database.Statement, values: unknown[], limit: number): Promise<T[]> {
    return this.#take(limit, () => query.iterate(...values, limit) as Iterable<T>);
  }

  async #take<T extends Row>(limit: number, read: () => Iterable<T>): Promise<T[]> {
    if (this.#pacer.isDue) await this.#pacer.waitInLine();
    return Page.of(read(), limit).rows;
  }

  async hashes(subtrees: readonly Subtree[]): Promise<Uint8Array[]> {
    if (subtrees.length === 0) return [];
    const asked = JSON.stringify(subtrees.map(({ level, index }) => 64 * index + level));
    const all = this.#sql.hashes.get(asked) as Buffer | null;
    if (all?.length !== HASH_BYTES * subtrees.length) throw damagedStore('The Merkle tree is incomplete');
    return subtrees.map((_, at) => all.subarray(HASH_BYTES * at, HASH_BYTES * (at + 1)));
  }

  async get(kind: string, id: string): Promise<Stored | undefined> {
    return this.#get(kind, id);
  }

  async find(kind: string, { terms, after, limit }: Search): Promise<Stored[]> {
    if (terms.length === 0) return this.#page(this.#sql.list, [kind, after], limit);
    const join = new Join(terms, (term, from) => this.#sql.seek.get(kind, term, from) as string | undefined);
    const page = new Page<Stored>(limit);
    for (let candidate: string | undefined = successorOf(after); candidate !== undefined && !page.isFull; ) {
      // Only between steps, so a record is matched and read at one moment.
      if (this.#pacer.isDue) {
        const appends = this.#appends;
        await this.#pacer.waitInLine();
        if (this.#appends !== appends) join.forget();
      }
      const next = join.step(candidate);
      if (next === candidate) page.add(this.#get(kind, candidate) as Stored);
      candidate = next === candidate ? successorOf(candidate) : next;
    }
    return page.rows;
  }

  async count(kind: string, [first, ...others]: readonly [string, ...string[]]): Promise<number> {
    const query = others.length === 0 ? this.#sql.count : this.#sql.countAll;
    const limit = Math.ceil(TERMS_PER_COUNT / (1 + others.length));
    const values = { kind, first, others: JSON.stringify(others), limit };
    for (let total = 0, after = ''; ; ) {
      if (this.#pacer.isDue) await this.#pacer.waitInLine();
      const part = query.get({ ...values, after }) as { seen: number; count: number; last: string };
      total += part.count;
      if (part.seen < limit) return total;
      after = part.last;
    }
  }

  async due(kind: string, until: number, limit: number): ReturnType<Store['due']> {
    return this.#sql.due.all(kind, until, limit) as Omit<Stored, 'json'>[];
  }

  notes(): AsyncGenerator<Note> {
    return readPages<Note>(500, (last, limit) =>
      this.#page(this.#sql.notes, [last?.kind ?? 'note:', last?.id ?? ''], limit),
    );
  }

  async append({ entries, nodes, records }: Batch): Promise<boolean> {
    this.#appends += 1;
    return this.#transact(() => {
      if (entries[0]?.seq !== this.#size()) return false;
      this.#addEntry ??= this.db.prepare(
        'INSERT INTO entries (seq, agent_id, json, rest) VALUES (?, ?, ?, ?)',
      );
      for (const { seq, agentId, json } of entries) this.#addEntry.run(seq, agentId, ...pack(json));
      for (const { level, index, hash } of nodes) this.#sql.addNode.run(level, index, hash);
      for (const record of records) this.#put(record, record.version);
      return true;
    });
  }

  async putNotes(notes: readonly NoteWrite[]): Promise<boolean> {
    return this.#transact(() => this.#putNotes(notes));
  }

  async putNote(note: NoteWrite): Promise<boolean> {
    this.#group ??= this.#startGroup();
    const { notes, outcomes } = this.#group;
    const at = notes.push(note) - 1;
    return (await outcomes)[at] as boolean;
  }

  /** Commits the notes that arrive during this turn of the event loop. */
  #startGroup(): NoteGroup {
    const notes: NoteWrite[] = [];
    const outcomes = new Promise(setImmediate).then(() => {
      this.#group = undefined;
      return this.#transact(() => notes.map((note) => this.#putNotes([note])));
    });
    return { notes, outcomes };
  }

  #putNotes(notes: readonly NoteWrite[]): boolean {
    if (notes.some(({ kind, id, expected }) => this.#get(kind, id)?.version !== expected)) return false;
    for (const { kind, id, json, due, expected = 0 } of notes) {
      if (json === null) this.#sql.drop.run(kind, id);
      else this.#sql.put.run(kind, id, expected + 1, due, json, '[]');
    }
    return true;
  }

  /** The lock keeps every other writer out, so there is nothing to watch for. */
  watch(): void {}

  async close(): Promise<void> {
    await this.#group?.outcomes.catch(() => {});
    await this.calls.close();
    this.db.close();
    this.unlock();
  }

  #size(): number {
    return (this.#sql.size.get() as { size: number }).size;
  }

  #get(kind: string, id: string): Stored | undefined {
    return this.#sql.get.get(kind, id) as Stored | undefined;
  }

  #put({ kind, id, json, terms, due }: Document, version: number): void {
    const row = this.#sql.termsOf.get(kind, id) as { terms: string } | undefined;
    const outdated = new Set<string>(row ? JSON.parse(row.terms) : []);
    const current = [...new Set(terms)];

    const added = current.filter((term) => !outdated.delete(term)).sort();
    if (added.length > 0) this.#sql.addTerms.run(kind, id, JSON.stringify(added));
    for (const term of outdated) this.#sql.dropTerm.run(kind, term, id);
    this.#sql.put.run(kind, id, version, due, json, JSON.stringify(current));
  }

  #transact<T>(work: () => T): T {
    try {
      return this.db.transaction(work).immediate();
    } catch (cause) {
      const detail = `The store could not commit the change: ${messageOf(cause)}. Check the node's disk.`;
      throw new RegistryError('unavailable', detail, {}, { cause });
    }
  }
}
