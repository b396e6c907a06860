/** Who makes a change on the strength of a bearer credential, and what the log keeps of that. */

import { z } from 'zod';
import { sameJson } from '../encoding/json.js';
import { RegistryError } from '../errors.js';
import { CallerRole, type Rule, type TokenRole } from '../issuers/rules.js';
import { personIdOf } from '../people/names.js';
import { BUILT_IN_ADMINS, type RecordSource, type TokenRecord } from '../records.js';
import { isAgentAction } from './requests.js';

export const Authority = z.strictObject({
  role: CallerRole,
  owner: z.string().optional(),
  agents: z.array(z.string()).optional(),
  rule: z.int().min(1).describe("Which of the issuer's rules matched, counting from 1."),
  revision: z.int().min(1).describe("The issuer's."),
  name: z.string().optional().describe('What the issuer called the person. Only the subject is unique.'),
});
export type Authority = z.infer<typeof Authority>;

/** What a JWT of the issuer that has people says besides a role. */
export interface Personhood {
  /** Her ID. */
  person?: string;
  whyNoPerson?: string;
}

/** Who a bearer credential says is calling. */
export type Bearer = { name: string; expiresAt?: number } & Personhood &
  (
    | { kind: 'token'; role: TokenRole; service?: string }
    | { kind: 'issuer'; role: CallerRole; authority: Authority }
    | { kind: 'person'; role: null; person: string }
    | { kind: 'owner'; role: 'reader' }
    | { kind: 'agent'; role: 'reader'; agentId: string; canAct: boolean }
  );

/** A name as the log has it, such as `admin:ci` or `node`. One that an issuer vouches for comes with its authority. */
export type Actor = string | { name: string; authority: Authority };

/** What an actor's name says. `id` is an agent's, an owner's or an issuer's ID, or a token's name. */
export type NamedActor =
  | { kind: 'agent' | 'owner' | 'admin' | 'responder' | 'person'; id: string; subject?: undefined }
  | { kind: 'oidc'; id: string; subject: string }
  | { kind: 'other'; id?: undefined; subject?: undefined };

/** Entries and records store an actor as text, and this is the one place that reads it back. */
export function readActor(name: string): NamedActor {
  const [kind, id = '', ...rest] = name.split(':');
  // An owner's ID may have colons. After an issuer's ID comes the subject.
  if (kind === 'agent' || kind === 'owner') return { kind, id: [id, ...rest].join(':') };
  if (kind === 'oidc') return { kind, id, subject: rest.join(':') };
  if (kind === 'person') return { kind, id: name };
  return kind === 'admin' || kind === 'responder' ? { kind, id } : { kind: 'other' };
}

interface Credit {
  authenticated_as: string;
  authority?: Authority;
}

export function actorOf(bearer: Bearer): Actor {
  if (bearer.kind === 'issuer') return { name: bearer.name, authority: bearer.authority };
  return bearer.kind === 'token' ? `${bearer.role}:${bearer.name}` : bearer.name;
}

export function nameOf(actor: Actor): string {
  return typeof actor === 'string' ? actor : actor.name;
}

export function creditOf(actor: Actor): Credit {
  return typeof actor === 'string'
    ? { authenticated_as: actor }
    : { authenticated_as: actor.name, authority: actor.authority };
}

export function authorityOf(bearer: Bearer | undefined): Authority | undefined {
  return bearer?.kind === 'issuer' ? bearer.authority : undefined;
}

const RESPONSES: readonly string[] = [
  'suspend',
  'revoke',
  'here.suspend',
  'peer.pause',
  'grant.remove',
  'delegation.revoke',
  'consent.revoke',
  'person.suspend',
];

/** Whether a role counts towards a logged action. The action's own rule still decides. */
export function mayTake(role: CallerRole | null | undefined, action: string): boolean {
  if (role === 'responder') return RESPONSES.includes(action);
  if (role === 'registrar') return action === 'register' || action === 'recover';
  if (role === 'owner') return isAgentAction(action) || action === 'delegation.revoke';
  return role === 'admin';
}

export function isValidAt(token: TokenRecord, now: number): boolean {
  return !token.revoked_at && (token.expires_at === undefined || now < Date.parse(token.expires_at));
}

/** The part of an authority that its rule gives. */
export function givenBy(rule: Rule | Authority): Pick<Authority, 'role' | 'owner' | 'agents'> {
  const { role, owner, agents } = rule as Partial<Authority> & { role: CallerRole };
  return { role, ...(owner !== undefined && { owner }), ...(agents && { agents }) };
}

/**
 * The bearer that a change is credited to, if any. It throws if that does not hold in `source`. Call it inside
 * the commit: a token or a rule can go while its request waits, and the entry would then never pass an audit.
 */
export async function creditedBearer(
  { authenticated_as: actor, authority }: Credit,
  org: string,
  source: RecordSource,
  now: number,
): Promise<Bearer | undefined> {
  const { kind, id: name, subject = '' } = readActor(actor);
  if (kind === 'oidc' || authority) {
    const issuer = kind === 'oidc' ? await source.get('issuer', name) : undefined;
    const isCurrent = issuer && !issuer.removed_at && issuer.revision === authority?.revision;
    const rule = isCurrent && issuer.rules[authority.rule - 1];
    if (!rule || !sameJson(givenBy(rule), givenBy(authority))) throw rulesChanged();
    const person = await source.get('person', personIdOf(org, issuer.extended?.url ?? issuer.url, subject));
    if (person?.suspended_at) throw personSuspended();
    return { kind: 'issuer', role: authority.role, name: actor, authority };
  }
  if (kind !== 'admin' && kind !== 'responder') return undefined;
  const bearer = { kind: 'token', role: kind, name } as const;
  if (kind === 'admin' && BUILT_IN_ADMINS.includes(name)) return bearer;
  const token = await source.get('token', name);
  if (token?.role === kind && isValidAt(token, now)) return bearer;
  throw new RegistryError('invalid_token', 'The token is unknown or revoked. An admin can create another.');
}

export function rulesChanged(): RegistryError {
  const detail = "The issuer's rules changed during this request. Send it again.";
  return new RegistryError('invalid_token', detail, { reason: 'rules_changed' });
}

export function personSuspended(): RegistryError {
  return new RegistryError('forbidden', 'You are suspended here. An admin can lift that.', {
    why: 'person_suspended',
  });
}
