/**
 * What a run of `audit verify` found, for a later one to resume from. It is JSON Lines: a head, each record,
 * the Merkle tree, and a digest of those lines. The digest shows damage, and not forgery.
 */
import { createHash } from 'node:crypto';
import { accessSync, constants, createReadStream, existsSync } from 'node:fs';
import { dirname } from 'node:path';
import { z } from 'zod';
import { base64 } from '../core/crypto/native.js';
import { readLines } from '../core/encoding/lines.js';
import { hasCode, messageOf, RegistryError } from '../core/errors.js';
import { SignedIdentity, verifyIdentity } from '../core/federation/identity.js';
import { LIMITS } from '../core/limits.js';
import type { ChainEnd } from '../core/log/chain.js';
import { hashOfSubtrees, subtreesOf } from '../core/log/merkle.js';
import { replaceSecretFile } from '../store/files.js';
import type { WorkingState } from '../store/sqlite/working-state.js';

const TYPE = 'audit-state';
const VERSION = 1;

const Head = z.object({
  fingerprint: z.string(),
  entries: z.int().positive(),
  root: z.string(),
  hash: z.string(),
  identity: SignedIdentity,
});
const Row = z.union([
  z.tuple([z.literal('record'), z.string(), z.string(), z.int(), z.string()]),
  z.tuple([z.literal('tree'), z.int(), z.int(), z.string()]),
]);

export function saveState(path: string, state: WorkingState, end: ChainEnd): void {
  function* parts(): Generator<string> {
    const digest = createHash('sha256');
    let part = '';
    for (const row of rowsOf(state, end)) {
      const line = `${JSON.stringify(row)}\n`;
      digest.update(line);
      part += line;
      if (part.length < LIMITS.commitBytes) continue;
      yield part;
      part = '';
    }
    yield `${part}${lastLine(digest.digest('hex'))}\n`;
  }
  try {
    replaceSecretFile(path, parts);
  } catch (error) {
    const detail = `The log is valid, but its state could not be saved as ${path}: ${messageOf(error)}. Check the folder's free space.`;
    throw new RegistryError('invalid_data', detail);
  }
}

function* rowsOf(state: WorkingState, { identity, size, root, hash }: ChainEnd): Generator<unknown> {
  const { org, fingerprint, signed } = identity;
  const head = { org, fingerprint, entries: size, root: base64.encode(root), hash, identity: signed };
  yield { type: TYPE, version: VERSION, ...head };
  for (const { kind, id, version, json } of state.records()) yield ['record', kind, id, version, json];
  for (const { level, start, hashes } of state.runs()) yield ['tree', level, start, base64.encode(hashes)];
}

const lastLine = (sha256: string): string => JSON.stringify({ sha256 });

/** Fills `state` from the file, if there is one. A path that could not be saved to is refused before the work starts. */
export async function loadState(
  path: string,
  state: WorkingState,
  fingerprint: string | undefined,
): Promise<ChainEnd | undefined> {
  try {
    accessSync(`${dirname(path)}/.`, constants.W_OK);
  } catch {
    throw refuse(path, 'is in a folder that is missing or cannot be written');
  }
  if (!existsSync(path)) return undefined;
  const end = await readState(path, state).catch((error) => {
    if (error instanceof StateError || hasCode(error, 'unavailable')) throw error;
    throw refuse(path, 'syscall' in error ? `cannot be read (${error.code})` : DAMAGED);
  });
  if (fingerprint === undefined || fingerprint === end.identity.fingerprint) return end;
  throw new RegistryError(
    'anchor_mismatch',
    `The state ${path} is of another node: ${end.identity.org}, with the fingerprint ${end.identity.fingerprint}. Keep one state file for each node.`,
  );
}

const DAMAGED = 'is damaged, or was not written by `audit verify --state`';

async function readState(path: string, state: WorkingState): Promise<ChainEnd> {
  const digest = createHash('sha256');
  let head: z.infer<typeof Head> | undefined;
  let isWhole = false;
  // Escaping at most doubles a record.
  for await (const text of readLines(createReadStream(path), 2 * LIMITS.entryBytes)) {
    const line = text.trim();
    if (line === '') continue;
    if (isWhole) throw refuse(path, DAMAGED);
    if (head && line.startsWith('{')) {
      if (line !== lastLine(digest.digest('hex'))) throw refuse(path, DAMAGED);
      isWhole = true;
      continue;
    }
    digest.update(`${line}\n`);
    if (head) addRow(Row.parse(JSON.parse(line)), state);
    else head = readHead(path, JSON.parse(line));
  }
  if (!head || !isWhole) throw refuse(path, DAMAGED);
  const identity = verifyIdentity(head.identity);
  const root = hashOfSubtrees(state.hashes(subtreesOf([0, head.entries])));
  if (identity.fingerprint !== head.fingerprint || base64.encode(root) !== head.root)
    throw refuse(path, DAMAGED);
  return { size: head.entries, hash: head.hash, root, identity };
}

function readHead(path: string, value: { type?: unknown; version?: unknown }): z.infer<typeof Head> {
  if (value.type !== TYPE) throw refuse(path, DAMAGED);
  if (value.version !== VERSION) throw refuse(path, 'was written by another release, or is damaged');
  return Head.parse(value);
}

function addRow(row: z.infer<typeof Row>, state: WorkingState): void {
  if (row[0] === 'record') state.put({ kind: row[1], id: row[2], version: row[3], json: row[4] });
  else state.addRun({ level: row[1], start: row[2], hashes: Buffer.from(row[3], 'base64') });
}

class StateError extends RegistryError {}

function refuse(path: string, cause: string): StateError {
  return new StateError(
    'invalid_request',
    `The state ${path} ${cause}. Nothing was changed. Name a new file, and the whole log is verified again.`,
  );
}
