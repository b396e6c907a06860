/** A person's tokens: which one the node takes, renewing it, and giving it up. */
import { decodeJwt, type JWTPayload } from 'jose';
import * as oauth from 'oauth4webapi';
import { z } from 'zod';
import { hasCode, quote, RegistryError, tried } from '../../core/errors.js';
import { LIMITS, SECOND } from '../../core/limits.js';
import { refusalBy, requestOptions, SessionIssuer } from './issuer.js';

/** The times are in milliseconds, on this computer's clock. */
export const Session = z.object({
  issuer: SessionIssuer,
  bearer: z.string().regex(/^[\w.-]+$/),
  refresh_token: z.string().optional(),
  renew_at: z.number(),
  expires_at: z.number(),
});
export type Session = z.infer<typeof Session>;

export function sessionFrom(
  issuer: SessionIssuer,
  tokens: oauth.TokenEndpointResponse,
  now: number,
): Session {
  for (const bearer of [tokens.access_token, tokens.id_token]) {
    const { aud, exp, iat } = claimsOf(bearer);
    if (!bearer || typeof exp !== 'number' || ![aud].flat().includes(issuer.audience)) continue;
    // Counted from now, so that a wrong clock here does not shorten or stretch it.
    const life = exp * SECOND - (typeof iat === 'number' ? iat * SECOND : now);
    const renew_at = now + life - Math.min(LIMITS.signInRenewalMs, life / 2);
    return { issuer, bearer, refresh_token: tokens.refresh_token, renew_at, expires_at: now + life };
  }
  throw new RegistryError(
    'invalid_config',
    `The issuer ${issuer.id} gave no JWT for the audience ${quote(issuer.audience)}. Add that audience to its access tokens, or make the client ID the issuer's audience on the node.`,
  );
}

/** Unverified: these only choose the token, and the node checks it. */
function claimsOf(token: string | undefined): JWTPayload {
  return tried(() => decodeJwt(token ?? '')) ?? {};
}

export function isDue(session: Session, now: number): boolean {
  return now >= (session.refresh_token ? session.renew_at : session.expires_at);
}

/** The session to go on with. It throws `invalid_token` when only a new sign-in helps. */
export async function renew(session: Session, send: typeof fetch, now: () => number): Promise<Session> {
  if (!isDue(session, now())) return session;
  const { issuer, refresh_token } = session;
  if (!refresh_token) throw new RegistryError('invalid_token', `Your sign-in with ${issuer.id} has expired.`);
  const [server, client] = [issuer.metadata, { client_id: issuer.client_id }];
  try {
    const options = requestOptions(issuer, send);
    const response = await oauth.refreshTokenGrantRequest(
      server,
      client,
      oauth.None(),
      refresh_token,
      options,
    );
    const tokens = await oauth.processRefreshTokenResponse(server, client, response);
    return sessionFrom(issuer, { ...tokens, refresh_token: tokens.refresh_token ?? refresh_token }, now());
  } catch (error) {
    const refusal = refusalBy(issuer, error);
    if (!hasCode(refusal, 'issuer_unavailable'))
      throw new RegistryError('invalid_token', `Your sign-in has ended. ${refusal.message}`);
    // The token serves for the rest of its life, with no more waiting for the issuer until then.
    if (now() < session.expires_at) return { ...session, renew_at: session.expires_at };
    throw refusal;
  }
}

/** Revokes the refresh token (RFC 7009). False if there is one, and the issuer offers no way to. */
export async function revoke({ issuer, refresh_token }: Session, send: typeof fetch): Promise<boolean> {
  if (!refresh_token) return true;
  if (!issuer.metadata.revocation_endpoint) return false;
  const options = {
    ...requestOptions(issuer, send),
    additionalParameters: { token_type_hint: 'refresh_token' },
  };
  const client = { client_id: issuer.client_id };
  try {
    await oauth.processRevocationResponse(
      await oauth.revocationRequest(issuer.metadata, client, oauth.None(), refresh_token, options),
    );
    return true;
  } catch (error) {
    throw refusalBy(issuer, error);
  }
}
