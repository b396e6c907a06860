/** What goes into an access token. */
import { nameOf } from '../access/credential.js';
import type { Allowed, Standing, ValidDelegation } from '../access/decision.js';
import { unconditional } from '../access/rights.js';
import type { Right } from '../api/replies.js';
import { RegistryError } from '../errors.js';
import { LIMITS, SECOND } from '../limits.js';
import { type AccessClaims, within } from './access-token.js';

/** `error` is RFC 6749's code for it. */
export function oauthError(error: string, detail: string): RegistryError {
  return new RegistryError('invalid_request', detail, { error });
}

/** Splits rights into those that any verifier may honour, and those that only our own doors may. */
export function scopesOf({
  rights,
  delegation,
}: Pick<Standing, 'rights' | 'delegation'>): Pick<AccessClaims, 'scope' | 'limited_scope'> {
  const limits = delegation?.effective_scope;
  const isLimited = limits && (limits.constraints.length > 0 || !limits.resources.includes('*'));
  const plain = new Set(isLimited ? [] : unconditional(rights));
  const limited = new Set(
    rights.map(({ capability }) => capability).filter((capability) => !plain.has(capability)),
  );
  return { scope: [...plain].join(' '), ...(limited.size > 0 && { limited_scope: [...limited].join(' ') }) };
}

/** The claims that say who may do what, and until when. `asked` is the requested scope, if there was one. */
export function authorityOf(
  { principal, standing }: Allowed,
  asked: readonly string[] | undefined,
  { home, now }: { home: string; now: number },
): Omit<AccessClaims, 'iss' | 'aud' | 'jti' | 'agent_key' | 'cnf'> {
  const { delegation } = standing;
  const client_id = nameOf(principal);
  const rights: Right[] = asked ? within(standing.rights, asked) : standing.rights;
  if (rights.length === 0) {
    const lack = standing.rights.length === 0 ? 'has no rights' : 'has none of the requested rights';
    throw oauthError(
      'invalid_scope',
      `${client_id} ${lack} at ${home}. Ask an admin of ${home} for a grant.`,
    );
  }
  // A verifier that checks only the signature must not honour a right past its end.
  const ends = [delegation?.expires_at, ...rights.map(({ until }) => until)].flatMap((time) =>
    time ? Date.parse(time) : [],
  );
  const end = ends.reduce((a, b) => Math.min(a, b), now + LIMITS.accessTokenLifeMs);
  return {
    client_id,
    sub: client_id,
    iat: Math.floor(now / SECOND),
    exp: Math.floor(end / SECOND),
    ...scopesOf({ rights, delegation }),
    ...(delegation && chainClaimsOf(delegation)),
  };
}

/** RFC 8693, section 4.1: the present actor is outermost. */
function chainClaimsOf({
  root,
  token_id,
  subjects = [],
}: ValidDelegation): Pick<AccessClaims, 'sub' | 'act' | 'delegation_id'> {
  return {
    sub: root.type === 'owner' ? `owner:${root.org}:${root.id}` : `${root.id}@${root.org}`,
    act: subjects.reduce<AccessClaims['act']>((act, sub) => ({ sub, ...(act && { act }) }), undefined),
    delegation_id: token_id,
  };
}

/** For rights too many to name. Only our own doors honour these patterns, and cut them down to the rights of the moment. */
export function scopesByPattern(
  asked: readonly string[] = ['*'],
): Pick<AccessClaims, 'scope' | 'limited_scope'> {
  return { scope: '', limited_scope: asked.join(' ') };
}
