import { concatBytes, hexToBytes } from '@noble/hashes/utils.js';
import { decodeText, fromBase64, sameBytes, utf8 } from '../encoding/bytes.js';
import type { JsonObject } from '../encoding/json.js';
import { RegistryError } from '../errors.js';
import { REMEDIES } from '../remedies.js';
import { parseJsonText } from '../text/json-file.js';
import { namingStrays } from '../text/pasted.js';
import { PrivateKey, publicKeyBytes } from './ed25519.js';
import { SSH_PREFIX, unwrap } from './public-key.js';

/** RFC 8410: the algorithm and the seed's wrapping, the same in both versions of PKCS#8. */
const PKCS8_ED25519: Readonly<Uint8Array> = hexToBytes('300506032b657004220420');
/** OpenSSH's PROTOCOL.key: the magic, no cipher, no key derivation, and one Ed25519 key. */
const OPENSSH_PLAIN: Readonly<Uint8Array> = concatBytes(
  utf8('openssh-key-v1\0\0\0\0\x04none\0\0\0\x04none\0\0\0\0\0\0\0\x01\0\0\0\x33'),
  SSH_PREFIX,
);
const PEM = /-----BEGIN ([A-Z0-9 ]+)-----([^-]*)-----END \1-----/g;

/**
 * Reads a private key as PKCS#8 (PEM or DER), JWK, a raw or hex seed, or unencrypted OpenSSH.
 * No error repeats the input.
 */
export function parsePrivateKey(input: Uint8Array | string): PrivateKey {
  if (typeof input === 'string') return namingStrays(input, fromText);
  // 32 printable bytes are a password or half of a hex seed; a random seed is so once in 10^13.
  if (input.length === 32 && input.some((byte) => byte > 0x7e || byte < 0x09)) return new PrivateKey(input);
  const isDer = input[0] === 0x30 && input.subarray(2, 5).includes(0x02);
  return isDer ? fromPkcs8(input) : namingStrays(textOf(input), fromText);
}

function textOf(bytes: Uint8Array): string {
  try {
    return decodeText(bytes);
  } catch {
    throw unknownForm();
  }
}

function fromText(whole: string): PrivateKey {
  const text = whole.trim();
  if (text.startsWith('{')) return fromJwk(parseJsonText(whole) as JsonObject);
  if (/^(0x)?[0-9a-f]{64}$/i.test(text)) return new PrivateKey(hexToBytes(text.slice(-64)));

  const [block, second] = [...whole.matchAll(PEM)].filter(([, label]) => label?.endsWith('PRIVATE KEY'));
  if (second) {
    const line = whole.slice(0, second.index).split('\n').length;
    throw refuse(`Line ${line} starts a second private key. Keep one key to a file`);
  }
  if (!block) throw /^(ed25519:|ssh-ed25519 )|PUBLIC KEY/i.test(text) ? publicKeyGiven() : unknownForm();
  const [, label, body = ''] = block;
  if (label === 'ENCRYPTED PRIVATE KEY')
    throw refuse('The key is encrypted. Decrypt a copy with `openssl pkey`');
  const bytes = fromBase64(body.replace(/\s+/g, ''));
  if (!bytes) throw damaged();
  return label === 'OPENSSH PRIVATE KEY' ? fromOpenSsh(bytes) : fromPkcs8(bytes);
}

function fromPkcs8(der: Uint8Array): PrivateKey {
  // The sequence's length takes one byte or two, and the version three more.
  const rest = unwrap(der.subarray(der[1] === 0x81 ? 6 : 5), PKCS8_ED25519);
  if (!rest) throw wrongType();
  if (rest.length < 32) throw damaged();
  return new PrivateKey(rest.subarray(0, 32));
}

function fromOpenSsh(bytes: Uint8Array): PrivateKey {
  const rest = unwrap(bytes, OPENSSH_PLAIN);
  if (!rest) {
    throw refuse(
      'This OpenSSH key is encrypted, or not Ed25519. `ssh-keygen -p` removes a passphrase from a copy',
    );
  }
  // The public key, a length, two check numbers, the public key's blob again, and a length.
  const seedAt = 32 + 4 + 8 + SSH_PREFIX.length + 32 + 4;
  return matching(rest.subarray(seedAt, seedAt + 32), rest.subarray(0, 32));
}

function fromJwk(jwk: JsonObject): PrivateKey {
  if (jwk.kty !== 'OKP' || jwk.crv !== 'Ed25519') throw wrongType();
  if (typeof jwk.d !== 'string') throw publicKeyGiven();
  return matching(fromBase64(jwk.d), typeof jwk.x === 'string' ? fromBase64(jwk.x) : undefined);
}

function matching(seed: Uint8Array | undefined, claimedPublic: Uint8Array | undefined): PrivateKey {
  if (seed?.length !== 32) throw damaged();
  const key = new PrivateKey(seed);
  if (claimedPublic && !sameBytes(claimedPublic, publicKeyBytes(key.publicKey))) throw damaged();
  return key;
}

const refuse = (cause: string): RegistryError => new RegistryError('invalid_key', `${cause}.`);
const damaged = (): RegistryError => refuse('The private key is damaged. Check that it was copied whole');
const wrongType = (): RegistryError => refuse(`This is not an Ed25519 key. ${REMEDIES.makeKey.library}`);
const publicKeyGiven = (): RegistryError => refuse('This is a public key, but signing needs the private one');
const unknownForm = (): RegistryError =>
  refuse('This is not a private key. Give PKCS#8 (PEM or DER), JWK, a raw or hex seed, or OpenSSH');
