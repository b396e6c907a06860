/** The records and the Merkle tree that a log gives, in a temporary database, for as long as it is being verified. */
import type Database from 'better-sqlite3';
import { messageOf, RegistryError } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import type { Subtree } from '../../core/log/merkle.js';
import type { Batch, Stored } from '../store.js';
import { binaryError } from './binary.js';
import { openScratch, SCRATCH_ADVICE } from './scratch.js';

export const HASH_BYTES = 32;

/** Neighbouring hashes of one level of the tree. */
export interface Run {
  level: number;
  start: number;
  hashes: Buffer;
}

export type StateRecord = Stored & { kind: string };

const SCHEMA = `
  CREATE TABLE records (kind TEXT, id TEXT, version INTEGER, json TEXT, UNIQUE (kind, id)) STRICT;
  CREATE TABLE runs (level INTEGER, start INTEGER, hashes BLOB, UNIQUE (level, start)) STRICT;`;

const SQL = {
  get: 'SELECT id, json, version FROM records WHERE kind = ? AND id = ?',
  put: `INSERT INTO records VALUES (?, ?, ?, ?)
        ON CONFLICT DO UPDATE SET version = excluded.version, json = excluded.json`,
  count: 'SELECT count(*) AS count FROM records WHERE kind = ?',
  ofKind: 'SELECT kind, id, json, version FROM records WHERE kind = ? ORDER BY id',
  all: 'SELECT kind, id, json, version FROM records',
  addRun: 'INSERT OR REPLACE INTO runs VALUES (?, ?, ?)',
  run: 'SELECT start, hashes FROM runs WHERE level = ? AND start <= ? ORDER BY start DESC LIMIT 1',
  runs: 'SELECT level, start, hashes FROM runs ORDER BY level, start',
};

export class WorkingState {
  readonly #db: Database.Database;
  readonly #sql: Record<keyof typeof SQL, Database.Statement>;

  constructor(spareFolder: string | undefined) {
    try {
      this.#db = openScratch(spareFolder);
      this.#db.pragma(`cache_size = -${LIMITS.scratchCacheBytes / 1024}`);
      // One transaction that never commits, so a page is written only when the cache has no room for it.
      this.#db.exec(`BEGIN; ${SCHEMA}`);
    } catch (cause) {
      throw binaryError(cause) ?? noRoom(cause);
    }
    const prepared = Object.entries(SQL).map(([name, text]) => [name, this.#db.prepare(text)]);
    this.#sql = Object.fromEntries(prepared);
  }

  async get(kind: string, id: string): Promise<Stored | undefined> {
    return this.#sql.get.get(kind, id) as Stored | undefined;
  }

  async append({ nodes, records }: Batch): Promise<boolean> {
    for (const record of records) this.put(record);
    for (const level of new Set(nodes.map((node) => node.level))) {
      const run = nodes.filter((node) => node.level === level);
      const hashes = Buffer.concat(run.map(({ hash }) => hash));
      this.addRun({ level, start: (run[0] as Subtree).index, hashes });
    }
    return true;
  }

  put({ kind, id, version, json }: StateRecord): void {
    write(this.#sql.put, kind, id, version, json);
  }

  addRun({ level, start, hashes }: Run): void {
    write(this.#sql.addRun, level, start, hashes);
  }

  count(kind: string): number {
    return (this.#sql.count.get(kind) as { count: number }).count;
  }

  /** Those of one kind come in order of ID. */
  records(kind?: string): Iterable<StateRecord> {
    return (kind ? this.#sql.ofKind.iterate(kind) : this.#sql.all.iterate()) as Iterable<StateRecord>;
  }

  /** From the leaves up. */
  runs(): Iterable<Run> {
    return this.#sql.runs.iterate() as Iterable<Run>;
  }

  hashes(subtrees: readonly Subtree[]): Uint8Array[] {
    return subtrees.map(({ level, index }) => {
      const { start, hashes } = this.#sql.run.get(level, index) as Run;
      return hashes.subarray((index - start) * HASH_BYTES, (index - start + 1) * HASH_BYTES);
    });
  }

  close(): void {
    this.#db.close();
  }
}

function write(statement: Database.Statement, ...values: unknown[]): void {
  try {
    statement.run(...values);
  } catch (cause) {
    throw noRoom(cause);
  }
}

function noRoom(cause: unknown): RegistryError {
  const detail = `The working state could not be kept: ${messageOf(cause)}. ${SCRATCH_ADVICE}`;
  return new RegistryError('unavailable', detail, {}, { cause });
}
