/** An agent's statuses, and what time alone does to them. */
import type { PublicKey } from '../crypto/ed25519.js';
import { RegistryError } from '../errors.js';
import type { Agent, Status } from '../records.js';
import { formatTime } from '../time/format.js';

export function canAct(status: Status): boolean {
  return status === 'active' || status === 'rotating';
}

export function requireStatus(agent: Agent, verb: string, ...allowed: Status[]): void {
  if (allowed.includes(agent.status)) return;
  const remedy =
    agent.status === 'revoked'
      ? 'Revocation is permanent: register a new agent'
      : `That needs an agent that is ${allowed.join(' or ')}`;
  throw new RegistryError(
    'invalid_transition',
    `Cannot ${verb} ${agent.agent_id}: it is ${agent.status}. ${remedy}.`,
    {
      agent_status: agent.status,
    },
  );
}

/** The status follows from the open rotation and suspension, so the three cannot disagree. */
function statusOf(agent: Agent): Status {
  if (agent.status === 'revoked') return 'revoked';
  if (agent.suspension) return 'suspended';
  return agent.rotation ? 'rotating' : 'active';
}

export const REVOKED = { status: 'revoked', rotation: null, suspension: null } as const;

/** The next revision of `agent`. */
export function revise(agent: Agent, changes: Partial<Agent>, at: number, by: string): Agent {
  const time = formatTime(at);
  const next = { ...agent, ...changes, revision: agent.revision + 1, updated_at: time };
  const status = statusOf(next);
  if (status === agent.status) return next;
  return { ...next, status, previous_status: agent.status, status_changed_at: time, status_changed_by: by };
}

export interface Deadline {
  at: number;
  action: 'rotate.expire' | 'suspend.expire';
  reason: string;
  changes: Partial<Agent>;
}

export function nextDeadline({ rotation, suspension }: Agent): Deadline | undefined {
  if (!rotation && !suspension) return undefined;
  const deadlines: Deadline[] = [];
  if (rotation) {
    const seen = rotation.new_key_seen;
    deadlines.push({
      at: Date.parse(rotation.expires_at),
      action: 'rotate.expire',
      reason: seen
        ? 'The rotation window ended.'
        : 'The rotation window ended, and the new key never signed anything.',
      changes: seen ? { rotation: null } : REVOKED,
    });
  }
  if (suspension?.until) {
    const escalates = suspension.on_expiry === 'revoke';
    deadlines.push({
      at: Date.parse(suspension.until),
      action: 'suspend.expire',
      reason: escalates ? 'The suspension ran out, and escalated.' : 'The suspension ran out.',
      changes: escalates ? REVOKED : { suspension: null },
    });
  }
  return deadlines.sort((a, b) => a.at - b.at)[0];
}

export function dueDeadline(agent: Agent, now: number): Deadline | undefined {
  const deadline = nextDeadline(agent);
  return deadline && deadline.at <= now ? deadline : undefined;
}

export function passDeadline(agent: Agent, deadline: Deadline): Agent {
  return revise(agent, deadline.changes, deadline.at, 'node');
}

/** The agent as it stands at `now`, whether or not its deadlines have been logged. */
export function settle(agent: Agent, now: number): Agent {
  const deadline = dueDeadline(agent, now);
  return deadline ? settle(passDeadline(agent, deadline), now) : agent;
}

/** The keys that an agent answers to, current one first. This says nothing of whether it may act. */
export function keysOf(agent: Agent): PublicKey[] {
  return agent.rotation ? [agent.public_key, agent.rotation.old_key] : [agent.public_key];
}

type RightsFields = Pick<Agent, 'status' | 'public_key' | 'capabilities'> & {
  rotation: { old_key: PublicKey } | null;
  visibility?: Agent['visibility'];
};

/** Whether two states of an agent would get the same answer to who it is, what it may do and who may know. */
export function haveSameRights(
  a: RightsFields | null | undefined,
  b: RightsFields | null | undefined,
): boolean {
  if (!a || !b || a === b) return a === b;
  return (
    a.status === b.status &&
    a.public_key === b.public_key &&
    a.rotation?.old_key === b.rotation?.old_key &&
    a.visibility === b.visibility &&
    a.capabilities.join() === b.capabilities.join()
  );
}
