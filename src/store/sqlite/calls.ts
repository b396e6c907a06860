import { existsSync } from 'node:fs';
import { open, statfs } from 'node:fs/promises';
import { dirname } from 'node:path';
import Database from 'better-sqlite3';
import { messageOf, RegistryError } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import type { CallRow, CallStore, CallsCommit, CallsHead, KeyRange } from '../calls.js';
import { syncFolder } from '../files.js';
import { checkSchema, migrate, type SqliteSchema } from './schema.js';

const SCHEMA: SqliteSchema = {
  // The ID spells "ARCL".
  applicationId: 0x4152434c,
  migrations: [
    `CREATE TABLE head (id INTEGER PRIMARY KEY CHECK (id = 0), version INTEGER NOT NULL, json TEXT NOT NULL) STRICT;
     CREATE TABLE rows (key TEXT NOT NULL UNIQUE, value BLOB NOT NULL) STRICT;`,
  ],
};

const WRITING = [
  // Most rows take a few pages, and less than one page of each is left unused.
  'page_size = 1024',
  'journal_mode = WAL',
  // A commit then leaves its journal unsynced, and `commit` syncs it on the thread pool.
  'synchronous = NORMAL',
  'checkpoint_fullfsync = ON',
  'temp_store = MEMORY',
  // An expired record is overwritten, and not just unlinked.
  'secure_delete = ON',
  // The commit that passes this size copies the journal to the database, and holds the thread meanwhile.
  'wal_autocheckpoint = 1024',
  `journal_size_limit = ${4 * 2 ** 20}`,
];

const QUERIES = {
  head: 'SELECT version, json FROM head',
  get: 'SELECT value FROM rows WHERE key = ?',
  list: 'SELECT key, value FROM rows WHERE key > ? AND key < ? ORDER BY key LIMIT ?',
  putHead: 'REPLACE INTO head (id, version, json) VALUES (0, ?, ?)',
  put: 'INSERT INTO rows (key, value) VALUES (?, ?) ON CONFLICT DO UPDATE SET value = excluded.value',
  drop: 'DELETE FROM rows WHERE key = ?',
};

type Connected = { db: Database.Database } & Record<keyof typeof QUERIES, Database.Statement>;

/** A file of its own, which the first commit creates. The lock on the log's file keeps other writers out. */
export class SqliteCalls implements CallStore {
  #connected: Connected | undefined;
  #closed = false;
  /** The sync of the last commit. Once one has failed, nobody can say what the disk holds, so this stays rejected. */
  #synced: Promise<void> = Promise.resolve();

  constructor(
    private readonly path: string,
    private readonly mode: 'write' | 'read' | 'scratch',
  ) {}

  async head(): Promise<CallsHead | undefined> {
    const [head, synced] = [this.#existing()?.head.get(), this.#synced];
    await synced;
    return head as CallsHead | undefined;
  }

  async get(keys: readonly string[]): Promise<(Buffer | undefined)[]> {
    const sql = this.#existing();
    return keys.map((key) => sql?.get.get(key) as Buffer | undefined);
  }

  async list({ after, before }: KeyRange, limit: number): Promise<CallRow[]> {
    return (this.#existing()?.list.all(after, before, limit) ?? []) as CallRow[];
  }

  async commit({ expected, head, rows }: CallsCommit): Promise<boolean> {
    await this.#synced;
    try {
      // A commit that deletes is how room is made.
      if (![...rows.values()].includes(null)) await this.#requireRoom();
      const sql = this.#existing() ?? this.#connect();
      const write = sql.db.transaction((): boolean => {
        if (((sql.head.get() as CallsHead | undefined)?.version ?? 0) !== expected) return false;
        for (const [key, value] of rows) value ? sql.put.run(key, value) : sql.drop.run(key);
        sql.putHead.run(expected + 1, head);
        return true;
      });
      if (!write.immediate()) return false;
    } catch (cause) {
      throw cannotWrite(cause, "Check the node's disk.");
    }
    this.#synced = this.#sync();
    await this.#synced;
    return true;
  }

  async close(): Promise<void> {
    this.#closed = true;
    await this.#synced.catch(() => {});
    this.#connected?.db.close();
  }

  /** The log is on the same disk, and a revocation must still fit. */
  async #requireRoom(): Promise<void> {
    if (this.mode === 'scratch') return;
    const { bavail, bsize, blocks } = await statfs(dirname(this.path));
    // A file system that cannot tell its size gives zero for all of these.
    if (blocks > 0 && bavail * bsize < LIMITS.diskReserveBytes)
      throw new Error('the disk is nearly full, and the rest is kept for the log');
  }

  async #sync(): Promise<void> {
    if (this.mode === 'scratch') return;
    // A process that is out of file descriptors has SQLite do the sync, which a checkpoint begins with.
    const journal = await open(`${this.path}-wal`, 'r+').catch(() => undefined);
    try {
      if (journal) await journal.datasync();
      else this.#connected?.db.pragma('wal_checkpoint(PASSIVE)');
    } catch (cause) {
      throw cannotWrite(cause, "Check the node's disk, and restart it.");
    } finally {
      await journal?.close();
    }
  }

  #existing(): Connected | undefined {
    if (this.#closed) throw new RegistryError('unavailable', 'The store is closed.');
    return (
      this.#connected ?? (this.mode !== 'scratch' && existsSync(this.path) ? this.#connect() : undefined)
    );
  }

  #connect(): Connected {
    const { path, mode } = this;
    let db: Database.Database | undefined;
    try {
      db = new Database(path, { readonly: mode === 'read' });
      const version = checkSchema(db, path, SCHEMA);
      if (mode === 'write') for (const pragma of WRITING) db.pragma(pragma);
      // One read transaction, so that everything read belongs to one moment.
      if (mode === 'read') db.exec('BEGIN');
      else migrate(db, version, SCHEMA);
      if (mode === 'write') syncFolder(dirname(path));
      const connected: Record<string, unknown> = { db };
      for (const [name, text] of Object.entries(QUERIES)) connected[name] = db.prepare(text);
      this.#connected = connected as Connected;
      this.#connected.get.pluck();
      return this.#connected;
    } catch (cause) {
      db?.close();
      if (cause instanceof RegistryError) throw cause;
      const detail = `Cannot open ${path}: ${messageOf(cause)}. Check its permissions and the disk's free space.`;
      throw new RegistryError('unavailable', detail, {}, { cause });
    }
  }
}

function cannotWrite(cause: unknown, remedy: string): RegistryError {
  if (cause instanceof RegistryError) return cause;
  const detail = `The record of calls could not be written: ${messageOf(cause)}. ${remedy}`;
  return new RegistryError('unavailable', detail, { retry_after: 1 }, { cause });
}
