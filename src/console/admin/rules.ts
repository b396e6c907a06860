/** An issuer's rules and settings: in a line of text, and as a form holds them. */
import type { BodyInput, Reply } from '../../core/api/operations.js';
import { quote, RegistryError } from '../../core/errors.js';
import { DAY, HOUR, MINUTE, SECOND } from '../../core/limits.js';
import { wordsIn } from '../forms/merge.js';
import type { GivenRole } from './roles.js';

export type IssuerReply = Reply<'getIssuer'>;
export type ListedIssuerRule = IssuerReply['rules'][number];
type NewRule = BodyInput<'addIssuer'>['rules'][number];

const UNITS = Object.entries({ d: DAY, h: HOUR, m: MINUTE });

/** As it is typed, such as `12h`. */
export function recheckText(seconds: number): string {
  const ms = seconds * SECOND;
  const [unit, size] = UNITS.find(([, each]) => ms % each === 0) ?? ['s', SECOND];
  return `${ms / size}${unit}`;
}

export function claimLines(claims: Record<string, string> = {}): string[] {
  return Object.entries(claims).map(([name, value]) => `${name} = ${value}`);
}

export function ruleText(rule: ListedIssuerRule): string {
  const claims = claimLines(rule.claims);
  const owner = rule.owner ? ` of ${rule.owner}` : '';
  const agents = rule.agents ? ` for ${rule.agents.join(', ')}` : '';
  return `${claims.join(' and ')} → ${rule.role}${owner}${agents}`;
}

/** A rule in the form. It keeps the fields of every role, so that switching roles loses no typing. */
export interface DraftRule {
  claims: { name: string; value: string }[];
  role: GivenRole;
  owner: string;
  agents: string;
}

export function draftOf(rule: ListedIssuerRule = { claims: { '': '' }, role: 'reader' }): DraftRule {
  return {
    claims: Object.entries(rule.claims).map(([name, value]) => ({ name, value })),
    role: rule.role,
    owner: rule.owner ?? '',
    agents: rule.agents?.join(' ') ?? '',
  };
}

function ruleFrom({ role, owner, agents, claims: typed }: DraftRule) {
  const claims = Object.fromEntries(typed.map(({ name, value }) => [name.trim(), value.trim()]));
  if (role === 'registrar') return { claims, role, owner: owner.trim(), agents: wordsIn(agents) };
  return role === 'owner' ? { claims, role, owner: owner.trim() } : { claims, role };
}

export function draftText(draft: DraftRule): string {
  return ruleText(ruleFrom(draft));
}

export function rulesFrom(drafts: DraftRule[]): NewRule[] {
  return drafts.map((draft, at) => {
    const names = draft.claims.map(({ name }) => name.trim());
    // A rule holds one value for each claim. Dropping the others would admit more than the form shows.
    const repeated = names.findIndex((name, place) => names.indexOf(name) !== place);
    if (repeated === -1) return ruleFrom(draft);
    throw new RegistryError(
      'invalid_request',
      `Rule ${at + 1} names ${quote(names[repeated] ?? '')} twice. Give each claim one value, or add a rule.`,
      { field: `rules.${at}.names.${repeated}` },
    );
  });
}
