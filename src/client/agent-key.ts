import { randomUUID } from 'node:crypto';
import { link, readFile, rm, writeFile } from 'node:fs/promises';
import { PrivateKey } from '../core/crypto/ed25519.js';
import { parsePrivateKey } from '../core/crypto/private-key.js';
import { RegistryError } from '../core/errors.js';

/** A workload that has no key makes one, and keeps it in `keyFile` if that is named. */
export async function keyOf(
  { key, keyFile }: { key?: PrivateKey; keyFile?: string },
  isWorkload: boolean,
): Promise<PrivateKey> {
  // Not by its class, since a program may hold two copies of this package. The value may be a secret, so it is not repeated.
  if (key != null && typeof key.sign !== 'function')
    throw new RegistryError(
      'invalid_config',
      '"key" must be a PrivateKey. Give a path as "keyFile", or pass the text of a key through parsePrivateKey().',
    );
  if (key && keyFile === undefined) return key;
  if (isWorkload && keyFile === undefined) return PrivateKey.generate();
  if (key || keyFile === undefined) {
    throw new RegistryError(
      'invalid_config',
      'Give either "key" or "keyFile". Only a workload with an issuer\'s JWT needs neither.',
    );
  }
  // The path is not repeated: it may be the key itself, given by mistake.
  const bytes = await readFile(keyFile).catch(({ code }: NodeJS.ErrnoException) => {
    if (isWorkload && code === 'ENOENT' && !/PRIVATE KEY|^\s*\{|^(0x)?[0-9a-f]{64}$/i.test(keyFile))
      return saveNewKey(keyFile);
    throw new RegistryError(
      'invalid_key',
      `Cannot read "keyFile" (${code}). Make one with \`agent-registry keygen\`.`,
    );
  });
  return parsePrivateKey(bytes);
}

/** The file appears whole or not at all. Of two processes that start together, both get the first one's key. */
async function saveNewKey(path: string): Promise<Buffer> {
  const draft = `${path}.${randomUUID()}`;
  try {
    await writeFile(draft, PrivateKey.generate().toPem(), { mode: 0o600, flag: 'wx', flush: true });
    await link(draft, path).catch((error) => {
      if (error.code !== 'EEXIST') throw error;
    });
    return await readFile(path);
  } catch (error) {
    throw new RegistryError(
      'invalid_key',
      `Cannot save a new key as "keyFile" (${(error as NodeJS.ErrnoException).code}). Name a file in a writable folder, or none.`,
    );
  } finally {
    await rm(draft, { force: true }).catch(() => {});
  }
}
