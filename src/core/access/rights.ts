/** What a caller may do at this organisation. Every door asks here, and nowhere else. */

import type { AgentView, ConsentVerdict, DelegationVerdict, Right } from '../api/replies.js';
import { coveredBy, covers } from '../names/capabilities.js';
import { within } from '../oauth/access-token.js';
import type { GrantRecord, PeerRecord } from '../records.js';
import { isAmong } from './acting-for.js';
import { grantNameOf, grantStatusAt, isTargetOf } from './grants.js';
import { parsePrincipal } from './principal.js';
import { hasTerm, rankOf } from './terms.js';

export interface Situation {
  home: string;
  now: number;
  /** With a partner's capabilities already cut down by `accept`. */
  agent: Pick<AgentView, 'agent_id' | 'org' | 'can_act' | 'capabilities'>;
  /** Its capabilities as its own node gives them. They can only select among grants. */
  heldAtHome: readonly string[];
  /** At least all that apply to it. */
  grants: readonly GrantRecord[];
  /** The one that it shows, if any. */
  delegation: Pick<DelegationVerdict, 'valid' | 'root' | 'effective_scope'> | null;
  /** The one under which it acts for a person, if any. */
  consent?: ConsentVerdict;
  peerOf(org: string): PeerRecord | undefined;
}

export interface RightsHere {
  rights: Right[];
  /** With no right, it is refused even at a door that names no capability. */
  needs_right: boolean;
}

export function rightsHere(situation: Situation): RightsHere {
  const { home, agent, delegation, consent } = situation;
  const isTakenAtItsWord = (org: string): boolean => {
    const peer = situation.peerOf(org);
    return org === home || (peer !== undefined && peer.trust_claims !== false);
  };
  if (!agent.can_act || situation.peerOf(agent.org)?.paused_at) return { rights: [], needs_right: true };

  if (consent) {
    const rights = consent.valid ? within(grantedRights(situation), consent.capabilities) : [];
    return { rights, needs_right: true };
  }

  if (delegation) {
    const { valid, root, effective_scope: scope } = delegation;
    if (!valid || !root || !scope) return { rights: [], needs_right: true };
    if (root.org === home) return { rights: rightsTo(scope.actions, 'delegation'), needs_right: true };
    const counts = isTakenAtItsWord(root.org) && isTakenAtItsWord(agent.org);
    return { rights: counts ? rightsTo(scope.actions, 'claim') : [], needs_right: true };
  }

  const own = isTakenAtItsWord(agent.org)
    ? rightsTo(agent.capabilities, agent.org === home ? 'capability' : 'claim')
    : [];
  return { rights: [...own, ...grantedRights(situation)], needs_right: !isTakenAtItsWord(agent.org) };
}

function rightsTo(capabilities: readonly string[], source: Right['source']): Right[] {
  return capabilities.map((capability) => ({ capability, source }));
}

function grantedRights(situation: Situation): Right[] {
  return situation.grants
    .filter((grant) => whyGrantDoesNotApply(grant, situation) === null)
    .flatMap(({ grant_id, name, capabilities, when, until, limit, approvers }) =>
      rightsTo(capabilities, 'grant').map((right) => ({
        ...right,
        grant_id,
        ...(when !== null && { when }),
        ...(until !== null && { until }),
        ...(limit && { limit }),
        ...(approvers && { approvers }),
        ...((limit || approvers) && name !== undefined && { grant_name: name }),
      })),
    );
}

/** Null if it does. */
export function whyGrantDoesNotApply(
  grant: GrantRecord,
  { home, now, agent, heldAtHome, consent, peerOf }: Situation,
): string | null {
  if (!isTargetOf(grant.to, parsePrincipal(agent.agent_id, home), home)) return 'is to another agent';
  const { acting_for } = grant;
  if (acting_for === undefined && consent) return 'has no acting_for, so it serves no call for a person';
  if (acting_for !== undefined && !(consent?.valid && isAmong(acting_for, consent.person)))
    return `is only for calls that are made for ${acting_for === '*' ? 'a person' : acting_for}`;
  const status = grantStatusAt(grant, peerOf(agent.org), now);
  if (status !== 'active')
    return status === 'peer_removed' ? 'ended when the peer was removed' : `is ${status}`;
  if (grant.holding !== null && !coveredBy(heldAtHome)(grant.holding))
    return `is only for agents that hold ${grant.holding} at home`;
  return null;
}

function isPlain(right: Right): boolean {
  return right.when === undefined && !hasTerm(right);
}

/** The capabilities that hold whatever the call. */
export function unconditional(rights: readonly Right[]): string[] {
  return [...new Set(rights.filter(isPlain).map(({ capability }) => capability))];
}

/**
 * Whether a call that has met the terms of `met` has met those of `right`. A grant that takes another's name takes
 * over its count, and the approvals of approvers whom it still names.
 */
export function isMetBy(met: Right, right: Right): boolean {
  if (met.grant_id === right.grant_id) return true;
  const nameOf = ({ grant_id = '', grant_name: name }: Right): string => grantNameOf({ name, grant_id });
  if (nameOf(met) !== nameOf(right)) return false;
  const { limit, approvers } = right;
  return (
    (!limit || met.limit !== undefined) &&
    (!approvers || met.approvers?.every((approver) => approvers.includes(approver)) === true)
  );
}

/** What a call's circumstances say against a right. Both give null if they say nothing. */
export interface Objections {
  toCondition(condition: string): string | null;
  toTerms(right: Right): string | null;
}

/**
 * The right under which a call for `capability` passes, or with none named, any right that holds. If that has a term,
 * all others that hold follow it, in the order in which they are to be tried. With none, `unmet` says why.
 */
export function findRights(
  rights: readonly Right[],
  capability: string | undefined,
  objections: Objections,
): { found: Right[]; unmet: string[] } {
  const fitting = rights.filter((right) => capability === undefined || covers(right.capability, capability));
  const plain = fitting.find(isPlain);
  if (plain) return { found: [plain], unmet: [] };
  const [found, unmet, seen]: [Right[], string[], Set<string | undefined>] = [[], [], new Set()];
  for (const right of fitting.sort((one, other) => rankOf(one) - rankOf(other))) {
    if (seen.has(right.grant_id)) continue;
    seen.add(right.grant_id);
    const objection = objectionTo(right, objections);
    if (objection !== null) unmet.push(objection);
    else if (hasTerm(right)) found.push(right);
    else return { found: [right], unmet };
  }
  return { found, unmet };
}

function objectionTo(right: Right, { toCondition, toTerms }: Objections): string | null {
  const cause = right.when === undefined ? null : toCondition(right.when);
  if (cause !== null) return `The condition of the grant ${right.grant_id} is not met: ${cause}.`;
  return hasTerm(right) ? toTerms(right) : null;
}
