/** Which rights let the same callers do the same things. A grant's terms bind a caller only if it has no such other right. */

import { parseTarget } from '../access/grants.js';
import type { Principal } from '../access/principal.js';
import type { WithTerms } from '../access/terms.js';
import { anyOverlap, overlaps } from '../names/capabilities.js';
import type { GrantRecord } from '../records.js';
import type { StandingRight } from './held-rights.js';

/** Whether any caller is taken in by both. */
export function targetsOverlap(a: Principal, b: Principal): boolean {
  return a.kind === b.kind && a.org === b.org && overlaps(a.id, b.id);
}

/** Whether some call that `grant` allows could pass under `right` instead. A consent is no right by itself. */
export function standsInFor(right: StandingRight, grant: GrantRecord, home: string): boolean {
  return (
    right.id !== grant.grant_id &&
    right.source !== 'consent' &&
    peopleOverlap(right.acting_for, grant.acting_for ?? null) &&
    targetsOverlap(parseTarget(right.to, home), parseTarget(grant.to, home)) &&
    anyOverlap(right.capabilities, grant.capabilities)
  );
}

/** Whether a caller that has `other` too can do what the limit or the approvers of `bound` would stop. Two limits add up. */
export function bypasses(other: WithTerms, bound: WithTerms): boolean {
  const { limit, approvers } = bound;
  if (limit) return true;
  return approvers !== undefined && !other.approvers?.every((approver) => approvers.includes(approver));
}

/** Anyone may be in any group, so only two different names are sure to be apart. */
function peopleOverlap(a: string | null, b: string | null): boolean {
  if (a === null || b === null) return a === b;
  return a === b || [a, b].some((people) => people === '*' || people.startsWith('group:'));
}

/** Leaves out what only tells where a grant came from, so that a term which is added later is compared too. */
export function termsOfGrant(grant: GrantRecord): object {
  const { grant_id: _id, reason: _reason, granted_by: _by, created_at: _at, ended: _ended, ...terms } = grant;
  return { ...terms, name: null, replaced_by: null, capabilities: [...terms.capabilities].sort() };
}
