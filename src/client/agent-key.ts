import { readFile } from 'node:fs/promises';
import type { PrivateKey } from '../core/crypto/ed25519.js';
import { parsePrivateKey } from '../core/crypto/private-key.js';
import { RegistryError } from '../core/errors.js';

export async function keyOf({ key, keyFile }: { key?: PrivateKey; keyFile?: string }): Promise<PrivateKey> {
  if (key && keyFile === undefined) return key;
  if (key || keyFile === undefined)
    throw new RegistryError('invalid_config', 'Give either "key" or "keyFile".');
  // The path is not repeated: it may be the key itself, given by mistake.
  const bytes = await readFile(keyFile).catch(({ code }: NodeJS.ErrnoException) => {
    throw new RegistryError(
      'invalid_key',
      `Cannot read "keyFile" (${code}). Make one with \`agent-registry keygen\`.`,
    );
  });
  return parsePrivateKey(bytes);
}
