import { constants, statSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { decodeText } from '../core/encoding/bytes.js';
import { messageOf, RegistryError } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';
import { parseSecretName } from '../core/names/secret-name.js';
import type { Secrets } from '../core/ports/secrets.js';

const CAUSES: Readonly<Record<string, string>> = {
  ENOENT: "There is no such file on the node's machine.",
  EACCES: "The node's user may not read it.",
};

/** What lies in `--secrets`. Nothing is cached and links are followed, since Kubernetes renews a Secret by moving one. */
export class SecretFolder implements Secrets {
  readonly #path: string;

  constructor(given: string | undefined, dataPath: string) {
    this.#path = given === undefined ? join(dataPath, 'secrets') : resolve(given);
    const refuse = (cause: string): RegistryError =>
      new RegistryError('invalid_config', `The folder of secrets, ${this.#path}, ${cause}`);
    if ([dataPath, join(dataPath, 'keys')].includes(this.#path))
      throw refuse("holds the node's own keys or token, which no admin may have sent out. Use another.");
    if (given !== undefined && !statSync(given, { throwIfNoEntry: false })?.isDirectory())
      throw refuse('does not exist, or is not a folder.');
  }

  async read<T>(name: string, parse: (text: string) => T): Promise<T> {
    const path = join(this.#path, parseSecretName(name));
    try {
      return parse(decodeText(await readBounded(path)));
    } catch (error) {
      const cause = CAUSES[(error as NodeJS.ErrnoException).code ?? ''] ?? messageOf(error);
      throw new RegistryError('invalid_request', `${path}: ${cause}`);
    }
  }
}

async function readBounded(path: string): Promise<Uint8Array> {
  // Opening a named pipe would otherwise wait for a writer.
  const file = await open(path, constants.O_RDONLY | constants.O_NONBLOCK);
  try {
    const stats = await file.stat();
    if (!stats.isFile()) throw new Error('It is not a file.');
    if (stats.size > LIMITS.secretBytes) throw new Error(`It is larger than ${LIMITS.secretBytes} bytes.`);
    return await file.readFile();
  } finally {
    await file.close();
  }
}
