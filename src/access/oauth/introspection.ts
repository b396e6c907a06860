import type { Basis } from '../../core/access/basis.js';
import { ABOUT_THE_CALLER, accessCredential } from '../../core/access/credential.js';
import { type Gate, worthNow } from '../../core/access/gate.js';
import { hasCode } from '../../core/errors.js';
import { SECOND } from '../../core/limits.js';
import { verifyAccessToken } from '../../core/oauth/access-token.js';
import { scopesOf } from '../../core/oauth/grant.js';

/** RFC 7662. It gives what the token is worth at this moment, and for one that is worth nothing, no reason. */
export async function introspect(secret: string, gate: Gate, basis: Basis): Promise<object> {
  try {
    const token = await verifyAccessToken(secret, gate.issuer, gate.now());
    const known = await worthNow(accessCredential(token), gate, basis);
    if (known.rights.length === 0) return { active: false };
    basis.restOn(() => gate.now() < token.claims.exp * SECOND);
    const { limited_scope: _asIssued, ...claims } = token.claims;
    return { active: true, ...claims, ...scopesOf(known), token_type: claims.cnf ? 'DPoP' : 'Bearer' };
  } catch (error) {
    if (hasCode(error, 'invalid_token', 'agent_cannot_act', ...ABOUT_THE_CALLER)) return { active: false };
    throw error;
  }
}
