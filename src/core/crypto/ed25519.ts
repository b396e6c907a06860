/** Node's Ed25519, which is many times quicker than noble's. The browser build has a stand-in. */
import { createPrivateKey, createPublicKey, type KeyObject, sign, verify } from 'node:crypto';
import { Point, utils } from '@noble/ed25519';
import { bytesToHex, concatBytes, hexToBytes } from '@noble/hashes/utils.js';
import { LRUCache } from 'lru-cache';
import { fromHexOrBase64 } from '../encoding/bytes.js';
import { RegistryError } from '../errors.js';
import { LIMITS } from '../limits.js';
import { base64, base64url } from './native.js';

/** `ed25519:<64 hex>`, known to be a point of large order. */
export type PublicKey = string;

const PREFIX = 'ed25519:';
/** RFC 8410: the DER that precedes the 32 bytes of a key. */
export const SPKI_PREFIX = hexToBytes('302a300506032b6570032100');
const PKCS8_PREFIX = hexToBytes('302e020100300506032b657004220420');

/** The keys that have passed the point check. Many are only handed on, so OpenSSL's form is made on first use. */
const checkedKeys = new LRUCache<PublicKey, { object?: KeyObject }>({ max: LIMITS.parsedKeys });

export function publicKeyFromBytes(bytes: Uint8Array): PublicKey {
  const key = PREFIX + bytesToHex(bytes);
  if (!provenKeys.has(key)) checked(key);
  return key;
}

export function publicKeyBytes(key: PublicKey): Uint8Array {
  return hexToBytes(key.slice(PREFIX.length));
}

export function publicJwk(key: PublicKey): { kty: 'OKP'; crv: 'Ed25519'; x: string } {
  return { kty: 'OKP', crv: 'Ed25519', x: base64url.encode(publicKeyBytes(key)) };
}

/** OpenSSL accepts forged signatures under a small-order key, so no key reaches it unchecked. */
export function keyObject(key: PublicKey): KeyObject {
  const held = checked(key);
  held.object ??= createPublicKey({ key: publicJwk(key), format: 'jwk' });
  return held.object;
}

function checked(key: PublicKey): { object?: KeyObject } {
  let held = checkedKeys.get(key);
  if (!held) {
    requireLargeOrder(publicKeyBytes(key));
    held = {};
    checkedKeys.set(key, held);
  }
  return held;
}

function requireLargeOrder(bytes: Uint8Array): void {
  let point: Point;
  try {
    point = Point.fromBytes(bytes);
  } catch {
    throw new RegistryError(
      'invalid_key',
      'The key is not on the Ed25519 curve. Check that it was copied whole.',
    );
  }
  if (point.isSmallOrder()) {
    throw new RegistryError(
      'invalid_key',
      'The key is a small-order point, which anyone can sign for. Make a new one.',
    );
  }
}

export function verifySignature(
  key: PublicKey,
  message: Uint8Array | string,
  signature: Uint8Array,
): boolean {
  return signature.length === 64 && verify(null, bytesOf(message), keyObject(key), signature);
}

export function formatSignature(signature: Uint8Array): string {
  return PREFIX + base64.encode(signature);
}

/** Verifies a signature written with or without its prefix, as base64, base64url or hex. */
export function verifySignatureText(key: PublicKey, message: Uint8Array | string, text: string): boolean {
  const known = verifiedAhead.get(text);
  if (known?.key === key && known.message === message) return true;
  const signature = readSignature(text);
  return signature !== undefined && verifySignature(key, message, signature);
}

/** By signature. Only what did verify is here, so an entry can save work and cannot change an answer. */
const verifiedAhead = new Map<string, { key: PublicKey; message: string }>();
/** The keys under which those verified. */
const provenKeys = new Set<PublicKey>();

/**
 * Checks a signature on the thread pool, so that `verifySignatureText` need not, nor check its key, until
 * `forget` is called. `key` may be unchecked. It resolves to undefined if anything is wrong.
 */
