import { existsSync, mkdirSync } from 'node:fs';
import { dirname } from 'node:path';
import { PrivateKey, type PublicKey, SPKI_PREFIX } from '../core/crypto/ed25519.js';
import { parsePrivateKey } from '../core/crypto/private-key.js';
import { parsePublicKey, unwrap } from '../core/crypto/public-key.js';
import { decodeText } from '../core/encoding/bytes.js';
import { RegistryError } from '../core/errors.js';
import { namingStrays } from '../core/text/pasted.js';
import { createSecretFile } from '../store/files.js';
import { badInput } from './exit.js';
import { causeOf, nameOf, readFile } from './input.js';
import { note } from './output.js';

export function readKey(path: string): Promise<PrivateKey> {
  return readFile(path, parsePrivateKey);
}

export async function readKeyIfNamed(path: string | undefined): Promise<PrivateKey | undefined> {
  return path === undefined ? undefined : readKey(path);
}

/** Makes a key, and returns once it is on disk. No file is ever replaced. */
export function createKey(path: string, format: 'pem' | 'jwk' = 'pem'): PrivateKey {
  if (nameOf(path) !== path) throw badInput('Name a file to save the key in.');
  const key = PrivateKey.generate();
  try {
    mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
    createSecretFile(path, format === 'jwk' ? jwkOf(key) : key.toPem());
  } catch (error) {
    if (existsSync(path)) {
      throw new RegistryError('already_exists', `${path} exists, and is left as it is. Choose another name.`);
    }
    throw new RegistryError('invalid_data', `Cannot save the key as ${path}: ${causeOf(error)}.`);
  }
  return key;
}

function jwkOf(key: PrivateKey): string {
  return `${JSON.stringify(key.toKeyObject().export({ format: 'jwk' }))}\n`;
}

/** A second run reuses the first run's key, which the node may have accepted although its reply was lost. */
export async function readOrCreateKey(path: string): Promise<PrivateKey> {
  if (path === '-' || existsSync(path)) return readKey(path);
  const key = createKey(path);
  note(`Saved a new key as ${path}.`);
  return key;
}

/** Reads a public key from a file, or from the argument itself. */
export async function readPublicKey(pathOrKey: string): Promise<PublicKey> {
  if (pathOrKey === '-' || existsSync(pathOrKey)) {
    return readFile(pathOrKey, (bytes) =>
      namingStrays(unwrap(bytes, SPKI_PREFIX) ? bytes.toString('base64') : decodeText(bytes), parsePublicKey),
    );
  }
  try {
    return parsePublicKey(pathOrKey);
  } catch (error) {
    if (!(error instanceof RegistryError)) throw error;
    throw new RegistryError(
      error.code,
      `The public key names no file, so it was read as a key. ${error.message}`,
    );
  }
}
