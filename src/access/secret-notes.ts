import { hkdfSync, randomBytes } from 'node:crypto';
import { CompactEncrypt, compactDecrypt } from 'jose';
import type { PrivateKey } from '../core/crypto/ed25519.js';
import { keyIdOf } from '../core/crypto/public-key.js';
import { retiredKeys } from '../core/federation/identity.js';
import type { AuditLog } from '../log/log.js';
import { Notes } from '../store/notes.js';
import type { Store } from '../store/store.js';

/**
 * One secret for each signing key, which the store keeps encrypted under that key. So replicas share it with no
 * file to copy, and a copy of the store does not reveal it.
 */
export class SecretNotes {
  readonly #notes: Notes<string>;

  constructor(
    store: Store,
    private readonly name: string,
  ) {
    this.#notes = new Notes(store, `note:${name}`);
  }

  async get(signer: PrivateKey): Promise<Uint8Array | undefined> {
    const stored = await this.#notes.get(keyIdOf(signer.publicKey));
    return stored === undefined
      ? undefined
      : (await compactDecrypt(stored, this.#wrappingKey(signer))).plaintext;
  }

  async getOrMake(signer: PrivateKey, make: () => Promise<Uint8Array>): Promise<Uint8Array> {
    const known = await this.get(signer);
    if (known) return known;
    const made = await new CompactEncrypt(await make())
      .setProtectedHeader({ alg: 'dir', enc: 'A256GCM' })
      .encrypt(this.#wrappingKey(signer));
    // Another replica may get there first.
    const stored = await this.#notes.update(keyIdOf(signer.publicKey), (other) =>
      other === undefined ? made : undefined,
    );
    return (await compactDecrypt(stored as string, this.#wrappingKey(signer))).plaintext;
  }

  /** A random secret that passes through each routine rollover. A compromised key ends it. */
  lasting({ signer, identity, keyring }: AuditLog): Promise<Uint8Array> {
    return this.getOrMake(signer, async () => {
      for (const { kid } of retiredKeys(identity).reverse()) {
        const earlier = keyring.find(kid);
        const secret = earlier && (await this.get(earlier));
        if (secret) return secret;
      }
      return randomBytes(32);
    });
  }

  #wrappingKey(signer: PrivateKey): Uint8Array {
    const material = signer.toKeyObject().export({ format: 'der', type: 'pkcs8' });
    return new Uint8Array(hkdfSync('sha256', material, '', `agent-registry/v1/${this.name}`, 32));
  }
}
