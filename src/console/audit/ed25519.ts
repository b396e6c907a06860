/** Stands in for `core/crypto/ed25519.ts` in the browser build. WebCrypto is missing from a page on plain HTTP. */
import { getPublicKey, hashes, Point, sign, verify } from '@noble/ed25519';
import { sha512 } from '@noble/hashes/sha2.js';
import { bytesToHex, hexToBytes } from '@noble/hashes/utils.js';
import { base64, base64urlnopad } from '@scure/base';
import type * as original from '../../core/crypto/ed25519.js';
import { fromHexOrBase64, utf8 } from '../../core/encoding/bytes.js';
import { RegistryError } from '../../core/errors.js';

hashes.sha512 = sha512;

const PREFIX = 'ed25519:';
export const SPKI_PREFIX = hexToBytes('302a300506032b6570032100');

/** The same check as on the node: anyone can sign for a small-order point. */
function requireLargeOrder(bytes: Uint8Array): Uint8Array {
  let point: Point;
  try {
    point = Point.fromBytes(bytes);
  } catch {
    throw new RegistryError('invalid_key', 'The key is not on the Ed25519 curve.');
  }
  if (point.isSmallOrder()) throw new RegistryError('invalid_key', 'The key is a small-order point.');
  return bytes;
}

export const publicKeyFromBytes: typeof original.publicKeyFromBytes = (bytes) =>
  PREFIX + bytesToHex(requireLargeOrder(bytes));

export const publicKeyBytes: typeof original.publicKeyBytes = (key) => hexToBytes(key.slice(PREFIX.length));

export const publicJwk: typeof original.publicJwk = (key) => ({
  kty: 'OKP',
  crv: 'Ed25519',
  x: base64urlnopad.encode(publicKeyBytes(key)),
});

export const verifySignature: typeof original.verifySignature = (key, message, signature) => {
  if (signature.length !== 64) return false;
  const bytes = typeof message === 'string' ? utf8(message) : message;
  // ZIP-215 would accept encodings that the node refuses.
  return verify(signature, bytes, requireLargeOrder(publicKeyBytes(key)), { zip215: false });
};

export const formatSignature: typeof original.formatSignature = (signature) =>
  PREFIX + base64.encode(signature);

export const verifySignatureText: typeof original.verifySignatureText = (key, message, text) => {
  const signature = fromHexOrBase64(text.replace(/\s+/g, '').replace(/^ed25519:/i, ''));
  return signature !== undefined && verifySignature(key, message, signature);
};

/** As much of a key as reading a key file and signing with it take. */
export class PrivateKey implements Pick<original.PrivateKey, 'publicKey' | 'sign'> {
  readonly publicKey: string;
  readonly #seed: Uint8Array;

  constructor(seed: Uint8Array) {
    this.#seed = seed;
    this.publicKey = publicKeyFromBytes(getPublicKey(seed));
  }

  sign(message: Uint8Array | string): Uint8Array {
    return sign(typeof message === 'string' ? utf8(message) : message, this.#seed);
  }
}

/** A page has no pool of threads, so it vouches for no signature, and the rules check each in its turn. */
export const verifyOnPool: typeof original.verifyOnPool = async () => false;
