/** An issuer's rules: in a line of text, and as a form holds them. */
import type { BodyInput, Reply } from '../../core/api/operations.js';
import { quote } from '../../core/errors.js';
import { wordsIn } from '../parts/form.js';
import type { GivenRole } from './roles.js';

export type IssuerReply = Reply<'getIssuer'>;
export type ListedIssuerRule = IssuerReply['rules'][number];
type NewRule = BodyInput<'addIssuer'>['rules'][number];

export function ruleText(rule: ListedIssuerRule): string {
  const claims = Object.entries(rule.claims).map(([name, value]) => `${name} = ${value}`);
  const owner = rule.owner ? ` of ${rule.owner}` : '';
  const agents = rule.agents ? ` for ${rule.agents.join(', ')}` : '';
  return `${claims.join(' and ')} → ${rule.role}${owner}${agents}`;
}

/** A rule in the form. It keeps the fields of every role, so that switching roles loses no typing. */
export interface DraftRule {
  key: number;
  claims: { key: number; name: string; value: string }[];
  role: GivenRole;
  owner: string;
  agents: string;
}

let lastKey = 0;

export function draftClaim(name = '', value = ''): DraftRule['claims'][number] {
  return { key: ++lastKey, name, value };
}

export function draftOf(rule: ListedIssuerRule = { claims: { '': '' }, role: 'reader' }): DraftRule {
  return {
    key: ++lastKey,
    claims: Object.entries(rule.claims).map(([name, value]) => draftClaim(name, value)),
    role: rule.role,
    owner: rule.owner ?? '',
    agents: rule.agents?.join(' ') ?? '',
  };
}

export function rulesFrom(drafts: DraftRule[]): NewRule[] {
  return drafts.map(({ role, owner, agents, claims: typed }, at) => {
    const names = typed.map(({ name }) => name.trim());
    // A rule holds one value for each claim. Dropping the others would admit more than the form shows.
    const repeated = names.find((name, place) => names.indexOf(name) !== place);
    if (repeated !== undefined)
      throw new Error(
        `Rule ${at + 1} names ${quote(repeated)} twice. Give each claim one value, or add a rule.`,
      );
    const claims = Object.fromEntries(typed.map(({ name, value }) => [name.trim(), value.trim()]));
    if (role === 'registrar') return { claims, role, owner: owner.trim(), agents: wordsIn(agents) };
    return role === 'owner' ? { claims, role, owner: owner.trim() } : { claims, role };
  });
}
