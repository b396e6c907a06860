import type { KeyObject } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import type { UnverifiedJwt } from '../core/agent/jwt.js';
import {
  keyObject,
  type PublicKey,
  verifyOnPool,
  verifySignature,
  verifySignatureText,
} from '../core/crypto/ed25519.js';
import { LIMITS } from '../core/limits.js';

/** Checks a node's signatures on Node's thread pool, which frees this thread and uses the other cores. */
export class SignaturePool {
  readonly #keys = new LRUCache<PublicKey, KeyObject>({ max: LIMITS.parsedKeys, memoMethod: keyObject });
  #underWay = 0;

  get isFull(): boolean {
    return this.#underWay >= LIMITS.pooledChecks;
  }

  /** When the pool is full this thread does the check, so that admission sees the overload and sheds it. */
  async verify(key: PublicKey, message: string, signature: Uint8Array | string): Promise<boolean> {
    if (this.isFull) {
      return typeof signature === 'string'
        ? verifySignatureText(key, message, signature)
        : verifySignature(key, message, signature);
    }
    this.#underWay += 1;
    try {
      return await verifyOnPool(this.#keys.memo(key), message, signature);
    } finally {
      this.#underWay -= 1;
    }
  }

  async signerOf(
    { signed, signature }: UnverifiedJwt,
    keys: readonly PublicKey[],
  ): Promise<PublicKey | undefined> {
    for (const key of keys) if (await this.verify(key, signed, signature)) return key;
    return undefined;
  }
}
