/**
 * The short-lived JWT (RFC 7519) with which an agent or an owner shows who is calling. jose's check
 * goes through WebCrypto, which triples the cost of a gateway's call, so the tests hold this one to it.
 */
import { type PublicKey, verifySignature } from '../crypto/ed25519.js';
import type { JwsParts } from '../crypto/jws.js';
import { splitJws } from '../crypto/jws.js';
import { RegistryError } from '../errors.js';
import { LIMITS, SECOND } from '../limits.js';
import { clockSkew, requireFresh } from '../time/format.js';

export interface UnverifiedJwt extends JwsParts {
  /** Who it claims to be from, for choosing a key. */
  issuer: string;
}

export interface Proved {
  signer: PublicKey;
  signedAt: number;
  expiresAt: number;
  jti: string | undefined;
}

export interface JwtTerms {
  audience: string;
  keys: readonly PublicKey[];
  lifeMs?: number;
  /** How long before its `nbf` it is taken. */
  earlyMs?: number;
}

export function bearerIn(authorization: string | undefined): string {
  const secret = /^Bearer +(\S+) *$/i.exec(authorization ?? '')?.[1];
  if (!secret) throw invalidToken('Send the token as "Authorization: Bearer TOKEN"');
  return secret;
}

/** Undefined if `secret` is no JWT. */
export function readJwt(secret: string): UnverifiedJwt | undefined {
  const parts = splitJws(secret);
  return parts && { ...parts, issuer: typeof parts.claims.iss === 'string' ? parts.claims.iss : '' };
}

export function verifyJwt(
  { issuer, header, claims, signed, signature }: UnverifiedJwt,
  { audience, keys, lifeMs = LIMITS.jwtLifeMs, earlyMs = 0 }: JwtTerms,
  now: number,
): Proved {
  // No extension is understood here, so one that is critical must be refused (RFC 7515, 4.1.11).
  if ((header.alg !== 'EdDSA' && header.alg !== 'Ed25519') || 'crit' in header)
    throw malformed(audience, lifeMs);
  const signer = keys.find((key) => verifySignature(key, signed, signature));
  if (!signer) throw unsignedJwt();

  const { sub, aud, exp, iat, nbf = 0, jti } = claims;
  const isForUs = aud === audience || (Array.isArray(aud) && aud.includes(audience));
  const hasTimes =
    typeof exp === 'number' && typeof nbf === 'number' && (iat === undefined || typeof iat === 'number');
  if (sub !== issuer || !isForUs || !hasTimes || nbf > Math.floor((now + earlyMs) / SECOND))
    throw malformed(audience, lifeMs);
  const signedAt = iat === undefined ? now : iat * SECOND;
  const expiresAt = exp * SECOND;
  if (expiresAt <= now) {
    requireFresh(expiresAt, now);
    throw expired();
  }
  if (expiresAt - signedAt > lifeMs) throw malformed(audience, lifeMs);
  if (signedAt - now > LIMITS.clockSkewMs) throw clockSkew(signedAt, now);
  return { signer, signedAt, expiresAt, jti: typeof jti === 'string' ? jti : undefined };
}

function expired(): RegistryError {
  return invalidToken('The JWT has expired. Sign a new one');
}

function malformed(audience: string, lifeMs: number): RegistryError {
  return invalidToken(
    `A JWT needs the algorithm EdDSA, the agent's ID in "iss" and "sub", ${JSON.stringify(audience)} in "aud", ` +
      `and an "exp" at most ${lifeMs / SECOND} s after "iat"`,
  );
}

/** The same for an unknown signer as for a wrong signature, so that it tells a stranger nothing. */
export function unsignedJwt(): RegistryError {
  return invalidToken(
    'The JWT is not signed by a key that this node knows to be valid now for the agent or owner in its "iss"',
  );
}

export function invalidToken(cause: string): RegistryError {
  return new RegistryError('invalid_token', `${cause}.`);
}
