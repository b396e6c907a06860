/**
 * The rights that stand, each with who holds it. What one gives is always asked of `rightsHere`, as for a
 * call, on behalf of a caller who meets its terms. So a review has no rules of its own to fall out of step.
 */
import { parseTarget, targetText } from '../access/grants.js';
import { rightsHere, type Situation } from '../access/rights.js';
import { canAct } from '../agent/lifecycle.js';
import type { HeldRight, Right, ValidConsent } from '../api/replies.js';
import type { Scope } from '../delegation/scope.js';
import { resumed } from '../federation/pause.js';
import { isPattern } from '../names/capabilities.js';
import type { ConsentRecord } from '../people/records.js';
import type { Agent, DelegationRecord, GrantRecord, PeerRecord } from '../records.js';
import { formatTime } from '../time/format.js';

/** A review's row, before its uses are looked up. */
export type StandingRight = Omit<HeldRight, 'last_used_at' | 'used_by'>;

export interface ReviewScene extends Pick<Situation, 'home' | 'now' | 'peerOf'> {
  /** Set if the review is of one agent at a partner, and the partner has described it. */
  known?: { agent_id: string; capabilities: string[]; heldAtHome: readonly string[] };
}

const NO_TERMS = {
  ...{ acting_for: null, holding: null, when: null, until: null },
  ...{ given_by: null, reason: null, blocked: null },
} as const;

export function rightOfGrant(grant: GrantRecord, scene: ReviewScene): StandingRight {
  const { grant_id: id, to, acting_for = null, holding, when, until, reason } = grant;
  const capabilities = givenTo(to, scene, {
    grants: [grant],
    heldAtHome: scene.known?.heldAtHome ?? ['*'],
    consent: acting_for === null ? undefined : consentOfOneAmong(acting_for, scene),
  });
  return {
    ...{ source: 'grant', id, to, acting_for, capabilities, holding, when, until, reason },
    ...(grant.limit && { limit: grant.limit }),
    ...(grant.approvers && { approvers: grant.approvers }),
    ...{ name: grant.name, since: grant.created_at, given_by: grant.granted_by, blocked: null },
  };
}

export function rightOfAgent(agent: Agent, scene: ReviewScene): StandingRight {
  const { agent_id: id, status } = agent;
  return {
    ...NO_TERMS,
    ...{ source: 'capability', id, to: id, since: agent.registered_at, given_by: agent.owner.id },
    capabilities: status === 'revoked' ? [] : givenTo(id, scene, {}, agent.capabilities),
    blocked: canAct(status) ? null : `${id} is ${status}.`,
  };
}

/** A partner whose claims count can give any of its agents all that this node accepts. */
export function rightOfPartner(peer: PeerRecord, scene: ReviewScene): StandingRight {
  const to = scene.known?.agent_id ?? `*@${peer.org}`;
  const claimed = scene.known?.capabilities ?? peer.accept;
  return {
    ...NO_TERMS,
    ...{ source: 'claim', id: peer.org, to, since: peer.added_at, given_by: peer.org },
    capabilities: peer.removed_by === null ? givenTo(to, scene, {}, claimed) : [],
  };
}

/** `scope` is what it gives, or would give if it were not blocked. */
export function rightOfDelegation(
  { token_id: id, issuer, expires_at }: DelegationRecord,
  { to, since }: Pick<StandingRight, 'to' | 'since'>,
  { actions, resources, constraints }: Scope,
): StandingRight {
  return {
    ...NO_TERMS,
    ...{ source: 'delegation', id, to, since, until: expires_at, given_by: issuer, capabilities: actions },
    ...(!resources.includes('*') && { resources }),
    ...(constraints.length > 0 && { constraints }),
  };
}

/** `rights` are those of a call under it. Their conditions are in the rows of their grants. */
export function rightOfConsent(
  { consent_id: id, to, created_at: since }: ConsentRecord,
  { person, until }: ValidConsent,
  rights: readonly Right[],
): StandingRight {
  return {
    ...NO_TERMS,
    ...{ source: 'consent', id, to, since, until, acting_for: person.name, given_by: person.name },
    capabilities: capabilitiesOf(rights),
    grant_ids: [...new Set(rights.flatMap(({ grant_id }) => grant_id ?? []))],
  };
}

export function capabilitiesOf(rights: readonly Right[]): string[] {
  return [...new Set(rights.map(({ capability }) => capability))];
}

/** What a delegation that starts at `rootOrg` would give here, if it were valid. */
export function lentRights(to: string, rootOrg: string, scope: Scope, scene: ReviewScene): Right[] {
  const root = { type: 'agent', id: '', org: rootOrg } as const;
  return rightsOfHolder(to, scene, { delegation: { valid: true, root, effective_scope: scope } });
}

type Shown = Partial<Pick<Situation, 'grants' | 'heldAtHome' | 'consent' | 'delegation'>>;

function givenTo(to: string, scene: ReviewScene, shown: Shown, capabilities?: string[]): string[] {
  return capabilitiesOf(rightsOfHolder(to, scene, shown, capabilities));
}

/** What a caller that `to` takes in has, once no suspension or pause stops it. */
function rightsOfHolder(to: string, scene: ReviewScene, shown: Shown, capabilities: string[] = []): Right[] {
  const { home, now } = scene;
  const peerOf = (org: string): PeerRecord | undefined => {
    const peer = scene.peerOf(org);
    return peer && (resumed(peer) ?? peer);
  };
  const target = parseTarget(to, home);
  const id = isPattern(target.id) ? `${target.id.slice(0, -1)}a` : target.id;
  const agent = {
    agent_id: targetText({ ...target, id }, home),
    org: target.org,
    can_act: true,
    capabilities,
  };
  return rightsHere({ home, now, peerOf, agent, heldAtHome: [], grants: [], delegation: null, ...shown })
    .rights;
}

function consentOfOneAmong(actingFor: string, { home, now }: ReviewScene): ValidConsent {
  const person = { id: '', org: home, name: actingFor, groups: [actingFor.replace(/^group:/, '')] };
  return { valid: true, person, capabilities: ['*'], service_url: null, until: formatTime(now) };
}
