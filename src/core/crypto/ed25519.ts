/** Node's Ed25519, which is many times quicker than noble's. The browser build has a stand-in. */
import {
  createPrivateKey,
  createPublicKey,
  type JsonWebKey,
  type KeyObject,
  sign,
  verify,
} from 'node:crypto';
import { promisify } from 'node:util';
import { Point, utils } from '@noble/ed25519';
import { bytesToHex, concatBytes, hexToBytes } from '@noble/hashes/utils.js';
import { fromHexOrBase64 } from '../encoding/bytes.js';
import { RegistryError } from '../errors.js';
import { base64, base64url } from './native.js';

/** `ed25519:<64 hex>`, known to be a point of large order. */
export type PublicKey = string;

const PREFIX = 'ed25519:';
/** RFC 8410: the DER that precedes the 32 bytes of a key. */
export const SPKI_PREFIX: Readonly<Uint8Array> = hexToBytes('302a300506032b6570032100');
const PKCS8_PREFIX: Readonly<Uint8Array> = hexToBytes('302e020100300506032b657004220420');

/**
 * The y, without the sign of x, of the eight points of small order, and each y from 2^255 - 19 on, which spells
 * a smaller one a second way. libsodium refuses keys by such a list too.
 */
const REFUSED_Y: ReadonlySet<string> = new Set([
  '00'.repeat(32),
  `01${'00'.repeat(31)}`,
  '26e8958fc2b227b045c3f489f2ef98f0d5dfac05d3c63339b13802886d53fc05',
  'c7176a703d4dd84fba3c0b760d10670f2a2053fa2c39ccc64ec7fd7792ac037a',
  ...Array.from({ length: 20 }, (_, at) => `${(0xec + at).toString(16)}${'ff'.repeat(30)}7f`),
]);

/** A signature, as text, with what it covers and the key that it is said to be by. */
export interface SignedText {
  key: PublicKey;
  message: string;
  signature: string;
}

/** Throws unless `bytes` are a point of large order. That takes nearly as long as checking a signature. */
export function publicKeyFromBytes(bytes: Uint8Array): PublicKey {
  try {
    Point.fromBytes(bytes);
  } catch {
    throw new RegistryError(
      'invalid_key',
      'The key is not on the Ed25519 curve. Check that it was copied whole.',
    );
  }
  return refuseSmallOrder(PREFIX + bytesToHex(bytes));
}

function refuseSmallOrder(key: PublicKey): PublicKey {
  const y = Buffer.from(key.slice(PREFIX.length), 'hex');
  y[31] = (y[31] as number) & 0x7f;
  if (!REFUSED_Y.has(y.toString('hex'))) return key;
  throw new RegistryError(
    'invalid_key',
    'The key is a small-order point, which anyone can sign for. Make a new one.',
  );
}

export function publicKeyBytes(key: PublicKey): Uint8Array {
  return hexToBytes(key.slice(PREFIX.length));
}

export function publicJwk(key: PublicKey): { kty: 'OKP'; crv: 'Ed25519'; x: string } {
  return { kty: 'OKP', crv: 'Ed25519', x: base64url.encode(publicKeyBytes(key)) };
}

/**
 * OpenSSL accepts forged signatures under a small-order key, so none reaches it. It accepts no signature under
 * a key that is off the curve. So a signature that verifies shows that its key is a point of large order.
 */
function forOpenSsl(key: PublicKey): { key: JsonWebKey; format: 'jwk' } {
  return { key: publicJwk(refuseSmallOrder(key)), format: 'jwk' };
}

export function keyObject(key: PublicKey): KeyObject {
  return createPublicKey(forOpenSsl(key));
}

export function verifySignature(
  key: PublicKey,
  message: Uint8Array | string,
  signature: Uint8Array,
): boolean {
  return signature.length === 64 && verify(null, bytesOf(message), forOpenSsl(key), signature);
}

export function formatSignature(signature: Uint8Array): string {
  return PREFIX + base64.encode(signature);
}

/**
 * Verifies a signature written with or without its prefix, as base64, base64url or hex. `verified` are
 * signatures that the caller has already verified on the thread pool.
 */
export function verifySignatureText(
  key: PublicKey,
  message: Uint8Array | string,
  text: string,
  verified: readonly SignedText[] = [],
): boolean {
  if (verified.some((one) => one.key === key && one.message === message && one.signature === text))
    return true;
  const signature = readSignature(text);
  return signature !== undefined && verifySignature(key, message, signature);
}

/** Verifies on Node's thread pool. The caller bounds how many checks wait there. */
export async function verifyOnPool(
  key: PublicKey | KeyObject,
  message: string,
  given: Uint8Array | string,
): Promise<boolean> {
  const signature = typeof given === 'string' ? readSignature(given) : given;
  if (signature?.length !== 64) return false;
  return promisify(verify)(
    null,
    bytesOf(message),
    typeof key === 'string' ? forOpenSsl(key) : key,
    signature,
  );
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
