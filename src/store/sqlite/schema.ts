import type { Database } from 'better-sqlite3';
import { RegistryError } from '../../core/errors.js';

/** "AREG", so that another program's database is never mistaken for ours. */
const APPLICATION_ID = 0x41524547;

/** Step `n` takes the schema from version `n` to `n + 1`. A released step is never edited. */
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

/** Lets a database that is only being read, and so is not migrated, answer the same queries. */
export function entriesTable(version: number): string {
  return version < 3 ? '(SELECT *, NULL AS rest FROM entries)' : 'entries';
}

/** Reads only, so that a file which is refused is left exactly as it was. */
export function checkSchema(db: Database, path: string): number {
  const version = db.pragma('user_version', { simple: true }) as number;
  const isEmpty = db.prepare('SELECT count(*) FROM sqlite_schema').pluck().get() === 0;
  if (!isEmpty && db.pragma('application_id', { simple: true }) !== APPLICATION_ID) {
    throw new RegistryError(
      'invalid_data',
      `${path} is another program's database. Choose another data folder.`,
    );
  }
  if (version > MIGRATIONS.length) {
    throw new RegistryError(
      'invalid_data',
      `${path} has schema version ${version}, from a newer release; this one reads up to ${MIGRATIONS.length}. ` +
        'Upgrade agent-registry.',
    );
  }
  return version;
}

export function migrate(db: Database, from: number): void {
  if (from === MIGRATIONS.length) return;
  db.transaction(() => {
    for (const step of MIGRATIONS.slice(from)) db.exec(step);
    db.pragma(`application_id = ${APPLICATION_ID}`);
    db.pragma(`user_version = ${MIGRATIONS.length}`);
  }).immediate();
}
