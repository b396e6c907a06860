/** What an agent or an owner signs, other than requests. */
import { SignJWT } from 'jose';
import { formatSignature, type PrivateKey } from '../core/crypto/ed25519.js';
import { canonicalJson } from '../core/encoding/json.js';
import { LIMITS, SECOND } from '../core/limits.js';
import { formatTime } from '../core/time/format.js';

export interface SignedMessage {
  agent_id: string;
  message: { agent_id: string; timestamp: string; payload: unknown };
  signature: string;
}

/** Signs `payload` as the agent. The result is a body for `/v1/identity/verify`. Give partners the full ID. */
export function signMessage(
  agentId: string,
  key: PrivateKey,
  payload: unknown,
  now: number = Date.now(),
): SignedMessage {
  const message = { agent_id: agentId, timestamp: formatTime(now), payload };
  return { agent_id: agentId, message, signature: formatSignature(key.sign(canonicalJson(message))) };
}

/** A JWT that proves `subject` to `audience` for a minute. */
export function signJwt(
  subject: string,
  key: PrivateKey,
  audience: string,
  now: number = Date.now(),
): Promise<string> {
  const seconds = Math.floor(now / SECOND);
  return new SignJWT({ iss: subject, sub: subject, aud: audience, jti: crypto.randomUUID() })
    .setProtectedHeader({ alg: 'EdDSA', typ: 'JWT' })
    .setIssuedAt(seconds)
    .setExpirationTime(seconds + LIMITS.jwtLifeMs / SECOND)
    .sign(key.toKeyObject());
}
