/** The rules for stopping a partner's agent at this organisation only. */
import type { AgentView } from '../api/replies.js';
import { RegistryError } from '../errors.js';
import { peerNotFound } from '../federation/trust.js';
import { type Change, changeOf } from '../log/entry.js';
import { parseAgentName } from '../names/names.js';
import type { LocalSuspension, RecordSource } from '../records.js';
import { formatTime, requireFuture } from '../time/format.js';
import type { ChangeContext } from './grants.js';

export function isInForce(
  suspension: LocalSuspension | undefined,
  now: number,
): suspension is LocalSuspension {
  return suspension?.ended_at === null && (suspension.until === null || now < Date.parse(suspension.until));
}

export async function suspendHere(
  agentId: string,
  until: number | undefined,
  { org, actor, now }: ChangeContext,
  source: RecordSource,
): Promise<Change> {
  const name = parseAgentName(agentId, org);
  if (!(await source.get('peer', name.org))) throw peerNotFound(name.org);
  if (until !== undefined) requireFuture(until, now);
  const before = await source.get('local_suspension', agentId);
  const current = isInForce(before, now) ? before : undefined;
  if (current && !isLonger(until, current)) {
    throw new RegistryError(
      'invalid_transition',
      `${agentId} is already suspended here. To end that sooner, an admin must unsuspend it.`,
      { agent_status: 'suspended' },
    );
  }
  const value = {
    agent_id: agentId,
    until: until === undefined ? null : formatTime(until),
    suspended_at: current?.suspended_at ?? formatTime(now),
    ended_at: null,
  };
  return changeOf('here.suspend', actor, [{ kind: 'local_suspension', id: agentId, value }]);
}

function isLonger(until: number | undefined, before: LocalSuspension): boolean {
  return before.until !== null && (until === undefined || until > Date.parse(before.until));
}

/** An admin lifts a suspension; the node logs that one has run out. Undefined if there is nothing to log. */
export function endSuspensionHere(
  suspension: LocalSuspension | undefined,
  { actor, now }: ChangeContext,
): Change | undefined {
  const isExpiry = actor === 'node';
  if (suspension?.ended_at !== null) return undefined;
  const value = { ...suspension, ended_at: formatTime(now) };
  if (isInForce(suspension, now) === isExpiry) return undefined;
  return changeOf(isExpiry ? 'here.expire' : 'here.unsuspend', actor, [
    { kind: 'local_suspension', id: value.agent_id, value },
  ]);
}

/** `view` is what the partner says, and is `isCurrent` if a lease covers it. */
export function suspendedView(view: AgentView, { until }: LocalSuspension, isCurrent = true): AgentView {
  return {
    ...view,
    status: 'suspended',
    can_act: false,
    keys: [],
    suspension: { by: 'admin', until, on_expiry: 'unsuspend' },
    suspended_here: true,
    status_at_home: isCurrent ? view.status : null,
  };
}

/** For an agent of which the partner has told this node nothing. */
export function blankView({ agent_id, suspended_at }: LocalSuspension): AgentView {
  return {
    agent_id,
    org: agent_id.slice(agent_id.indexOf('@') + 1),
    ...{ status: 'suspended', can_act: false, public_key: '', key_fingerprint: '', keys: [] },
    ...{ capabilities: [], owner: '', owner_type: 'service', tags: [], metadata: {}, revision: 0 },
    ...{ registered_at: suspended_at, updated_at: suspended_at, last_seen: null, stale: null },
  };
}
