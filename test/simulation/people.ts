/** What people have told their nodes. It shares no code with the product's own rules. */
import type { Agent, Caller } from './cast.js';
import type { Host } from './host.js';
import type { Right } from './judge.js';

/** Admins share the first two with partners, and never the last. */
export const GROUPS = ['finance', 'sales', 'legal'];
export const SHARED_GROUPS = GROUPS.slice(0, 2);

/** As a right, she stands for her sign-in, which lapses. A suspension withdraws her consents. */
export interface Person extends Right {
  /** The JWTs that she has shown, oldest first. One is certain once her node has answered it. */
  jwts: { token: string; iat: number; groups: string[]; isCertain: boolean }[];
  consents: Consent[];
  /** From when an admin asks for it. */
  isSuspended: boolean;
  /** Whether a sign-in, a new consent or a suspension is under way. One at a time, so that their order is known. */
  isChanging: boolean;
  /** Her issuer's JWT with these claims. */
  sign(claims: object): string;
  /** How much of `recheck` her JWTs have left when she shows them. */
  signInLastsMs: number;
}

export interface Consent extends Right {
  token: string;
  person: Person;
  agent: Agent;
  at: Host;
  capabilities: string[];
  accessTokens: Caller[];
  /** Whether nobody has done anything that could end it. */
  isCertain: boolean;
}

export const membershipOf = ({ home, name }: Person, group: string): Right => ({
  home,
  name: `${name} in ${group}`,
});

/** That `home` tells `peer` who is in `group`. */
export const sharingOf = (home: Host, group: string, peer: Host): Right => ({
  home,
  name: `${group} of ${home.org}, shared with ${peer.org}`,
});

/** What must hold for `by` to count her among `actingFor`. Undefined if it never could. */
export function toBeAmong(actingFor: string, person: Person, by: Host): Right[] | undefined {
  if (actingFor === '*' || actingFor === person.name) return [];
  const group = GROUPS.find((name) => actingFor === `group:${name}`);
  if (!person.jwts.some(({ groups }) => groups.includes(group))) return undefined;
  const membership = membershipOf(person, group);
  if (by === person.home) return [membership];
  return SHARED_GROUPS.includes(group) ? [membership, sharingOf(person.home, group, by)] : undefined;
}
