/** DPoP proofs (RFC 9449, section 4.3). */
import { calculateJwkThumbprint, compactVerify, EmbeddedJWK, type JWK } from 'jose';
import { splitJws } from '../crypto/jws.js';
import { base64url, sha256 } from '../crypto/native.js';
import { digest, utf8 } from '../encoding/bytes.js';
import { RegistryError } from '../errors.js';
import { LIMITS, SECOND } from '../limits.js';

export const DPOP_ALGORITHMS = ['ES256', 'EdDSA', 'Ed25519', 'PS256', 'RS256'];

export interface ProvedRequest {
  method: string | undefined;
  /** The URLs by which the caller may know it. */
  urls: string[];
  /** The access token that comes with it, if any. */
  token?: string;
  now: number;
}

/** Returns the thumbprint of the key that signed. `spend` is true the first time that it is given an ID. */
export async function verifyDpop(
  proof: string | undefined,
  request: ProvedRequest,
  spend: (id: string, expiresAt: number) => boolean,
): Promise<string> {
  const parts = splitJws(proof ?? '');
  if (!proof || parts?.header.typ !== 'dpop+jwt')
    throw badProof('Send one JWT of type dpop+jwt in the DPoP header');
  const { jti, htm, htu, iat, nbf = 0, ath } = parts.claims;
  const { method, urls, token, now } = request;
  if (method === undefined || htm !== method || !urls.some((url) => isSameUrl(htu, url)))
    throw badProof('The proof is for another method or URL');
  if (typeof iat !== 'number' || !(Math.abs(iat * SECOND - now) < LIMITS.clockSkewMs))
    throw badProof(`The proof's "iat" must be within ${LIMITS.clockSkewMs / SECOND} s of now`);
  if (typeof nbf !== 'number' || nbf * SECOND - now > LIMITS.clockSkewMs)
    throw badProof(`The proof's "nbf" must be at most ${LIMITS.clockSkewMs / SECOND} s from now`);
  if (token !== undefined && ath !== base64url.encode(sha256(utf8(token))))
    throw badProof('The proof is for another access token');

  await compactVerify(proof, EmbeddedJWK, { algorithms: DPOP_ALGORITHMS }).catch(() =>
    Promise.reject(badProof('The proof is not signed by the public key in its header')),
  );
  const thumbprint = await calculateJwkThumbprint(parts.header.jwk as JWK);
  if (
    typeof jti !== 'string' ||
    !spend(digest(`dpop ${thumbprint}\n${jti}`), iat * SECOND + LIMITS.clockSkewMs)
  )
    throw badProof('The proof needs a "jti" that it has never had before');
  return thumbprint;
}

export function badProof(cause: string): RegistryError {
  return new RegistryError('invalid_token', `${cause}.`, { error: 'invalid_dpop_proof' });
}

/** The query and the fragment do not count. */
function isSameUrl(claimed: unknown, actual: string): boolean {
  if (typeof claimed !== 'string' || !URL.canParse(claimed) || !URL.canParse(actual)) return false;
  const [a, b] = [new URL(claimed), new URL(actual)];
  return a.origin === b.origin && a.pathname === b.pathname;
}
