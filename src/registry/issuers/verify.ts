/** Checks an issuer's JWT: who signed it, for whom, and when it ends. */
import { compactVerify, errors, type JWTVerifyGetKey } from 'jose';
import { invalidToken, type UnverifiedJwt } from '../../core/agent/jwt.js';
import type { JsonObject } from '../../core/encoding/json.js';
import { quote } from '../../core/errors.js';
import { LIMITS, SECOND } from '../../core/limits.js';
import type { Issuer } from '../../core/records.js';
import { formatTime, YEAR_10000 } from '../../core/time/format.js';
import type { CachedDocument } from './cached-document.js';

const ALGORITHMS = [
  ...['RS', 'PS', 'ES'].flatMap((family) => [256, 384, 512].map((bits) => family + bits)),
  'EdDSA',
  'Ed25519',
];

/** An ID token has `JWT` or no type, and an access token may have RFC 9068's. Any other is no credential. */
const TYPES = /^(application\/)?(at\+)?jwt$/i;

export function isAddressedTo({ audience }: Issuer, { aud }: JsonObject): boolean {
  return [aud].flat().includes(audience);
}

/** Returns the key set that vouched for it. */
export async function requireSignature(
  text: string,
  { header }: UnverifiedJwt,
  { id }: Issuer,
  published: CachedDocument<JWTVerifyGetKey>,
): Promise<JWTVerifyGetKey> {
  if (!ALGORITHMS.includes(header.alg as string) || 'crit' in header)
    throw invalidToken(`The JWT needs one of ${ALGORITHMS.join(', ')} in "alg", and no "crit"`);
  const known = await published.get();
  if (await isSigned(text, known)) return known;
  // The issuer may have rolled its keys over, and some keep the key ID when they do.
  const newer = await published.refetch();
  if (newer !== known && (await isSigned(text, newer))) return newer;
  throw invalidToken(`The JWT is not signed by a key that the issuer ${id} publishes`);
}

async function isSigned(text: string, keys: Parameters<typeof compactVerify>[1]): Promise<boolean> {
  try {
    await compactVerify(text, keys, { algorithms: ALGORITHMS });
    return true;
  } catch (error) {
    // With no key ID, each key of the right type is tried.
    if (error instanceof errors.JWKSMultipleMatchingKeys)
      for await (const key of error) if (await isSigned(text, () => key)) return true;
    return false;
  }
}

/** Call it once the signature holds, so that a stranger learns nothing of the issuer's settings. */
export function requireUsable(
  { header, claims }: UnverifiedJwt,
  issuer: Issuer,
  now: number,
): { subject: string; expiresAt: number } {
  const { sub, aud, exp, nbf = 0, iat = 0 } = claims;
  if (!TYPES.test(String(header.typ ?? 'JWT')) || 'events' in claims)
    throw invalidToken('The JWT is neither an access token nor an ID token');
  if ('cnf' in claims) throw invalidToken('The JWT is bound to a key by "cnf", so it is no bearer token');
  if (!isAddressedTo(issuer, claims)) {
    const given = aud === undefined ? 'nothing' : quote([aud].flat().join(' '));
    throw invalidToken(`The JWT needs ${quote(issuer.audience)} in "aud", and has ${given}`);
  }
  const [expiresAt, startsAt] = [timeOf(exp, 'exp'), Math.max(timeOf(nbf, 'nbf'), timeOf(iat, 'iat'))];
  if (expiresAt <= now) throw invalidToken(`The JWT expired at ${formatTime(expiresAt)}. Get a new one`);
  if (startsAt - now > LIMITS.clockSkewMs)
    throw invalidToken(`The JWT is not valid until ${formatTime(startsAt)}. Check the clocks`);
  if (!isPlainName(sub)) throw invalidToken(`The JWT needs a "sub" of 1 to ${LIMITS.nameLength} characters`);
  return { subject: sub, expiresAt };
}

function timeOf(seconds: unknown, name: string): number {
  if (typeof seconds === 'number' && seconds >= 0 && seconds * SECOND < YEAR_10000) return seconds * SECOND;
  throw invalidToken(`The JWT's "${name}" must be a number of Unix seconds`);
}

function isPlainName(text: unknown): text is string {
  return (
    typeof text === 'string' && text.length <= LIMITS.nameLength && /^[^\p{Cc}\p{Cf}\p{Cs}]+$/u.test(text)
  );
}

export function displayNameOf({ preferred_username, email, name }: JsonObject): string | undefined {
  return [preferred_username, email, name].find(isPlainName);
}
