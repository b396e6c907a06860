/** DPoP proofs (RFC 9449, section 4.3). */
import { calculateJwkThumbprint, EmbeddedJWK, errors, type JWK, jwtVerify } from 'jose';
import { base64url, sha256 } from '../crypto/native.js';
import { digest, utf8 } from '../encoding/bytes.js';
import { RegistryError } from '../errors.js';
import { LIMITS, SECOND } from '../limits.js';

export const DPOP_ALGORITHMS: readonly string[] = ['ES256', 'EdDSA', 'Ed25519', 'PS256', 'RS256'];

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
  const { method, urls, token, now } = request;
  const { payload, protectedHeader } = await jwtVerify(proof ?? '', EmbeddedJWK, {
    typ: 'dpop+jwt',
    algorithms: [...DPOP_ALGORITHMS],
    currentDate: new Date(now),
    maxTokenAge: 0,
    clockTolerance: LIMITS.clockSkewMs / SECOND,
  }).catch((error) => Promise.reject(badProof(faultOf(error))));
  const { jti, htm, htu, iat = 0, ath } = payload;
  if (method === undefined || htm !== method || !urls.some((url) => isSameUrl(htu, url)))
    throw badProof('The proof is for another method or URL');
  if (token !== undefined && ath !== base64url.encode(sha256(utf8(token))))
    throw badProof('The proof is for another access token');

  const thumbprint = await calculateJwkThumbprint(protectedHeader.jwk as JWK);
  // The library counts in whole seconds, so it may accept the proof for one more.
  const expiresAt = (iat + 1) * SECOND + LIMITS.clockSkewMs;
  if (typeof jti !== 'string' || !spend(digest(`dpop ${thumbprint}\n${jti}`), expiresAt))
    throw badProof('The proof needs a "jti" that it has never had before');
  return thumbprint;
}

function faultOf(error: unknown): string {
  const isAboutClaim = error instanceof errors.JWTClaimValidationFailed || error instanceof errors.JWTExpired;
  if (isAboutClaim && error.claim !== 'typ')
    return `The proof's "${error.claim}" must be within ${LIMITS.clockSkewMs / SECOND} s of now`;
  return isAboutClaim || error instanceof errors.JWSInvalid
    ? 'Send one JWT of type dpop+jwt in the DPoP header'
    : 'The proof is not signed by the public key in its header';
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
