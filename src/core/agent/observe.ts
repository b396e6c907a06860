/** The changes that nobody asks for: the node logs what time did to an agent, and what it saw the agent do. */
import { LIMITS } from '../limits.js';
import type { Observation } from '../log/actions.js';
import type { Change } from '../log/entry.js';
import type { Agent, RecordSource } from '../records.js';
import { formatTime } from '../time/format.js';
import { changeFrom, pendingApprovals, withNewKeySeen } from './decision.js';
import { dueDeadline, passDeadline } from './lifecycle.js';

type Outcome = { agent: Agent; reason: string } | undefined;

function expiry(action: string): (agent: Agent, now: number) => Outcome {
  return (agent, now) => {
    const deadline = dueDeadline(agent, now);
    return deadline?.action === action
      ? { agent: passDeadline(agent, deadline), reason: deadline.reason }
      : undefined;
  };
}

/** Each gives nothing where there is nothing new to log. Only the deadlines raise `revision`. */
const OBSERVATIONS: Readonly<Record<Observation, (agent: Agent, now: number) => Outcome>> = {
  'rotate.expire': expiry('rotate.expire'),
  'suspend.expire': expiry('suspend.expire'),
  'rotate.seen': (agent: Agent): Outcome => {
    if (agent.rotation?.new_key_seen !== false) return undefined;
    return { agent: withNewKeySeen(agent), reason: 'The new key has signed something.' };
  },
  stale: (agent: Agent): Outcome => {
    if (agent.reported_stale || agent.status === 'revoked') return undefined;
    return { agent: { ...agent, reported_stale: true }, reason: 'The agent stopped sending heartbeats.' };
  },
  'stale.clear': (agent: Agent): Outcome => {
    if (!agent.reported_stale) return undefined;
    return { agent: { ...agent, reported_stale: false }, reason: 'The agent is sending heartbeats again.' };
  },
  'revoked.call': (agent: Agent, now: number): Outcome => {
    // Throttled, or a revoked key could grow the log at will.
    const recently =
      agent.reported_call_at && now - Date.parse(agent.reported_call_at) < LIMITS.refusedCallAlertMs;
    if (agent.status !== 'revoked' || recently) return undefined;
    return {
      agent: { ...agent, reported_call_at: formatTime(now) },
      reason: "The revoked agent's key is still in use.",
    };
  },
};

export function isObservation(action: string): action is Observation {
  return Object.hasOwn(OBSERVATIONS, action);
}

export function isNews(observation: Observation, agent: Agent, now: number): boolean {
  return OBSERVATIONS[observation](agent, now) !== undefined;
}

export async function decideObservation(
  observation: Observation,
  agent: Agent,
  now: number,
  source: RecordSource,
): Promise<Change | undefined> {
  const outcome = OBSERVATIONS[observation](agent, now);
  if (!outcome) return undefined;
  const attribution = {
    registry_action: observation,
    initiated_by: 'node',
    authenticated_as: 'node',
    reason: outcome.reason,
    request: null,
  };
  return changeFrom(agent, outcome, await pendingApprovals(agent, source), attribution, now);
}
