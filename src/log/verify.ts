import { canonicalJson } from '../core/encoding/json.js';
import { quote, RegistryError } from '../core/errors.js';
import { badEntry, ChainVerifier } from '../core/log/chain.js';
import type { Entry } from '../core/log/entry.js';
import { RECORD_KINDS } from '../core/records.js';
import { readPages } from '../store/pages.js';
import { HASH_BYTES, WorkingState } from '../store/sqlite/working-state.js';
import { type Store, type StoredEntry, scan } from '../store/store.js';
import type { LogLines } from './look-ahead.js';
import { type LogReport, type ReplayOptions, replayOnto } from './replay.js';
import { linesAfter } from './resume.js';
import { loadState, saveState } from './state-file.js';

export interface VerifyOptions extends ReplayOptions {
  /** Where to keep the working state if the system has no temporary folder. */
  spareFolder?: string;
  /** Resumes from this file if it exists, and replaces it once everything has verified. */
  stateFile?: string;
}

export interface VerifyReport extends LogReport {
  /** With `stateFile`: how many entries were taken from it, and not looked at again. */
  resumed_from?: number;
}

/** An export, or a log that can be read from any entry on. */
type LogSource = LogLines | ((from: number) => LogLines);

/** Verifies a store's log, and that its records and Merkle tree are the ones that the log gives. */
export async function verifyStore(store: Store, options: VerifyOptions = {}): Promise<VerifyReport> {
  const total = await store.size();
  const onProgress = (entries: number): void => options.onProgress?.(entries, Math.max(entries, total));
  return verifyExport(
    (from) => exportLog(store, from),
    { ...options, onProgress },
    async (rebuilt, size) => {
      for (const kind of RECORD_KINDS) await compareRecords(kind, store, rebuilt, size);
      await compareTrees(store, rebuilt);
    },
  );
}

/** The state that the rules need is kept in a temporary file, not in memory. */
export async function verifyExport(
  source: LogSource,
  options: VerifyOptions = {},
  compare?: (rebuilt: WorkingState, size: number) => Promise<void>,
): Promise<VerifyReport> {
  const { stateFile, spareFolder, fingerprint } = options;
  const state = new WorkingState(spareFolder);
  try {
    const chain = new ChainVerifier(options);
    const earlier = stateFile === undefined ? undefined : await loadState(stateFile, state, fingerprint);
    // From the last entry that was verified, which shows that this is the same history.
    let lines = typeof source === 'function' ? source(earlier ? earlier.size - 1 : 0) : source;
    if (earlier) {
      chain.resume(earlier, (subtrees) => state.hashes(subtrees));
      lines = linesAfter(earlier, lines, { mayBeTail: typeof source !== 'function' });
    }
    const replaying = { ...options, whole: false, identity: earlier?.identity };
    const { report, end } = await replayOnto(chain, lines, state, replaying);
    await compare?.(state, end.size);
    if (stateFile === undefined) return report;
    if (end.size !== earlier?.size) saveState(stateFile, state, end);
    return { ...report, resumed_from: earlier?.size ?? 0 };
  } finally {
    state.close();
  }
}

/** The log as it is stored: one line of canonical JSON for each entry. */
export async function* exportLog(store: Store, from = 0): AsyncGenerator<string> {
  const size = await store.size({ certain: true });
  const rows = readPages<StoredEntry>(200, (last, limit) =>
    store.entries({ after: last?.seq ?? from - 1, limit }),
  );
  for await (const { seq, json } of rows) {
    if (seq >= size) return;
    yield json;
  }
}

async function compareRecords(
  kind: string,
  store: Store,
  rebuilt: WorkingState,
  size: number,
): Promise<void> {
  const mismatch = (id: string, how: string): RegistryError =>
    new RegistryError(
      'invalid_log',
      `The ${kind} record ${quote(id)} ${how}. Rebuild the node from its log.`,
      { kind, id },
    );
  let matched = 0;
  for await (const { id, json, version } of scan(store, kind)) {
    if (version >= size && (await isWrittenBy(store, version, kind, id, json))) continue;
    const logged = await rebuilt.get(kind, id);
    if (!logged) throw mismatch(id, 'is not in the log');
    if (logged.json !== json || logged.version !== version)
      throw mismatch(id, `differs from entry ${logged.version}`);
    matched += 1;
  }
  if (matched === rebuilt.count(kind)) return;
  for (const { id, version } of rebuilt.records(kind)) {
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

async function compareTrees(store: Store, rebuilt: WorkingState): Promise<void> {
  for (const { level, start, hashes } of rebuilt.runs()) {
    const subtrees = Array.from({ length: hashes.length / HASH_BYTES }, (_, at) => ({
      level,
      index: start + at,
    }));
    const at = (await store.hashes(subtrees)).findIndex(
      (hash, index) =>
        hashes.compare(hash, 0, hash.length, index * HASH_BYTES, (index + 1) * HASH_BYTES) !== 0,
    );
    if (at >= 0) throw badEntry((start + at) * 2 ** level, 'the stored Merkle tree above it is wrong');
  }
}
