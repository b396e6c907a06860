import { createHmac, timingSafeEqual } from 'node:crypto';
import type { PrivateKey } from '../core/crypto/ed25519.js';
import type { Context } from '../registry/context.js';
import { SecretNotes } from './secret-notes.js';

/**
 * Any reader finds a consent's ID in the log, so that must not be enough to learn her name and groups. A door also
 * shows this key, which only her access tokens hold. It outlasts them, since an open call does.
 */
export class FactsKeys {
  readonly #stored: SecretNotes;
  #held: { signer: PrivateKey; secret: Uint8Array } | undefined;

  constructor(private readonly context: Context) {
    this.#stored = new SecretNotes(context.store, 'facts-key');
  }

  async of(consentId: string): Promise<string> {
    const { log } = this.context;
    const { signer } = log;
    if (this.#held?.signer !== signer) this.#held = { signer, secret: await this.#stored.lasting(log) };
    return createHmac('sha256', this.#held.secret).update(consentId).digest('base64url');
  }

  async fits(consentId: string, shown = ''): Promise<boolean> {
    const [given, right] = [Buffer.from(shown), Buffer.from(await this.of(consentId))];
    return given.length === right.length && timingSafeEqual(given, right);
  }
}
