import { bytesToHex, hexToBytes } from '@noble/hashes/utils.js';
import { digest, fromBase64, fromHexOrBase64, sameBytes, utf8 } from '../encoding/bytes.js';
import { canonicalJson, isObject, type JsonObject } from '../encoding/json.js';
import { RegistryError } from '../errors.js';
import { REMEDIES } from '../remedies.js';
import { parseJsonText } from '../text/json-file.js';
import { type PublicKey, publicJwk, publicKeyBytes, publicKeyFromBytes, SPKI_PREFIX } from './ed25519.js';
import { base64url, sha256 } from './native.js';

/** RFC 8709: the string "ssh-ed25519", then the length of the key. */
export const SSH_PREFIX: Readonly<Uint8Array> = hexToBytes('0000000b7373682d6564323535313900000020');

/**
 * Reads a public key as hex, base64, base64url, SPKI, PEM, JWK or an OpenSSH line.
 * No error repeats the input, which may be a private key pasted by mistake.
 */
export function parsePublicKey(input: unknown): PublicKey {
  return publicKeyFromBytes(keyBytesOf(input));
}

/** The same without the costly check of the point, for a key that is trusted only once a signature verifies under it. */
export function parseUncheckedKey(input: unknown): PublicKey {
  return `ed25519:${bytesToHex(keyBytesOf(input))}`;
}

function keyBytesOf(input: unknown): Uint8Array {
  const bytes = isObject(input) ? fromJwk(input) : fromText(String(input));
  if (!bytes) throw refuse('This is not a public key. Give it as hex, base64, PEM, JWK or an OpenSSH line');
  if (bytes.length !== 32) throw refuse(`The key has ${bytes.length} bytes; an Ed25519 public key has 32`);
  return bytes;
}

function fromText(whole: string): Uint8Array | undefined {
  const text = whole.trim();
  if (text.startsWith('{')) return fromJwk(parseJsonText(whole) as JsonObject);
  if (text.includes('PRIVATE KEY')) throw privateKeyGiven();
  if (/^(ssh-|ecdsa-|sk-)\S+ /.test(text)) return fromOpenSsh(text);
  const pem = /^-----BEGIN PUBLIC KEY-----([^-]+)-----END PUBLIC KEY-----$/.exec(text)?.[1];
  if (pem) return unwrap(fromBase64(pem.replace(/\s+/g, '')), SPKI_PREFIX) ?? wrongType();
  const bytes = fromHexOrBase64(text.replace(/^ed25519:\s*/i, ''));
  return unwrap(bytes, SPKI_PREFIX) ?? bytes;
}

function fromOpenSsh(line: string): Uint8Array {
  if (line.includes('\n')) throw refuse('Line 2 starts more text after the key. Give exactly one key');
  const [type, blob = ''] = line.split(/\s+/);
  return (type === 'ssh-ed25519' && unwrap(fromBase64(blob), SSH_PREFIX)) || wrongType();
}

function fromJwk(jwk: JsonObject): Uint8Array | undefined {
  if ('d' in jwk) throw privateKeyGiven();
  if (jwk.kty !== 'OKP' || jwk.crv !== 'Ed25519') wrongType();
  return typeof jwk.x === 'string' ? fromBase64(jwk.x) : undefined;
}

export function unwrap(bytes: Uint8Array | undefined, prefix: Uint8Array): Uint8Array | undefined {
  return bytes && sameBytes(bytes.subarray(0, prefix.length), prefix)
    ? bytes.subarray(prefix.length)
    : undefined;
}

function wrongType(): never {
  throw refuse(`This is not an Ed25519 key. ${REMEDIES.makeKey.library}`);
}

function privateKeyGiven(): RegistryError {
  return refuse('This is a private key. Send only the public half, and replace the key if it has travelled');
}

function refuse(cause: string): RegistryError {
  return new RegistryError('invalid_key', `${cause}.`);
}

export function fingerprintOf(key: PublicKey): string {
  return digest(publicKeyBytes(key));
}

export function parseFingerprint(text: string): string {
  const hex = /^(?:sha256:)?([0-9a-f]{64})$/i.exec(text.trim())?.[1];
  if (hex) return `sha256:${bytesToHex(hexToBytes(hex))}`;
  throw new RegistryError('invalid_request', 'A fingerprint is "sha256:" and 64 hex digits.');
}

/** The RFC 7638 thumbprint: a node key's `kid`. */
export function keyIdOf(key: PublicKey): string {
  return base64url.encode(sha256(utf8(canonicalJson(publicJwk(key)))));
}
