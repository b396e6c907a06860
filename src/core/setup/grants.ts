import { Conditions } from '../access/conditions.js';
import {
  differingTerms,
  type GrantTerms,
  grantNameOf,
  parseTarget,
  requireAppTerms,
  requireCondition,
  requireRoom,
  storedTerms,
} from '../access/grants.js';
import type { Grant } from '../api/replies.js';
import { requireMatchable } from '../call-approvals/approvers.js';
import { atField, quote } from '../errors.js';
import type { EntryOf } from './files.js';
import { byKey, differences, invalid, type Planner, type Stage } from './planner.js';

/** What will stand once the plan has run. */
export interface Standing {
  apps: ReadonlySet<string>;
  peers: ReadonlySet<string>;
  /** The claim that names people, if an issuer has any. */
  nameClaim: string | undefined;
}

export function planGrants(planner: Planner, standing: Standing): void {
  const { setup, state } = planner;
  const grants = byKey(state.grants, grantNameOf);
  const live = byKey(
    state.grants.filter(({ status }) => status === 'active'),
    grantNameOf,
  );
  const whyTargetIsGone = targetChecker(planner, standing);
  const requireRoomFor = roomChecker(live.values());
  const conditions = new Conditions();
  const presentClaim = state.issuers.find(({ people, removed_at }) => people && !removed_at)?.people?.name;
  let hasLateGrants = false;

  planner.each(setup.grants, ({ key, entry, written }) => {
    const terms = atField('to', () => storedTerms(entry, state.org));
    const [last, present] = [grants.get(key), live.get(key)];
    const changed = present && differingTerms({ ...present, name: key }, terms);
    const claim = (isMade: boolean): void =>
      planner.claim('grant', key, { isLive: present !== undefined, isMade });
    if (changed?.length === 0) return claim(false);

    requireCondition(entry, conditions);
    const hasRunOut = terms.until !== null && Date.parse(terms.until) <= state.now;
    const whyNot =
      whyTargetIsGone(entry) ?? (hasRunOut ? 'Its time has run out. Take it out of the file.' : undefined);
    const wasRemoved = last !== undefined && last.status !== 'active' && last.status !== 'expired';
    const isHeld = wasRemoved && !planner.mayUndo('grant', key, last.grant_id);
    claim(!whyNot && !isHeld);
    // The file no longer gives what the present grant does, so that must not outlast the run.
    if (whyNot && present) return remove(planner, 'old grants', key, present);
    if (whyNot) return planner.leave('grant', key, whyNot);
    if (isHeld) return planner.leaveStopped('grant', key, 'removed');

    requireMatchable(terms.approvers ?? [], {
      actingFor: terms.acting_for,
      isToPartner: parseTarget(terms.to, state.org).org !== state.org,
      nameClaim: standing.nameClaim,
    });
    const isLate =
      presentClaim !== standing.nameClaim && terms.approvers?.some((one) => one !== 'admin') === true;
    hasLateGrants ||= isLate;
    requireRoomFor(terms);
    const { name: _name, ...shown } = terms;
    const fields = differences(
      present,
      changed ? Object.fromEntries(changed.map((field) => [field, terms[field] ?? null])) : shown,
    );
    planner.step(
      isLate ? 'late grants' : 'grants',
      { kind: 'grant', key, action: present ? 'change' : 'add', fields },
      [{ operation: 'addGrant', body: written, query: { replacing: present?.grant_id ?? 'none' } }],
    );
  });

  for (const [key, grant] of planner.pruned('grant', live))
    remove(planner, hasLateGrants ? 'late old grants' : 'old grants', key, grant);
}

function remove(planner: Planner, stage: Stage, key: string, { grant_id, to, capabilities }: Grant): void {
  const consequence = `The grant ${key} ends, which gives ${to} ${capabilities.join(', ')}.`;
  planner.step(
    stage,
    { kind: 'grant', key, action: 'remove', fields: {}, consequence },
    [{ operation: 'removeGrant', id: grant_id }],
    'grant_id',
  );
}

/** A target that never was is a mistake in the file. One that was stopped, perhaps in an incident, must not fail every later run. */
function targetChecker(
  { setup, state }: Planner,
  standing: Standing,
): (entry: EntryOf<'grants'>) => string | undefined {
  const agents = byKey(state.agents, ({ agent_id }) => agent_id);
  return (entry) => {
    const { kind, id, org } = parseTarget(entry.to, state.org);
    if (kind === 'app') {
      requireAppTerms(entry);
      if (id.endsWith('*') || standing.apps.has(id)) return undefined;
      if (setup.apps.has(id)) return `The app ${id} was removed.`;
      throw invalid('to', `There is no app ${quote(id)}. List it under "apps".`);
    }
    if (org !== state.org) {
      if (standing.peers.has(org)) return undefined;
      if (state.peers.some((peer) => peer.org === org)) return `The peer ${org} was removed.`;
      throw invalid('to', `${org} is not a peer. List it under "peers".`);
    }
    const agent = agents.get(id);
    if (!agent) throw invalid('to', `There is no agent ${id}. Register it first.`);
    return agent.status === 'revoked' ? `The agent ${id} is revoked.` : undefined;
  };
}

/** Grants that will be pruned or moved still count, since they may be there when the new one comes. */
function roomChecker(live: Iterable<Grant>): (terms: GrantTerms) => void {
  const byTarget = new Map<string, Map<string | undefined, GrantTerms>>();
  const add = (name: string | undefined, terms: GrantTerms): Map<unknown, GrantTerms> => {
    const target = `${terms.to} ${terms.acting_for !== undefined}`;
    const grants = byTarget.get(target) ?? new Map();
    byTarget.set(target, grants);
    return grants.set(name, terms);
  };
  for (const grant of live) add(grantNameOf(grant), grant);
  return (terms) => requireRoom(terms.to, [...add(terms.name, terms).values()]);
}
