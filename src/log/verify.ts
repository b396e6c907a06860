import { sameBytes } from '../core/encoding/bytes.js';
import { canonicalJson } from '../core/encoding/json.js';
import { quote, RegistryError } from '../core/errors.js';
import { badEntry } from '../core/log/chain.js';
import type { Entry } from '../core/log/entry.js';
import type { Subtree } from '../core/log/merkle.js';
import { RECORD_KINDS } from '../core/records.js';
import { readPages } from '../store/pages.js';
import { openSqlite } from '../store/sqlite/store.js';
import { type Store, type StoredEntry, scan } from '../store/store.js';
import { type LogReport, type ReplayOptions, replayLog } from './replay.js';

export interface VerifyOptions extends ReplayOptions {
  /** Where to keep the working state if the system has no temporary folder. */
  spareFolder?: string;
}

/** Verifies an export. The state that the rules need is kept in a temporary file, not in memory. */
export function verifyExport(
  lines: AsyncIterable<string> | Iterable<string>,
  options?: VerifyOptions,
): Promise<LogReport> {
  return withScratch(options?.spareFolder, (scratch) =>
    replayLog(lines, scratch, { ...options, indexed: false }),
  );
}

/** Verifies a store's log, and that its records and Merkle tree are the ones that the log gives. */
export function verifyStore(store: Store, options?: VerifyOptions): Promise<LogReport> {
  return withScratch(options?.spareFolder, async (rebuilt) => {
    const report = await replayLog(exportLog(store), rebuilt, { ...options, indexed: false });
    for (const kind of RECORD_KINDS) await compareRecords(kind, store, rebuilt, report.entries);
    await compareTrees(report.entries, store, rebuilt);
    return report;
  });
}

/** The log as it is stored: one line of canonical JSON for each entry. */
export async function* exportLog(store: Store): AsyncGenerator<string> {
  const size = await store.size({ certain: true });
  const rows = readPages<StoredEntry>(200, (last, limit) => store.entries({ after: last?.seq ?? -1, limit }));
  for await (const { seq, json } of rows) {
    if (seq >= size) return;
    yield json;
  }
}

async function withScratch<T>(
  spareFolder: string | undefined,
  work: (scratch: Store) => Promise<T>,
): Promise<T> {
  const scratch = openSqlite({ mode: 'scratch', spareFolder });
  try {
    return await work(scratch);
  } finally {
    await scratch.close();
  }
}

async function compareRecords(kind: string, store: Store, rebuilt: Store, size: number): Promise<void> {
  const mismatch = (id: string, how: string): RegistryError =>
    new RegistryError(
      'invalid_log',
      `The ${kind} record ${quote(id)} ${how}. Rebuild the node from its log.`,
      { kind, id },
    );
  for await (const { id, json, version } of scan(store, kind)) {
    if (version >= size && (await isWrittenBy(store, version, kind, id, json))) continue;
    const logged = await rebuilt.get(kind, id);
    if (!logged) throw mismatch(id, 'is not in the log');
    if (logged.json !== json || logged.version !== version)
      throw mismatch(id, `differs from entry ${logged.version}`);
  }
  for await (const { id, version } of scan(rebuilt, kind)) {
    if (!(await store.get(kind, id))) throw mismatch(id, `of entry ${version} is missing`);
  }
}

/** Replicas may go on writing during the check. A record that is newer than it must match its own entry. */
async function isWrittenBy(
  store: Store,
  seq: number,
  kind: string,
  id: string,
  json: string,
): Promise<boolean> {
  const [stored] = await store.entries({ after: seq - 1, limit: 1 });
  const writes: Entry['records'] = stored?.seq === seq ? JSON.parse(stored.json).records : [];
  return writes.some(
    (write) => write.kind === kind && write.id === id && canonicalJson(write.value) === json,
  );
}

async function compareTrees(size: number, store: Store, rebuilt: Store): Promise<void> {
  const step = 1000;
  for (let level = 0; 2 ** level <= size; level++) {
    const count = Math.floor(size / 2 ** level);
    for (let start = 0; start < count; start += step) {
      const subtrees: Subtree[] = Array.from({ length: Math.min(step, count - start) }, (_, at) => ({
        level,
        index: start + at,
      }));
      const [stored, logged] = await Promise.all([store.hashes(subtrees), rebuilt.hashes(subtrees)]);
      const at = stored.findIndex((hash, index) => !sameBytes(hash, logged[index] as Uint8Array));
      if (at >= 0) throw badEntry((start + at) * 2 ** level, 'the stored Merkle tree above it is wrong');
    }
  }
}
