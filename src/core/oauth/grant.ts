/** What goes into an access token. */
import type { Allowed, Standing, ValidDelegation } from '../access/decision.js';
import { nameOf } from '../access/principal.js';
import { unconditional } from '../access/rights.js';
import type { Right, ValidConsent } from '../api/replies.js';
import { RegistryError } from '../errors.js';
import { LIMITS, SECOND } from '../limits.js';
import { intersect } from '../names/capabilities.js';
import { type AccessClaims, within } from './access-token.js';

/** `error` is RFC 6749's code for it. */
export function oauthError(error: string, detail: string): RegistryError {
  return new RegistryError('invalid_request', detail, { error });
}

/** An error's message in the characters that RFC 6749 allows in `error_description`. */
export function describeForOauth({ message }: Error): string {
  return message.replaceAll('"', "'").replace(/[^\x20-\x5b\x5d-\x7e]/g, '?');
}

/** Splits rights into those that any verifier may honour, and those that only our own doors may. */
export function scopesOf({
  rights,
  delegation,
  consent,
}: Pick<Standing, 'rights' | 'delegation' | 'consent'>): Pick<AccessClaims, 'scope' | 'limited_scope'> {
  const limits = delegation?.effective_scope;
  const isLimited = limits && (limits.constraints.length > 0 || !limits.resources.includes('*'));
  const plain = new Set(isLimited || consent ? [] : unconditional(rights));
  const limited = new Set(
    rights.map(({ capability }) => capability).filter((capability) => !plain.has(capability)),
  );
  return { scope: [...plain].join(' '), ...(limited.size > 0 && { limited_scope: [...limited].join(' ') }) };
}

/** The claims that say who may do what, and until when. */
export type TokenAuthority = Pick<
  AccessClaims,
  'client_id' | 'sub' | 'act' | 'iat' | 'exp' | 'scope' | 'limited_scope' | 'delegation_id'
>;

/** `asked` is the requested scope, if there was one. */
export function authorityOf(
  { principal, standing }: Allowed,
  asked: readonly string[] | undefined,
  { home, now }: { home: string; now: number },
): TokenAuthority {
  const { delegation, consent } = standing;
  const client_id = nameOf(principal);
  if (principal.kind === 'app' && consent) return appAuthorityOf(client_id, consent, asked, now);
  const rights: Right[] = asked ? within(standing.rights, asked) : standing.rights;
  if (rights.length === 0) {
    const lack = standing.rights.length === 0 ? 'has no rights' : 'has none of the requested rights';
    const [where, needed] = consent
      ? [`${home} under this consent`, 'a grant with acting_for, and the person for a consent that covers it']
      : [home, 'a grant'];
    throw oauthError(
      'invalid_scope',
      `${client_id} ${lack} at ${where}. Ask an admin of ${home} for ${needed}.`,
    );
  }
  // A verifier that checks only the signature must not honour a right past its end.
  const ends = [delegation?.expires_at, consent?.until, ...rights.map(({ until }) => until)].flatMap(
    (time) => (time ? Date.parse(time) : []),
  );
  const end = ends.reduce((a, b) => Math.min(a, b), now + LIMITS.accessTokenLifeMs);
  return {
    client_id,
    sub: client_id,
    iat: Math.floor(now / SECOND),
    exp: Math.floor(end / SECOND),
    ...scopesOf({ rights, delegation, consent }),
    ...(delegation && chainClaimsOf(delegation)),
    ...(consent && { sub: consent.person.id, act: { sub: client_id } }),
  };
}

/** It holds patterns of the consent, which each door cuts down. So a new grant or group needs no new token. */
function appAuthorityOf(
  client_id: string,
  { person, capabilities, until }: ValidConsent,
  asked: readonly string[] | undefined,
  now: number,
): TokenAuthority {
  const end = Math.min(Date.parse(until), now + LIMITS.appTokenLifeMs);
  const times = { iat: Math.floor(now / SECOND), exp: Math.floor(end / SECOND) };
  return { client_id, sub: person.id, ...times, ...scopesByPattern(intersect(capabilities, asked ?? ['*'])) };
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