export function verifyAhead(
  key: string,
  message: string,
  text: string,
): Promise<{ forget(): void } | undefined> {
  const signature = readSignature(text);
  if (signature?.length !== 64 || !isLargeIfOnCurve(key)) return Promise.resolve(undefined);
  const object = checkedKeys.has(key) ? keyObject(key) : { key: publicJwk(key), format: 'jwk' as const };
  return new Promise((resolve) => {
    verify(null, bytesOf(message), object, signature, (error, isValid) => {
      if (error || !isValid) return resolve(undefined);
      verifiedAhead.set(text, { key, message });
      // OpenSSL verifies nothing under a key that is off the curve, which is the costly half of the point check.
      provenKeys.add(key);
      resolve({
        forget(): void {
          verifiedAhead.delete(text);
          provenKeys.delete(key);
        },
      });
    });
  });
}

/** The y of the eight points of small order, and the 19 values from 2^255 - 19 on, without the sign of x. */
const REFUSED_Y = new Set([
  '00'.repeat(32),
  `01${'00'.repeat(31)}`,
  '26e8958fc2b227b045c3f489f2ef98f0d5dfac05d3c63339b13802886d53fc05',
  'c7176a703d4dd84fba3c0b760d10670f2a2053fa2c39ccc64ec7fd7792ac037a',
  ...Array.from({ length: 20 }, (_, at) => `${(0xec + at).toString(16)}${'ff'.repeat(30)}7f`),
]);

function isLargeIfOnCurve(key: string): boolean {
  if (!/^ed25519:[0-9a-f]{64}$/.test(key)) return false;
  const top = (Number.parseInt(key.slice(-2), 16) & 0x7f).toString(16).padStart(2, '0');
  return !REFUSED_Y.has(key.slice(PREFIX.length, -2) + top);
}

let pooled = 0;

/**
 * The same on Node's thread pool, which frees this thread and uses the other cores. When the pool has a
 * backlog this thread does the check, so that overload shows where it is shed.
 */
export async function verifyOnPool(
  key: PublicKey,
  message: string,
  given: Uint8Array | string,
): Promise<boolean> {
  const signature = typeof given === 'string' ? readSignature(given) : given;
  if (signature?.length !== 64) return false;
  if (pooled >= LIMITS.pooledChecks) return verifySignature(key, message, signature);
  return new Promise((resolve, reject) => {
    verify(null, bytesOf(message), keyObject(key), signature, (error, isValid) => {
      pooled -= 1;
      if (error) reject(error);
      else resolve(isValid);
    });
    pooled += 1;
  });
}

function readSignature(text: string): Uint8Array | undefined {
  return fromHexOrBase64(text.replace(/\s+/g, '').replace(/^ed25519:/i, ''));
}

/** A signing key. The secret is in a private field, so logging or serialising the object cannot leak it. */
export class PrivateKey {
  readonly publicKey: PublicKey;
  readonly #key: KeyObject;

  constructor(seed: Uint8Array) {
    if (seed.length !== 32) throw new RegistryError('invalid_key', 'An Ed25519 seed has 32 bytes.');
    const der = Buffer.from(concatBytes(PKCS8_PREFIX, seed));
    this.#key = createPrivateKey({ key: der, format: 'der', type: 'pkcs8' });
    const spki = createPublicKey(this.#key).export({ format: 'der', type: 'spki' });
    this.publicKey = publicKeyFromBytes(spki.subarray(SPKI_PREFIX.length));
  }

  static generate(): PrivateKey {
    return new PrivateKey(utils.randomSecretKey());
  }

  sign(message: Uint8Array | string): Uint8Array {
    return sign(null, bytesOf(message), this.#key);
  }

  /** For libraries that sign by themselves. */
  toKeyObject(): KeyObject {
    return this.#key;
  }

  /** PKCS#8, as `openssl genpkey -algorithm ed25519` writes it. */
  toPem(): string {
    return this.#key.export({ format: 'pem', type: 'pkcs8' }).toString();
  }
}

function bytesOf(message: Uint8Array | string): Uint8Array {
  return typeof message === 'string' ? Buffer.from(message) : message;
}
