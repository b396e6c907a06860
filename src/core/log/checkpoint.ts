/** Checkpoints as C2SP signed notes: `tlog-checkpoint`, with Ed25519 `tlog-cosignature` lines. */

import { bytesToHex, concatBytes } from '@noble/hashes/utils.js';
import { base64 } from '@scure/base';
import { type PrivateKey, type PublicKey, publicKeyBytes, verifySignature } from '../crypto/ed25519.js';
import { sha256 } from '../crypto/native.js';
import { parsePublicKey, unwrap } from '../crypto/public-key.js';
import { fromBase64, utf8 } from '../encoding/bytes.js';
import { quote, RegistryError } from '../errors.js';
import { LIMITS, SECOND } from '../limits.js';
import type { TreeHead } from './merkle.js';

const LOG_SIGNATURE = 0x01;
const COSIGNATURE = 0x04;

export interface Checkpoint extends TreeHead {
  org: string;
}

/** A checkpoint that has been parsed, and not yet verified. */
export interface CheckpointNote extends Checkpoint {
  signatures: { name: string; bytes: Uint8Array }[];
}

function bodyOf({ org, size, root }: Checkpoint): string {
  return `${org}\n${size}\n${base64.encode(root)}\n`;
}

function keyHash(name: string, type: number, key: PublicKey): Uint8Array {
  return sha256(concatBytes(utf8(`${name}\n`), Uint8Array.of(type), publicKeyBytes(key))).subarray(0, 4);
}

function signatureLine(name: string, ...parts: Uint8Array[]): string {
  return `— ${name} ${base64.encode(concatBytes(...parts))}\n`;
}

export function signCheckpoint(checkpoint: Checkpoint, key: PrivateKey): string {
  const { org } = checkpoint;
  const body = bodyOf(checkpoint);
  return `${body}\n${signatureLine(org, keyHash(org, LOG_SIGNATURE, key.publicKey), key.sign(body))}`;
}

export function parseNote(text: string): CheckpointNote {
  const [org = '', size = '', rootText = '', blank, ...lines] = text.split('\n');
  const root = fromBase64(rootText);
  const framed = blank === '' && lines.pop() === '' && lines.length > 0 && lines.length <= LIMITS.peers + 1;
  if (
    !framed ||
    !/^(0|[1-9]\d{0,14})$/.test(size) ||
    root?.length !== 32 ||
    base64.encode(root) !== rootText
  ) {
    throw invalid('is not a signed note with a name, a size and a root hash');
  }
  return { org, size: Number(size), root, signatures: lines.map(parseSignatureLine) };
}

function parseSignatureLine(line: string): CheckpointNote['signatures'][number] {
  const [, name, encoded = ''] = /^— ([^\s+]+) (\S+)$/.exec(line) ?? [];
  const bytes = fromBase64(encoded);
  if (!name || !bytes) throw invalid('has a malformed signature line');
  return { name, bytes };
}

/** What follows the key hash, on each line that claims to be by `key`. Other lines are ignored. */
function signaturesBy(note: CheckpointNote, name: string, type: number, key: PublicKey): Uint8Array[] {
  const hash = keyHash(name, type, key);
  return note.signatures.flatMap((line) => (line.name === name && unwrap(line.bytes, hash)) || []);
}

export function isSignedBy(note: CheckpointNote, key: PublicKey): boolean {
  return signaturesBy(note, note.org, LOG_SIGNATURE, key).some((signature) =>
    verifySignature(key, bodyOf(note), signature),
  );
}

export function verifyCheckpoint(
  text: string,
  org: string,
  keys: readonly { key: PublicKey }[],
): CheckpointNote {
  const note = parseNote(text);
  if (note.org !== org) throw invalid(`is of ${quote(note.org)}, not of ${org}`);
  const signed = keys.some(({ key }) => isSignedBy(note, key));
  if (!signed) throw invalid(`is not signed by a key of ${org}`);
  return note;
}

function cosignedMessage(checkpoint: Checkpoint, seconds: bigint): string {
  return `cosignature/v1\ntime ${seconds}\n${bodyOf(checkpoint)}`;
}

/** The line with which `witness` says that this checkpoint extends every one that it saw before. */
export function cosign(checkpoint: Checkpoint, witness: string, key: PrivateKey, now: number): string {
  const seconds = BigInt(Math.floor(now / SECOND));
  const time = new Uint8Array(8);
  new DataView(time.buffer).setBigUint64(0, seconds);
  const signature = key.sign(cosignedMessage(checkpoint, seconds));
  return signatureLine(witness, keyHash(witness, COSIGNATURE, key.publicKey), time, signature);
}

/** The time of a valid cosignature by `witness`, if the note has one. */
export function cosignedAt(
  note: CheckpointNote,
  witness: string,
  keys: readonly { key: PublicKey }[],
): number | undefined {
  for (const { key } of keys) {
    for (const bytes of signaturesBy(note, witness, COSIGNATURE, key)) {
      if (bytes.length !== 8 + 64) continue;
      const seconds = new DataView(bytes.buffer, bytes.byteOffset).getBigUint64(0);
      if (verifySignature(key, cosignedMessage(note, seconds), bytes.subarray(8)))
        return Number(seconds) * SECOND;
    }
  }
  return undefined;
}

export function isCosignedBy(
  note: CheckpointNote,
  witness: string,
  keys: readonly { key: PublicKey }[],
): boolean {
  return cosignedAt(note, witness, keys) !== undefined;
}

function verifierKey(name: string, type: number, key: PublicKey): string {
  const material = base64.encode(concatBytes(Uint8Array.of(type), publicKeyBytes(key)));
  return `${name}+${bytesToHex(keyHash(name, type, key))}+${material}`;
}

/** A signing key of `org`'s log, as a witness's operator enters it. */
export function logVerifierKey(org: string, key: PublicKey): string {
  return verifierKey(org, LOG_SIGNATURE, key);
}

export function cosignerKey(name: string, key: PublicKey): string {
  return verifierKey(name, COSIGNATURE, key);
}

export function parseCosignerKey(text: string): { name: string; key: PublicKey } {
  const [, name, material = ''] = /^([!-*,-~]{1,200})\+[0-9a-f]{8}\+(\S{44})$/.exec(text) ?? [];
  const bytes = unwrap(fromBase64(material), Uint8Array.of(COSIGNATURE));
  const key = bytes?.length === 32 && parsePublicKey(`ed25519:${bytesToHex(bytes)}`);
  if (name && key && cosignerKey(name, key) === text) return { name, key };
  throw new RegistryError(
    'invalid_request',
    "That is not a witness's verifier key. Ask its operator for the Ed25519 cosignature key (type 0x04), as NAME+ID+KEY.",
  );
}

/** Whether `line` is exactly one cosignature on `checkpoint` by `witness`. */
export function isCosignature(
  line: string,
  checkpoint: Checkpoint,
  witness: string,
  keys: readonly { key: PublicKey }[],
): boolean {
  const signature = parseSignatureLine(line.slice(0, -1));
  const canonical = line === signatureLine(signature.name, signature.bytes);
  return canonical && isCosignedBy({ ...checkpoint, signatures: [signature] }, witness, keys);
}

function invalid(cause: string): RegistryError {
  return new RegistryError('invalid_signature', `The checkpoint ${cause}.`);
}
