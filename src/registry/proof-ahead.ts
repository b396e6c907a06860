/** Checks a registration's key and signature on another core, so that the rules find that done. It decides nothing. */
import { bytesToHex } from '@noble/hashes/utils.js';
import { signingInput } from '../core/agent/signing-input.js';
import { verifyAhead } from '../core/crypto/ed25519.js';
import { uncheckedKeyBytes } from '../core/crypto/public-key.js';
import { isObject } from '../core/encoding/json.js';
import { LIMITS } from '../core/limits.js';

let pooled = 0;

/** Nothing about `sent` has been checked. When the pool has a backlog the rules do the work, so overload is shed. */
export async function withProofChecked<T>(
  org: string,
  sent: unknown,
  register: () => Promise<T>,
): Promise<T> {
  const proof = pooled < LIMITS.pooledChecks ? proofIn(org, sent) : undefined;
  if (!proof) return register();
  pooled += 1;
  const checked = await verifyAhead(...proof).catch(() => undefined);
  pooled -= 1;
  try {
    return await register();
  } finally {
    checked?.forget();
  }
}

function proofIn(org: string, sent: unknown): Parameters<typeof verifyAhead> | undefined {
  if (!isObject(sent)) return undefined;
  const { agent_id: agentId, public_key: key, signature } = sent;
  if (typeof agentId !== 'string' || typeof key !== 'string' || typeof signature !== 'string')
    return undefined;
  try {
    const input = signingInput({ org, action: 'register', agentId, revision: 0 }, sent);
    return [`ed25519:${bytesToHex(uncheckedKeyBytes(key))}`, input, signature];
  } catch {
    // The rules will say what is wrong with it.
    return undefined;
  }
}
