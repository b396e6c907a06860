/** `private_key_jwt` (RFC 7523): the client is an agent, and its key is the agent's. */
import { SignedJwt } from '../../core/access/credential.js';
import type { Gate } from '../../core/access/gate.js';
import { readJwt, type UnverifiedJwt, unsignedJwt } from '../../core/agent/jwt.js';
import { type PublicKey, verifyOnPool } from '../../core/crypto/ed25519.js';
import { LIMITS } from '../../core/limits.js';
import { oauthError } from '../../core/oauth/grant.js';

export const JWT_BEARER = 'urn:ietf:params:oauth:client-assertion-type:jwt-bearer';

/** A request's parameters, none of them repeated or empty. */
export type Form = Readonly<Record<string, string | undefined>>;

/** The assertion in `form`, not yet proved. Its only audience must be the issuer, or another server could be given one that works here. */
export function assertionIn(
  form: Form,
  delegation: string | undefined,
  issuer: string,
  gate: Gate,
): SignedJwt {
  const jwt = form.client_assertion_type === JWT_BEARER ? readJwt(form.client_assertion ?? '') : undefined;
  if (!jwt)
    throw oauthError(
      'invalid_client',
      "Authenticate with private_key_jwt: a JWT signed with the agent's key, in client_assertion.",
    );
  const { typ = 'JWT' } = jwt.header;
  if (
    typeof typ !== 'string' ||
    !/^(client-authentication\+)?jwt$/i.test(typ) ||
    (form.client_id ?? jwt.issuer) !== jwt.issuer
  )
    throw unsignedJwt();
  const [audience, other] = [jwt.claims.aud].flat();
  // Some libraries keep a URL with a final slash.
  if (other !== undefined || (audience !== issuer && audience !== `${issuer}/`))
    throw oauthError('invalid_client', `The assertion's only aud must be the issuer, ${issuer}.`);
  return new SignedJwt(jwt, delegation, { audience, lifeMs: LIMITS.assertionLifeMs }, gate, false);
}

/** Checking an assertion is the largest part of issuing a token, so other cores do it. */
export async function signerOnPool(
  { signed, signature }: UnverifiedJwt,
  keys: readonly PublicKey[],
): Promise<PublicKey | undefined> {
  for (const key of keys) if (await verifyOnPool(key, signed, signature)) return key;
  return undefined;
}
