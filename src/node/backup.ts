/** A backup is a folder: the log as an export, the notes, the record of calls, the keys, and a manifest that is written last. */

import { createHash } from 'node:crypto';
import {
  createReadStream,
  createWriteStream,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { z } from 'zod';
import { copyOfCalls, fillCalls, holdsCalls } from '../calls/stored/transfer.js';
import { systemClock } from '../client/system-clock.js';
import { Count, validate } from '../core/api/fields.js';
import { decodeText } from '../core/encoding/bytes.js';
import { isObject } from '../core/encoding/json.js';
import { readLines } from '../core/encoding/lines.js';
import { messageOf, RegistryError } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';
import { ChainVerifier } from '../core/log/chain.js';
import { parseJsonText } from '../core/text/json-file.js';
import { formatTime } from '../core/time/format.js';
import { markRestored, type RestoreOptions } from '../federation/restore/state.js';
import type { LogReport } from '../log/replay.js';
import { differs, fill, notesOf, requireServable, type TransferProgress } from '../log/transfer.js';
import { exportLog } from '../log/verify.js';
import type { CallRow } from '../store/calls.js';
import { createSecretFile, readIfPresent } from '../store/files.js';
import type { Note, Store } from '../store/store.js';
import type { DataFolder } from './data-folder.js';

/** A backup that holds no record of calls is of version 1, so that an earlier release can restore it. */
const VERSION = 2;
const MANIFEST = 'backup.json';
const [LOG, NOTES, CALLS] = ['log.jsonl', 'notes.jsonl', 'calls.jsonl'];
const SECRET = /^(admin-token|keys\/[\w.-]+\.pem)$/;

const Manifest = z.object({
  version: z.literal([1, VERSION]),
  org: z.string(),
  fingerprint: z.string(),
  entries: Count,
  taken_at: z.iso.datetime(),
  /** Each file's SHA-256. */
  files: z
    .record(z.string(), z.string().regex(/^sha256:[0-9a-f]{64}$/, 'Expected a SHA-256 digest'))
    .refine((files) => LOG in files && NOTES in files, 'The log or the notes are missing'),
});
export type Manifest = z.output<typeof Manifest>;

/**
 * The node may be serving. Notes are read before the log, so that none refers to an entry that is not in it,
 * and the calls after the log, so that they include all that it has sealed.
 */
export async function backUp(
  store: Store,
  folder: DataFolder,
  path: string,
  options: { keys: boolean; now: number },
): Promise<Manifest> {
  await requireServable(store);
  // A new volume has lost+found.
  if (existsSync(path) && readdirSync(path).some((name) => name !== 'lost+found'))
    throw new RegistryError('invalid_data', `${path} is not empty. Name a new folder.`);
  const chain = new ChainVerifier();
  mkdirSync(path, { recursive: true, mode: 0o700 });
  await writeLines(join(path, NOTES), notesOf(store), (note) => JSON.stringify(note));
  await writeLines(join(path, LOG), exportLog(store), (line) => {
    chain.add(JSON.parse(line));
    return line;
  });
  const { identity, size } = chain.finish();
  if (options.keys && !identity.keys.some(({ kid }) => folder.keys.kids().includes(kid))) {
    throw new RegistryError(
      'invalid_data',
      `${folder.path} has none of this node's keys. Check --data, or pass --no-keys.`,
    );
  }
  const hasCalls = await holdsCalls(store.calls);
  if (hasCalls)
    await writeLines(join(path, CALLS), copyOfCalls(store.calls), ({ key, value }) =>
      JSON.stringify({ key, value: value.toString('base64') }),
    );
  // After the log, so that a key which it names is not missed.
  const secrets = options.keys ? secretsIn(folder.path) : [];
  for (const name of secrets) copySecret(folder.path, path, name);

  const files = await Promise.all(
    [LOG, NOTES, ...(hasCalls ? [CALLS] : []), ...secrets].map(async (name) => [
      name,
      await digestOf(join(path, name)),
    ]),
  );
  const { org, fingerprint } = identity;
  const manifest: Manifest = {
    version: hasCalls ? VERSION : 1,
    org,
    fingerprint,
    entries: size,
    taken_at: formatTime(options.now),
    files: Object.fromEntries(files),
  };
  createSecretFile(join(path, MANIFEST), `${JSON.stringify(manifest, null, 2)}\n`);
  return manifest;
}

/** Checks the whole backup before it opens the target. Running it again finishes an interrupted restore. */
export async function restore(
  path: string,
  folder: DataFolder,
  open: () => Promise<Store>,
  onProgress?: TransferProgress,
  options: Partial<RestoreOptions> = {},
): Promise<LogReport> {
  const manifest = await readManifest(path);
  const secrets = Object.keys(manifest.files).filter((name) => SECRET.test(name));
  const clash = secrets.find(
    (name) => readIfPresent(join(folder.path, name))?.equals(readFileSync(join(path, name))) === false,
  );
  if (clash)
    throw new RegistryError(
      'invalid_data',
      `${join(folder.path, clash)} differs from the backup's. Restore into a new folder.`,
    );

  async function* linesOf(name: string, most: number = LIMITS.entryBytes): AsyncGenerator<string> {
    yield* readLines(createReadStream(join(path, name)), most);
  }
  async function* notes(): AsyncGenerator<Note> {
    for await (const line of linesOf(NOTES)) yield JSON.parse(line);
  }
  async function* calls(): AsyncGenerator<CallRow> {
    for await (const line of linesOf(CALLS, LIMITS.callsLineBytes)) {
      const { key, value } = JSON.parse(line);
      yield { key, value: Buffer.from(value, 'base64') };
    }
  }
  const target = await open();
  const accept = async ({ fingerprint, entries }: LogReport): Promise<void> => {
    if (fingerprint !== manifest.fingerprint || entries !== manifest.entries) throw differs();
    if (CALLS in manifest.files) await fillCalls(target.calls, calls());
    for (const name of secrets) if (!existsSync(join(folder.path, name))) copySecret(path, folder.path, name);
    const root = options.root ?? folder.keys.root();
    await markRestored(target, {
      now: systemClock.now(),
      ...options,
      root,
      backupTakenAt: manifest.taken_at,
    });
  };
  try {
    // Its log is gone, and its record may be newer than the backup's.
    if ((await target.size()) === 0 && (await holdsCalls(target.calls)))
      throw new RegistryError('invalid_data', 'The target holds a record of calls. Name an empty one.');
    return await fill(target, { lines: linesOf(LOG), notes: notes() }, accept, onProgress, folder.path);
  } finally {
    await target.close();
  }
}

async function readManifest(path: string): Promise<Manifest> {
  const refuse = (cause: string): RegistryError =>
    new RegistryError('invalid_data', `${path} cannot be restored: ${cause}`);
  const bytes = readIfPresent(join(path, MANIFEST));
  if (!bytes) throw refuse(`it has no ${MANIFEST}, so it is not a backup, or one that never finished.`);
  let manifest: Manifest;
  try {
    const value = parseJsonText(decodeText(bytes));
    if (isObject(value) && Number(value.version) > VERSION)
      throw new Error('It is from a newer release. Upgrade agent-registry.');
    manifest = validate(Manifest, value);
  } catch (error) {
    throw refuse(`${MANIFEST}: ${messageOf(error)}`);
  }
  for (const [name, digest] of Object.entries(manifest.files)) {
    const isOurs = [LOG, NOTES, CALLS].includes(name) || SECRET.test(name);
    if (!isOurs || !existsSync(join(path, name)) || (await digestOf(join(path, name))) !== digest) {
      throw refuse(
        `${JSON.stringify(name)} is missing or has changed. Copy the backup again, byte for byte.`,
      );
    }
  }
  return manifest;
}

async function writeLines<T>(
  path: string,
  items: AsyncIterable<T>,
  lineOf: (item: T) => string,
): Promise<void> {
  async function* lines(): AsyncGenerator<string> {
    for await (const item of items) yield `${lineOf(item)}\n`;
  }
  await pipeline(lines(), createWriteStream(path, { mode: 0o600, flags: 'wx', flush: true }));
}

async function digestOf(path: string): Promise<string> {
  const hash = createHash('sha256');
  for await (const chunk of createReadStream(path)) hash.update(chunk);
  return `sha256:${hash.digest('hex')}`;
}

function secretsIn(path: string): string[] {
  const names = ['admin-token', ...readdirSync(join(path, 'keys')).map((name) => `keys/${name}`)];
  return names.filter((name) => SECRET.test(name) && existsSync(join(path, name)));
}

function copySecret(from: string, to: string, name: string): void {
  mkdirSync(dirname(join(to, name)), { recursive: true, mode: 0o700 });
  createSecretFile(join(to, name), readFileSync(join(from, name)));
}
