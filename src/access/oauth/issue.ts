/** The last step of every grant type: a decision becomes an access token. */
import { randomUUID } from 'node:crypto';
import type { Authenticator } from '../../core/access/authenticate.js';
import type { Allowed } from '../../core/access/decision.js';
import { LIMITS } from '../../core/limits.js';
import type { AccessClaims } from '../../core/oauth/access-token.js';
import { verifyDpop } from '../../core/oauth/dpop.js';
import { authorityOf, oauthError, scopesByPattern } from '../../core/oauth/grant.js';
import type { Callers } from '../callers.js';
import type { TokenKeys } from './token-keys.js';

export interface AuthorisationServer {
  org: string;
  issuer: string;
  authenticator: Authenticator;
  callers: Callers;
  keys: TokenKeys;
}

export interface TokenReply {
  access_token: string;
  token_type: 'Bearer' | 'DPoP';
  expires_in: number;
  scope: string;
  issued_token_type?: string;
}

export interface WantedToken {
  /** Its `aud`. */
  resource: string;
  /** The requested scope, if there was one. */
  asked?: readonly string[];
  /**
   * Checks the request's DPoP proof and gives its key's thumbprint. It is called only after a yes, so
   * that strangers cannot fill the memory of used proofs. It may be called again.
   */
  boundTo?(): Promise<string>;
}

/** The `boundTo` of a request to the token endpoint. A proof is good once, so its result is kept. */
export function keyOfProof(
  { issuer, authenticator }: AuthorisationServer,
  dpop: string | undefined,
): WantedToken['boundTo'] {
  if (dpop === undefined) return undefined;
  const request = { method: 'POST', urls: [`${issuer}/oauth/token`] };
  let checked: Promise<string> | undefined;
  return () =>
    (checked ??= verifyDpop(dpop, { ...request, now: authenticator.now() }, authenticator.spendProof));
}

export async function signToken(
  { org, issuer, authenticator, keys }: AuthorisationServer,
  decision: Allowed,
  { resource, asked, boundTo }: WantedToken,
  ties: Pick<AccessClaims, 'agent_key' | 'actor_key' | 'consent_id' | 'facts_key'>,
): Promise<TokenReply> {
  const jkt = await boundTo?.();
  const authority = authorityOf(decision, asked, { home: org, now: authenticator.now() });
  const claims = {
    iss: issuer,
    aud: resource,
    jti: randomUUID(),
    ...ties,
    ...authority,
    ...(jkt && { cnf: { jkt } }),
  };
  let access_token = await keys.sign(claims);
  if (access_token.length > LIMITS.accessTokenBytes)
    access_token = await keys.sign(Object.assign(claims, scopesByPattern(asked)));
  if (access_token.length > LIMITS.accessTokenBytes)
    throw oauthError(
      'invalid_scope',
      'So long a scope would not fit a header. Ask for a pattern such as files:*, or for no scope.',
    );
  return {
    access_token,
    token_type: jkt ? 'DPoP' : 'Bearer',
    expires_in: authority.exp - authority.iat,
    scope: claims.scope,
  };
}
