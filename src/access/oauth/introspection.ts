import { ABOUT_THE_CALLER } from '../../core/access/authenticate.js';
import type { Basis } from '../../core/access/basis.js';
import { credentialOfToken } from '../../core/access/credential.js';
import { hasCode } from '../../core/errors.js';
import { SECOND } from '../../core/limits.js';
import { scopesOf } from '../../core/oauth/grant.js';
import type { AuthorisationServer } from './token-endpoint.js';

/** RFC 7662. It gives what the token is worth at this moment, and for one that is worth nothing, no reason. */
export async function introspect(
  secret: string,
  { authenticator, callers }: AuthorisationServer,
  basis: Basis,
): Promise<object> {
  try {
    const token = await authenticator.accessTokens.verify(secret, authenticator.now());
    const { standing } = await callers.decide(credentialOfToken(token), [], basis);
    if (!standing?.rights.length) return { active: false };
    basis.restOn(() => authenticator.now() < token.claims.exp * SECOND);
    const { limited_scope: _asIssued, ...claims } = token.claims;
    const token_type = claims.cnf ? 'DPoP' : 'Bearer';
    return { active: true, ...claims, ...scopesOf(standing), token_type, person: standing.consent?.person };
  } catch (error) {
    if (hasCode(error, 'invalid_token', ...ABOUT_THE_CALLER)) return { active: false };
    throw error;
  }
}
