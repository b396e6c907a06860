/**
 * Every change raises an agent's revision, and so voids whatever was signed before it. A thief could use
 * that to hold off the owner for ever. So the changes that the agent's key makes, and the deadlines that
 * follow from them, void no request to stop it.
 */
import type { Entry } from '../log/entry.js';
import type { Agent, OwnChanges, RecordSource } from '../records.js';

/** The actions with which an owner or an admin takes an agent away from whoever holds its key. */
export function isIntervention(action: string): boolean {
  return action === 'suspend' || action === 'revoke' || action === 'recover';
}

/** The revision that the last change by an owner or an admin left. That change voided all before it, its own too. */
export async function oldestSignableRevision(agent: Agent, source: RecordSource): Promise<number> {
  const changes = await source.get('own_changes', agent.agent_id);
  // Outside a commit, `changes` can be newer than `agent`.
  return changes && changes.to >= agent.revision ? Math.min(changes.from, agent.revision) : agent.revision;
}

/** What `entry` makes of its agent's own changes, if it is one. `source` is the state before it. */
export async function ownChangesAfter(entry: Entry, source: RecordSource): Promise<OwnChanges | undefined> {
  const { agent_id, authenticated_as, authority, records } = entry;
  // A workload's token can be stolen as its key can.
  const isOwn = ['node', `agent:${agent_id}`].includes(authenticated_as) || authority?.role === 'registrar';
  if (agent_id === null || !isOwn) return undefined;
  const before = await source.get('agent', agent_id);
  const after = records.find((write) => write.kind === 'agent')?.value;
  if (!before || !after || after.revision === before.revision) return undefined;
  return { from: await oldestSignableRevision(before, source), to: after.revision };
}
