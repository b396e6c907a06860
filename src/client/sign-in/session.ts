/** A person's tokens: which one the node takes, renewing it, and giving it up. */
import { decodeJwt } from 'jose';
import * as oauth from 'oauth4webapi';
import { z } from 'zod';
import type { JsonObject } from '../../core/encoding/json.js';
import { hasCode, quote, RegistryError, tried } from '../../core/errors.js';
import { isAddressedTo } from '../../core/issuers/jwts.js';
import { LIMITS, SECOND } from '../../core/limits.js';
import { requestRevocation, requestTokens } from './exchange.js';
import { refusalBy, SessionIssuer, serverOf } from './issuer.js';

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
    const claims = claimsOf(bearer);
    // Entra's access token may have our audience, and yet the `iss` of its older endpoints.
    const isForNode = claims.iss === issuer.metadata.issuer && isAddressedTo(issuer, claims);
    if (!bearer || !isForNode || typeof claims.exp !== 'number') continue;
    // Counted from now, so that a wrong clock here does not shorten or stretch it.
    const life = claims.exp * SECOND - timeAtIssuer(claims, tokens, now);
    const renew_at = now + life - Math.min(LIMITS.signInRenewalMs, life / 2);
    return { issuer, bearer, refresh_token: tokens.refresh_token, renew_at, expires_at: now + life };
  }
  throw new RegistryError(
    'invalid_config',
    `The issuer ${issuer.id} gave no JWT for the audience ${quote(issuer.audience)}. Add that audience to its access tokens, or make the client ID the issuer's audience on the node.`,
  );
}

/** Unverified: these only choose the token, and the node checks it. */
function claimsOf(token: string | undefined): JsonObject {
  return tried(() => decodeJwt<JsonObject>(token ?? '')) ?? {};
}

/** What the issuer's clock said when it answered. `iat` may be earlier: Entra dates it five minutes back. */
function timeAtIssuer({ iat }: JsonObject, tokens: oauth.TokenEndpointResponse, now: number): number {
  const issuedAt = typeof iat === 'number' ? iat * SECOND : now;
  const { exp } = claimsOf(tokens.access_token);
  const stated = typeof exp === 'number' && tokens.expires_in ? (exp - tokens.expires_in) * SECOND : now;
  return stated > issuedAt && stated - issuedAt <= LIMITS.signInBackdatingMs ? stated : issuedAt;
}

/** `refused` is a bearer that the node has answered with `invalid_token`. If it is this session's, that is due now. */
export function isDue(session: Session, now: number, refused?: string): boolean {
  if (!session.refresh_token) return now >= session.expires_at;
  return now >= session.renew_at || session.bearer === refused;
}

/** The session to go on with. It throws `invalid_token` when only a new sign-in helps. */
export async function renew(
  session: Session,
  send: typeof fetch,
  now: () => number,
  refused?: string,
): Promise<Session> {
  if (!isDue(session, now(), refused)) return session;
  const { issuer, refresh_token } = session;
  if (!refresh_token) throw new RegistryError('invalid_token', `Your sign-in with ${issuer.id} has expired.`);
  const [server, client] = [serverOf(issuer), { client_id: issuer.client_id }];
  try {
    const response = await requestTokens(issuer, { grant_type: 'refresh_token', refresh_token }, send);
    const tokens = await oauth.processRefreshTokenResponse(server, client, response);
    return sessionFrom(issuer, { ...tokens, refresh_token: tokens.refresh_token ?? refresh_token }, now());
  } catch (error) {
    const refusal = refusalBy(issuer, error);
    if (!hasCode(refusal, 'issuer_unavailable'))
      throw new RegistryError('invalid_token', `Your sign-in has ended. ${refusal.message}`);
    // The token serves for the rest of its life, with no more waiting for the issuer until then.
    if (now() < session.expires_at && session.bearer !== refused)
      return { ...session, renew_at: session.expires_at };
    throw refusal;
  }
}

/** Revokes the refresh token (RFC 7009). False if there is one, and the issuer offers no way to. */
export async function revoke({ issuer, refresh_token }: Session, send: typeof fetch): Promise<boolean> {
  if (!refresh_token) return true;
  try {
    return await requestRevocation(issuer, refresh_token, send);
  } catch (error) {
    throw refusalBy(issuer, error);
  }
}
