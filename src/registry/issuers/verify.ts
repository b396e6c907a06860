/** Checks an issuer's JWT: who signed it, for whom, and when it ends. */

import { errors, type JWTVerifyGetKey, jwtVerify } from 'jose';
import { invalidToken, type UnverifiedJwt } from '../../core/agent/jwt.js';
import type { JsonObject } from '../../core/encoding/json.js';
import { quote, type RegistryError } from '../../core/errors.js';
import { isPlainName } from '../../core/issuers/claims.js';
import { ISSUER_ALGORITHMS, isAddressedTo } from '../../core/issuers/jwts.js';
import type { TrustedIssuer } from '../../core/issuers/record.js';
import { LIMITS, SECOND } from '../../core/limits.js';
import type { Clock } from '../../core/time/clock.js';
import { formatTime, YEAR_10000 } from '../../core/time/format.js';
import type { CachedDocument } from './cached-document.js';

/** An ID token has `JWT` or no type, and an access token may have RFC 9068's. Any other is no credential. */
const TYPES = /^(application\/)?(at\+)?jwt$/i;

/** The claims are judged only once the signature holds, so that a stranger learns nothing of the issuer's settings. */
export async function verifyIssuerJwt(
  text: string,
  jwt: UnverifiedJwt,
  issuer: TrustedIssuer,
  published: CachedDocument<JWTVerifyGetKey>,
  clock: Clock,
): Promise<{ keySet: JWTVerifyGetKey; subject: string; expiresAt: number }> {
  if (!ISSUER_ALGORITHMS.includes(jwt.header.alg as string) || 'crit' in jwt.header)
    throw invalidToken(`The JWT needs one of ${ISSUER_ALGORITHMS.join(', ')} in "alg", and no "crit"`);
  let keySet = await published.get();
  if (!(await isSigned(text, keySet, clock))) {
    // The issuer may have rolled its keys over, and some keep the key ID when they do.
    const known = keySet;
    keySet = await published.refetch();
    if (keySet === known || !(await isSigned(text, keySet, clock)))
      throw invalidToken(`The JWT is not signed by a key that the issuer ${issuer.id} publishes`);
  }
  return { keySet, ...requireCredential(jwt, issuer, clock.now()) };
}

/** Throws if the JWT is signed by one of `keys` but its times are wrong. */
async function isSigned(text: string, keys: JWTVerifyGetKey, clock: Clock): Promise<boolean> {
  try {
    await jwtVerify(text, keys, {
      algorithms: [...ISSUER_ALGORITHMS],
      currentDate: new Date(clock.now()),
      clockTolerance: LIMITS.clockSkewMs / SECOND,
    });
    return true;
  } catch (error) {
    if (error instanceof errors.JWTClaimValidationFailed || error instanceof errors.JWTExpired)
      throw untimely(error.claim, error.payload as JsonObject);
    // With no key ID, each key of the right type is tried.
    if (error instanceof errors.JWKSMultipleMatchingKeys)
      for await (const key of error) if (await isSigned(text, () => key, clock)) return true;
    return false;
  }
}

/** The audience, and the rules that are stricter here than in jose, which gives `exp` the same leeway as `nbf` and accepts any `iat`. */
function requireCredential(
  { header, claims }: UnverifiedJwt,
  issuer: TrustedIssuer,
  now: number,
): { subject: string; expiresAt: number } {
  const { sub, exp, iat = 0 } = claims;
  if (!isAddressedTo(issuer, claims)) throw misaddressed(issuer, claims);
  if (!TYPES.test(String(header.typ ?? 'JWT')) || 'events' in claims)
    throw invalidToken('The JWT is neither an access token nor an ID token');
  if ('cnf' in claims) throw invalidToken('The JWT is bound to a key by "cnf", so it is no bearer token');
  const expiresAt = timeOf(exp, 'exp');
  if (expiresAt <= now) throw untimely('exp', claims);
  if (timeOf(iat, 'iat') - now > LIMITS.clockSkewMs) throw untimely('iat', claims);
  if (!isPlainName(sub)) throw invalidToken(`The JWT needs a "sub" of 1 to ${LIMITS.nameLength} characters`);
  return { subject: sub, expiresAt };
}

function misaddressed({ audience, audience_claim }: TrustedIssuer, claims: JsonObject): RegistryError {
  const name = audience_claim ?? 'aud';
  const given = claims[name] === undefined ? 'nothing' : quote([claims[name]].flat().join(' '));
  const remedy =
    claims.client_id === audience ? '. To go by its "client_id", set the issuer\'s audience_claim' : '';
  return invalidToken(`The JWT needs ${quote(audience)} in ${quote(name)}, and has ${given}${remedy}`);
}

function untimely(claim: string, claims: JsonObject): RegistryError {
  const time = formatTime(timeOf(claims[claim], claim));
  return invalidToken(
    claim === 'exp'
      ? `The JWT expired at ${time}. Get a new one`
      : `The JWT is not valid until ${time}. Check the clocks`,
  );
}

function timeOf(seconds: unknown, name: string): number {
  if (typeof seconds === 'number' && seconds >= 0 && seconds * SECOND < YEAR_10000) return seconds * SECOND;
  throw invalidToken(`The JWT's "${name}" must be a number of Unix seconds`);
}

export function displayNameOf({ preferred_username, email, name }: JsonObject): string | undefined {
  return [preferred_username, email, name].find(isPlainName);
}
