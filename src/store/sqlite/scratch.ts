/** Where a database that vanishes when closed is kept. A container may have no temporary folder. */
import { randomUUID } from 'node:crypto';
import { accessSync, constants, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import Database from 'better-sqlite3';
import { LIMITS } from '../../core/limits.js';

export const SCRATCH_ADVICE =
  'The check needs room about as large as the store. Set TMPDIR to a folder that has it.';

/** In the system's temporary folder, or else in `spareFolder`, or else in a bounded amount of memory. */
export function openScratch(spareFolder: string | undefined): Database.Database {
  if (hasTemporaryFolder()) return new Database('');
  const db = spareFolder !== undefined && isWritable(spareFolder) ? openUnnamed(spareFolder) : openInMemory();
  for (const pragma of ['journal_mode = MEMORY', 'temp_store = MEMORY', 'synchronous = OFF'])
    db.pragma(pragma);
  return db;
}

/** These are the places that SQLite tries: https://sqlite.org/tempfiles.html#temporary_file_storage_locations */
function hasTemporaryFolder(): boolean {
  const { SQLITE_TMPDIR, TMPDIR } = process.env;
  const folders = [SQLITE_TMPDIR, TMPDIR, '/var/tmp', '/usr/tmp', '/tmp', '.'];
  return process.platform === 'win32' || folders.some((folder) => folder && isWritable(folder));
}

function isWritable(folder: string): boolean {
  try {
    accessSync(folder, constants.W_OK | constants.X_OK);
    return statSync(folder).isDirectory();
  } catch {
    return false;
  }
}

/** The file loses its name once it is open, so that even a kill leaves nothing behind. */
function openUnnamed(folder: string): Database.Database {
  const path = join(folder, `scratch-${randomUUID()}.sqlite`);
  writeFileSync(path, '', { mode: 0o600, flag: 'wx' });
  try {
    return new Database(path);
  } finally {
    rmSync(path);
  }
}

function openInMemory(): Database.Database {
  const db = new Database(':memory:');
  const pageBytes = db.pragma('page_size', { simple: true }) as number;
  db.pragma(`max_page_count = ${LIMITS.scratchMemoryBytes / pageBytes}`);
  return db;
}
