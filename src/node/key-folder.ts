import { existsSync, mkdirSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { PrivateKey } from '../core/crypto/ed25519.js';
import { parsePrivateKey } from '../core/crypto/private-key.js';
import { keyIdOf } from '../core/crypto/public-key.js';
import { messageOf, RegistryError } from '../core/errors.js';
import { createIdentity, type SignedIdentity } from '../core/federation/identity.js';
import type { Keyring } from '../log/draft.js';
import { ensureSecretFile, readIfPresent } from '../store/files.js';

/** The node's private keys: `root.pem`, which may be taken away, and a `signing-<kid>.pem` for each signing key. */
export class KeyFolder implements Keyring {
  readonly rootPath: string;
  readonly #loaded = new Map<string, PrivateKey>();

  constructor(private readonly path: string) {
    this.rootPath = join(path, 'root.pem');
  }

  signingPath(kid: string): string {
    return join(this.path, `signing-${kid}.pem`);
  }

  find(kid: string): PrivateKey | undefined {
    const key = this.#loaded.get(kid) ?? readKey(this.signingPath(kid));
    if (!key || this.#loaded.has(kid)) return key;
    if (keyIdOf(key.publicKey) !== kid) {
      throw new RegistryError(
        'invalid_data',
        `${this.signingPath(kid)} holds another key than its name says. Restore it.`,
      );
    }
    this.#loaded.set(kid, key);
    return key;
  }

  /** Undefined if it is kept elsewhere. */
  root(): PrivateKey | undefined {
    return readKey(this.rootPath);
  }

  /** The key is on disk before anything can refer to it. */
  createSigningKey(): PrivateKey {
    const key = PrivateKey.generate();
    this.#ensure(this.signingPath(keyIdOf(key.publicKey)), () => key);
    return key;
  }

  /** The IDs of the signing keys that are here. */
  kids(): string[] {
    const names = existsSync(this.path) ? readdirSync(this.path) : [];
    return names.flatMap((name) => /^signing-([\w-]+)\.pem$/.exec(name)?.[1] ?? []).sort();
  }

  /** A new node's keys. Any that are here already, from `init`, another replica or an interrupted start, are used. */
  firstKeys(): { root: PrivateKey; signingKey: PrivateKey } {
    this.#ensure(this.rootPath, () => PrivateKey.generate());
    const [kid] = this.kids();
    return {
      root: readKey(this.rootPath) as PrivateKey,
      signingKey: (kid && this.find(kid)) || this.createSigningKey(),
    };
  }

  firstIdentity(org: string): SignedIdentity {
    const { root, signingKey } = this.firstKeys();
    return createIdentity(org, root, signingKey.publicKey);
  }

  #ensure(path: string, key: () => PrivateKey): void {
    try {
      mkdirSync(this.path, { recursive: true, mode: 0o700 });
      ensureSecretFile(path, () => key().toPem());
    } catch (cause) {
      const detail = `Cannot write a key to ${this.path}: ${messageOf(cause)}. Make keys where you can write, with \`agent-registry init\`.`;
      throw new RegistryError('invalid_data', detail, {}, { cause });
    }
  }
}

function readKey(path: string): PrivateKey | undefined {
  try {
    const bytes = readIfPresent(path);
    return bytes && parsePrivateKey(bytes);
  } catch (cause) {
    throw new RegistryError(
      'invalid_data',
      `Cannot read the key ${path}: ${messageOf(cause)}`,
      {},
      { cause },
    );
  }
}
