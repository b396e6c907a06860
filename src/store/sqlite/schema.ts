import type { Database } from 'better-sqlite3';
import { RegistryError } from '../../core/errors.js';

export interface SqliteSchema {
  /** So that another program's database is never mistaken for ours. */
  applicationId: number;
  /** Step `n` takes the schema from version `n` to `n + 1`. A released step is never edited. */
  migrations: readonly string[];
}

const MIGRATIONS = [
  `CREATE TABLE entries (seq INTEGER PRIMARY KEY, agent_id TEXT, json TEXT NOT NULL) STRICT;
   CREATE INDEX entries_by_agent ON entries (agent_id, seq) WHERE agent_id IS NOT NULL;
   CREATE TABLE tree (
     level INTEGER, position INTEGER, hash BLOB NOT NULL, PRIMARY KEY (level, position)
   ) STRICT, WITHOUT ROWID;
   CREATE TABLE documents (
     kind TEXT NOT NULL, id TEXT NOT NULL, version INTEGER NOT NULL, due INTEGER,
     json TEXT NOT NULL, terms TEXT NOT NULL, UNIQUE (kind, id)
   ) STRICT;
   CREATE INDEX documents_by_due ON documents (kind, due) WHERE due IS NOT NULL;
   CREATE TABLE terms (kind TEXT, term TEXT, id TEXT, PRIMARY KEY (kind, term, id)) STRICT, WITHOUT ROWID;`,
  // Agents have an index of their own. To copy the few other rows is far quicker than to delete theirs.
  `ALTER TABLE terms RENAME TO old_terms;
   CREATE TABLE terms (kind TEXT, term TEXT, id TEXT, PRIMARY KEY (kind, term, id)) STRICT, WITHOUT ROWID;
   INSERT INTO terms SELECT kind, term, id FROM old_terms WHERE kind < 'agent' OR kind > 'agent';
   DROP TABLE old_terms;`,
  // See packing.ts. SQLite reads each row once to check it, but rewrites none, so this needs no room.
  'ALTER TABLE entries ADD COLUMN rest BLOB;',
];

// The ID spells "AREG".
const LOG_SCHEMA: SqliteSchema = { applicationId: 0x41524547, migrations: MIGRATIONS };

/** Lets a database that is only being read, and so is not migrated, answer the same queries. */
export function entriesTable(version: number): string {
  return version < 3 ? '(SELECT *, NULL AS rest FROM entries)' : 'entries';
}

/** Reads only, so that a file which is refused is left exactly as it was. */
export function checkSchema(db: Database, path: string, { applicationId, migrations } = LOG_SCHEMA): number {
  const version = db.pragma('user_version', { simple: true }) as number;
  const isEmpty = db.prepare('SELECT count(*) FROM sqlite_schema').pluck().get() === 0;
  if (!isEmpty && db.pragma('application_id', { simple: true }) !== applicationId) {
    throw new RegistryError(
      'invalid_data',
      `${path} is another program's database. Choose another data folder.`,
    );
  }
  if (version > migrations.length) {
    throw new RegistryError(
      'invalid_data',
      `${path} has schema version ${version}, from a newer release; this one reads up to ${migrations.length}. ` +
        'Upgrade agent-registry.',
    );
  }
  return version;
}

export function migrate(db: Database, from: number, { applicationId, migrations } = LOG_SCHEMA): void {
  if (from === migrations.length) return;
  db.transaction(() => {
    for (const step of migrations.slice(from)) db.exec(step);
    db.pragma(`application_id = ${applicationId}`);
    db.pragma(`user_version = ${migrations.length}`);
  }).immediate();
}
