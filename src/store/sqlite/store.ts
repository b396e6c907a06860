import Database from 'better-sqlite3';
import { messageOf, RegistryError } from '../../core/errors.js';
import type { Subtree } from '../../core/log/merkle.js';
import type { Batch, Document, Note, NoteWrite, Search, Store, Stored } from '../store.js';
import { lockForWriting } from './lock.js';
import { checkSchema, migrate } from './schema.js';

/** `read` leaves a serving node undisturbed. `scratch` is a temporary database that vanishes when closed. */
export type Opening = { mode: 'write' | 'read'; path: string } | { mode: 'scratch' };

const WRITING = [
  // An agent has some twenty index rows, each on a page of its own, so small pages mean less to write.
  'page_size = 2048',
  'journal_mode = WAL',
  'synchronous = FULL',
  // A page that changes often is then copied from the journal to the database once, not each time.
  'wal_autocheckpoint = 16384',
  `journal_size_limit = ${64 * 2 ** 20}`,
];

export function openSqlite(opening: Opening): Store {
  const path = opening.mode === 'scratch' ? '' : opening.path;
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
    return new SqliteStore(db, unlock);
  } catch (cause) {
    db?.close();
    unlock();
    if (cause instanceof RegistryError) throw cause;
    const detail = `Cannot open ${path}: ${messageOf(cause)}. Check the data folder, its permissions and its free space.`;
    throw new RegistryError('invalid_data', detail, {}, { cause });
  }
}

const SQL = {
  size: 'SELECT coalesce(max(seq) + 1, 0) AS size FROM entries',
  entries: 'SELECT seq, json FROM entries WHERE seq > ? ORDER BY seq LIMIT ?',
  agentEntries: 'SELECT seq, json FROM entries WHERE agent_id = ? AND seq > ? ORDER BY seq LIMIT ?',
  entriesBefore: 'SELECT seq, json FROM entries WHERE seq < ? ORDER BY seq DESC LIMIT ?',
  agentEntriesBefore:
    'SELECT seq, json FROM entries WHERE agent_id = ? AND seq < ? ORDER BY seq DESC LIMIT ?',
  count: 'SELECT count(*) AS count FROM terms WHERE kind = ? AND term = ?',
  countAll: `SELECT count(*) AS count FROM terms AS first WHERE kind = ? AND term = ? AND NOT EXISTS (
               SELECT 1 FROM json_each(?) AS other WHERE NOT EXISTS (
                 SELECT 1 FROM terms WHERE kind = first.kind AND term = other.value AND id = first.id))`,
  hash: 'SELECT hash FROM tree WHERE level = ? AND position = ?',
  get: 'SELECT id, json, version FROM documents WHERE kind = ? AND id = ?',
  list: 'SELECT id, json, version FROM documents WHERE kind = ? AND id > ? ORDER BY id LIMIT ?',
  due: 'SELECT id, json, version FROM documents WHERE kind = ? AND due <= ? ORDER BY due LIMIT ?',
  notes: `SELECT kind, id, json, due FROM documents WHERE (kind, id) > (?, ?) AND kind < 'note;' ORDER BY kind, id LIMIT 500`,
  drop: 'DELETE FROM documents WHERE kind = ? AND id = ?',
  termsOf: 'SELECT terms FROM documents WHERE kind = ? AND id = ?',
  seek: 'SELECT min(id) AS id FROM terms WHERE kind = ? AND term IN (SELECT value FROM json_each(?)) AND id >= ?',
  addEntry: 'INSERT INTO entries (seq, agent_id, json) VALUES (?, ?, ?)',
  addNode: 'INSERT INTO tree (level, position, hash) VALUES (?, ?, ?)',
  put: `INSERT INTO documents (kind, id, version, due, json, terms) VALUES (?, ?, ?, ?, ?, ?)
        ON CONFLICT DO UPDATE SET version = excluded.version, due = excluded.due, json = excluded.json, terms = excluded.terms`,
  addTerm: 'INSERT INTO terms (kind, term, id) VALUES (?, ?, ?)',
  dropTerm: 'DELETE FROM terms WHERE kind = ? AND term = ? AND id = ?',
};

