import type { Basis } from '../core/access/basis.js';
import { dueDeadline, haveSameRights, settle } from '../core/agent/lifecycle.js';
import { decideObservation, isNews } from '../core/agent/observe.js';
import type { PublicKey } from '../core/crypto/ed25519.js';
import { LIMITS, SECOND } from '../core/limits.js';
import type { Observation } from '../core/log/actions.js';
import type { Agent } from '../core/records.js';
import type { Transaction } from '../log/draft.js';
import type { Versioned } from '../store/notes.js';
import type { Context } from './context.js';

/** Logs the deadlines that the agent has passed. Every change to an agent starts here. */
export async function logDeadlines(transaction: Transaction, agentId: string): Promise<Agent | undefined> {
  const agent = await transaction.get('agent', agentId);
  const deadline = agent && dueDeadline(agent, transaction.now);
  if (!deadline) return agent;
  await append(transaction, deadline.action, agent);
  return logDeadlines(transaction, agentId);
}

export async function logObservation(
  transaction: Transaction,
  observation: Observation,
  agentId: string,
): Promise<void> {
  const agent = await logDeadlines(transaction, agentId);
  if (agent) await append(transaction, observation, agent);
}

async function append(transaction: Transaction, observation: Observation, agent: Agent): Promise<void> {
  const change = await decideObservation(observation, agent, transaction.now, transaction);
  if (change) await transaction.append(change);
}

/** Reads agents as they stand now, and logs what the node notices about them. */
export class Observer {
  constructor(private readonly context: Context) {}

  /** The agent, with its deadlines logged first, so that the log proves what is returned. */
  async logged(agentId: string): Promise<Versioned<Agent> | undefined> {
    const { log, clock } = this.context;
    const stored = await log.records.read('agent', agentId);
    if (!stored || !dueDeadline(stored.value, clock.now())) return stored;
    await log.commit((transaction) => logDeadlines(transaction, agentId));
    return log.records.read('agent', agentId);
  }

  /** The agent as it stands now. A deadline holds even while the store cannot be written. */
  async current(agentId: string): Promise<Agent | undefined> {
    const { log, clock } = this.context;
    const held = this.peek(agentId);
    if (held) return held;
    const stored = await this.logged(agentId).catch(() => log.records.read('agent', agentId));
    return stored && settle(stored.value, clock.now());
  }

  /** The same, for an answer, which then holds only while the agent's rights do. */
  async read(agentId: string, basis: Basis): Promise<Agent | undefined> {
    const { size } = this.context.log;
    const agent = await this.current(agentId);
    if (agent) basis.restOn(() => this.isUnchanged(agent, size));
    return agent;
  }

  /** Whether `agent`, which was read once the log had `size` entries, still has the same rights. */
  isUnchanged(agent: Agent, size: number): boolean {
    const { writes, clock } = this.context;
    if (!writes.since(size, 'agent', agent.agent_id)) return !dueDeadline(agent, clock.now());
    return haveSameRights(this.peek(agent.agent_id), agent);
  }

  /** Brings up to date the agents of a scan that began at `size`, so that one change does not repeat the scan. */
  async refresh(agents: readonly Agent[], size: number, basis: Basis): Promise<Agent[]> {
    const current: Agent[] = [];
    for (const agent of agents) {
      if (this.isUnchanged(agent, size)) {
        basis.restOn(() => this.isUnchanged(agent, size));
        current.push(agent);
      } else current.push((await this.read(agent.agent_id, basis)) as Agent);
    }
    return current;
  }

  /** As `current`, if the agent is in memory and no deadline has passed. */
  peek(agentId: string): Agent | undefined {
    const { log, clock } = this.context;
    const agent = log.records.peek('agent', agentId);
    return agent && !dueDeadline(agent, clock.now()) ? agent : undefined;
  }

  /** Call with each signature by one of the agent's keys that the node has verified. */
  async sawSignature(agent: Agent, signer: PublicKey, signedAt: number | undefined): Promise<void> {
    const { log, clock } = this.context;
    const now = clock.now();
    if (signer === agent.public_key && isNews('rotate.seen', agent, now)) {
      await log.commit(async (transaction) => {
        // The key may have changed again while this waited for its turn.
        const current = await transaction.get('agent', agent.agent_id);
        if (current?.public_key === signer) await logObservation(transaction, 'rotate.seen', agent.agent_id);
      });
    }
    // Anyone can show what the agent signed while it was alive; that is no call from it. Many sign whole seconds.
    const sinceRevocation = signedAt !== undefined && signedAt + SECOND > Date.parse(agent.status_changed_at);
    if (sinceRevocation && isNews('revoked.call', agent, now)) {
      await log.commit((transaction) => logObservation(transaction, 'revoked.call', agent.agent_id));
    }
  }

  /** Call before reading a list. What it shows is then logged, so a clock that steps back cannot undo it. */
  catchUp(): Promise<void> {
    return this.context.background.attempt('sweep', () => this.sweep());
  }

  /** Logs every deadline that has passed. */
  async sweep(): Promise<void> {
    const { store, log, clock, background } = this.context;
    while (!background.signal.aborted) {
      const due = await store.due('agent', clock.now(), LIMITS.writesPerCommit);
      await Promise.all(due.map(({ id }) => log.commit((transaction) => logDeadlines(transaction, id))));
      if (due.length < LIMITS.writesPerCommit) return;
    }
  }
}
