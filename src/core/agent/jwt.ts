/**
 * The short-lived JWT (RFC 7519) with which an agent or an owner shows who is calling. jose's check
 * goes through WebCrypto, which triples the cost of a gateway's call, so the tests hold this one to it.
 */
import { type PublicKey, verifySignature } from '../crypto/ed25519.js';
import type { JwsParts } from '../crypto/jws.js';
import { splitJws } from '../crypto/jws.js';
import type { JsonObject } from '../encoding/json.js';
import { RegistryError } from '../errors.js';
import { LIMITS, SECOND } from '../limits.js';
import { clockSkew } from '../time/format.js';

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
}

/** Undefined if `secret` is no JWT. */
export function readJwt(secret: string): UnverifiedJwt | undefined {
  const parts = splitJws(secret);
  if (!parts) return undefined;
  const { header, claims, signed, signature } = parts;
  return { header, claims, signed, signature, issuer: typeof claims.iss === 'string' ? claims.iss : '' };
}

export function verifyJwt(jwt: UnverifiedJwt, terms: JwtTerms, now: number): Proved {
  return provedBy(signerAmong(terms.keys, jwt), jwt, terms, now);
}

export function signerAmong(keys: readonly PublicKey[], jwt: UnverifiedJwt): PublicKey | undefined {
  return keys.find((key) => verifySignature(key, jwt.signed, jwt.signature));
}

/** All but the signature's check. `signer` is the key under which that passed, if it did under any. */
export function provedBy(
  signer: PublicKey | undefined,
  { issuer, header, claims }: UnverifiedJwt,
  { audience, lifeMs = LIMITS.jwtLifeMs }: Omit<JwtTerms, 'keys'>,
  now: number,
): Proved {
  // No extension is understood here, so one that is critical must be refused (RFC 7515, 4.1.11).
  if ((header.alg !== 'EdDSA' && header.alg !== 'Ed25519') || 'crit' in header)
    throw invalidToken('A JWT needs the algorithm EdDSA in "alg", and no "crit"');
  if (!signer) throw unsignedJwt();

  const { sub, aud, jti } = claims;
  if (sub !== issuer) throw invalidToken('The JWT needs the same ID in "sub" as in "iss"');
  if (aud !== audience && !(Array.isArray(aud) && aud.includes(audience)))
    throw invalidToken(`The JWT needs ${JSON.stringify(audience)} in "aud"`);
  const { signedAt, expiresAt } = lifeOf(claims, lifeMs, now);
  return { signer, signedAt, expiresAt, jti: typeof jti === 'string' ? jti : undefined };
}

function lifeOf(claims: JsonObject, lifeMs: number, now: number): Pick<Proved, 'signedAt' | 'expiresAt'> {
  const expiresAt = timeIn(claims, 'exp');
  const signedAt = timeIn(claims, 'iat', now);
  const startsAt = timeIn(claims, 'nbf', now);
  if (now - expiresAt > LIMITS.clockSkewMs) throw clockSkew(expiresAt, now, 'The JWT\'s "exp"');
  if (expiresAt <= now) throw invalidToken('The JWT has expired: its "exp" is past. Sign a new one');
  if (expiresAt - signedAt > lifeMs)
    throw invalidToken(`The JWT needs an "exp" at most ${lifeMs / SECOND} s after "iat"`);
  // Libraries set both from the signer's clock, so both get the same leeway (RFC 7519, 4.1.5).
  if (signedAt - now > LIMITS.clockSkewMs) throw clockSkew(signedAt, now, 'The JWT\'s "iat"');
  if (startsAt - now > LIMITS.clockSkewMs) throw clockSkew(startsAt, now, 'The JWT\'s "nbf"');
  return { signedAt, expiresAt };
}

/** In milliseconds. A claim may have a fraction (RFC 7519, section 2). */
function timeIn(claims: JsonObject, name: string, otherwise?: number): number {
  const seconds = claims[name];
  if (typeof seconds === 'number') return seconds * SECOND;
  if (seconds === undefined && otherwise !== undefined) return otherwise;
  throw invalidToken(`The JWT's "${name}" must be a number of Unix seconds`);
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