interface NoteGroup {
  notes: NoteWrite[];
  outcomes: Promise<boolean[]>;
}

class SqliteStore implements Store {
  readonly shared = false;
  readonly #sql: Record<keyof typeof SQL, Database.Statement>;
  #group: NoteGroup | undefined;

  constructor(
    private readonly db: Database.Database,
    private readonly unlock: () => void,
  ) {
    const prepared = Object.entries(SQL).map(([name, text]) => [name, db.prepare(text)]);
    this.#sql = Object.fromEntries(prepared);
  }

  async size(): Promise<number> {
    return this.#size();
  }

  async entries({ after, limit, agentId }: Parameters<Store['entries']>[0]): ReturnType<Store['entries']> {
    const rows =
      agentId === undefined
        ? this.#sql.entries.all(after, limit)
        : this.#sql.agentEntries.all(agentId, after, limit);
    return rows as { seq: number; json: string }[];
  }

  async entriesBefore({
    before,
    limit,
    agentId,
  }: Parameters<Store['entriesBefore']>[0]): ReturnType<Store['entries']> {
    const rows =
      agentId === undefined
        ? this.#sql.entriesBefore.all(before, limit)
        : this.#sql.agentEntriesBefore.all(agentId, before, limit);
    return rows as { seq: number; json: string }[];
  }

  async hashes(subtrees: readonly Subtree[]): Promise<Uint8Array[]> {
    return subtrees.map(({ level, index }) => {
      const row = this.#sql.hash.get(level, index) as { hash: Uint8Array } | undefined;
      if (!row)
        throw new RegistryError(
          'invalid_data',
          'The Merkle tree is incomplete. Run `agent-registry audit verify`.',
        );
      return row.hash;
    });
  }

  async get(kind: string, id: string): Promise<Stored | undefined> {
    return this.#get(kind, id);
  }

  async find(kind: string, { terms, after, limit }: Search): Promise<Stored[]> {
    if (terms.length === 0) return this.#sql.list.all(kind, after, limit) as Stored[];
    const groups = terms.map((group) => JSON.stringify(group));
    const found: Stored[] = [];
    // No ID holds a control character, so appending one gives the next possible ID.
    for (let from = after; found.length < limit; ) {
      const id = this.#firstInAll(kind, groups, `${from}\u0001`);
      if (id === undefined) break;
      found.push(this.#get(kind, id) as Stored);
      from = id;
    }
    return found;
  }

  /** A leapfrog join: each group skips ahead to the others' candidate, so the rarest one sets the cost. */
  #firstInAll(kind: string, groups: readonly string[], from: string): string | undefined {
    let candidate = from;
    for (let agreed = 0, turn = 0; agreed < groups.length; turn++) {
      const { id } = this.#sql.seek.get(kind, groups[turn % groups.length], candidate) as {
        id: string | null;
      };
      if (id === null) return undefined;
      agreed = id === candidate ? agreed + 1 : 1;
      candidate = id;
    }
    return candidate;
  }

  async count(kind: string, [first, ...others]: readonly [string, ...string[]]): Promise<number> {
    const row =
      others.length === 0
        ? this.#sql.count.get(kind, first)
        : this.#sql.countAll.get(kind, first, JSON.stringify(others));
    return (row as { count: number }).count;
  }

  async due(kind: string, until: number, limit: number): Promise<Stored[]> {
    return this.#sql.due.all(kind, until, limit) as Stored[];
  }

  async *notes(): AsyncGenerator<Note> {
    for (let last: Pick<Note, 'kind' | 'id'> | undefined = { kind: 'note:', id: '' }; last; ) {
      const page = this.#sql.notes.all(last.kind, last.id) as Note[];
      yield* page;
      last = page.at(-1);
    }
  }

  async append({ entries, nodes, records }: Batch): Promise<boolean> {
    return this.#transact(() => {
      if (entries[0]?.seq !== this.#size()) return false;
      for (const { seq, agentId, json } of entries) this.#sql.addEntry.run(seq, agentId, json);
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
    for (const term of current) {
      if (!outdated.delete(term)) this.#sql.addTerm.run(kind, term, id);
    }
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
