import { signerOf } from '../core/agent/authenticate.js';
import { keysOf } from '../core/agent/lifecycle.js';
import { agentNotFound } from '../core/agent/not-found.js';
import { signingInput } from '../core/agent/signing-input.js';
import type * as replies from '../core/api/replies.js';
import type { JsonObject } from '../core/encoding/json.js';
import { RegistryError } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';
import type { Agent } from '../core/records.js';
import { formatTime, requireFresh } from '../core/time/format.js';
import type { Context } from './context.js';
import { type LastHeartbeat, LastSeen } from './last-seen.js';
import { logObservation, type Observer } from './observer.js';

export type Liveness = Pick<replies.AgentView, 'last_seen'> & { stale: boolean };

/** Signs of life. A heartbeat is not logged; falling silent and coming back are. */
export class Heartbeats {
  readonly lastSeen: LastSeen;

  constructor(
    private readonly context: Context,
    private readonly observer: Observer,
    readonly staleAfterMs: number,
  ) {
    this.lastSeen = new LastSeen(context);
  }

  async receive(agentId: string, timestamp: number, sent: JsonObject): Promise<replies.Heartbeat> {
    const { org, clock, log } = this.context;
    const agent = await this.observer.current(agentId);
    if (!agent) throw agentNotFound(agentId);
    const input = signingInput({ org, action: 'heartbeat', agentId, revision: 0 }, sent);
    const signer = signerOf('signature', sent.signature, keysOf(agent), input);
    const now = clock.now();
    requireFresh(timestamp, now);
    await this.observer.sawSignature(agent, signer, timestamp);
    if (agent.status === 'revoked') {
      throw new RegistryError(
        'agent_cannot_act',
        `${agentId} is revoked. Stop it, and register a new agent.`,
        {
          agent_status: agent.status,
        },
      );
    }
    // Only a newer timestamp counts, so replaying a heartbeat cannot keep a dead agent alive.
    const heartbeat = await this.lastSeen.update(agentId, (last) =>
      last && timestamp <= last.signed_at ? undefined : { at: now, signed_at: timestamp, swept: false },
    );
    if (agent.reported_stale && !this.#isSilent(heartbeat)) {
      await log.commit((transaction) => logObservation(transaction, 'stale.clear', agentId));
    }
    return { agent_id: agentId, status: agent.status, last_seen: formatTime(heartbeat?.at ?? now) };
  }

  async liveness(agent: Agent): Promise<Liveness> {
    return this.peek(agent) ?? this.#livenessBy(await this.lastSeen.read(agent.agent_id), agent);
  }

  /** The same, if it is in memory. */
  peek(agent: Agent): Liveness | undefined {
    const heartbeat = this.lastSeen.peek(agent.agent_id);
    return heartbeat === undefined ? undefined : this.#livenessBy(heartbeat, agent);
  }

  #livenessBy(heartbeat: LastHeartbeat | null, agent: Agent): Liveness {
    // A node rebuilt from its log has no heartbeats, and goes by what the log last said.
    const silent = heartbeat ? this.#isSilent(heartbeat) : agent.reported_stale;
    return {
      last_seen: heartbeat ? formatTime(heartbeat.at) : null,
      stale: silent && agent.status !== 'revoked',
    };
  }

  /** Logs each agent that has fallen silent. */
  async sweep(): Promise<void> {
    const { clock, background } = this.context;
    while (!background.signal.aborted) {
      const silent = await this.lastSeen.notes.dueIds(
        clock.now() - this.staleAfterMs,
        LIMITS.writesPerCommit,
      );
      await Promise.all(silent.map((agentId) => this.#report(agentId)));
      if (silent.length < LIMITS.writesPerCommit) return;
    }
  }

  async #report(agentId: string): Promise<void> {
    await this.context.log.commit(async (transaction) => {
      if (this.#isSilent(await this.lastSeen.notes.get(agentId)))
        await logObservation(transaction, 'stale', agentId);
    });
    await this.lastSeen.update(agentId, (last) =>
      last && this.#isSilent(last) ? { ...last, swept: true } : undefined,
    );
  }

  #isSilent(heartbeat: LastHeartbeat | undefined): boolean {
    return heartbeat !== undefined && this.context.clock.now() - heartbeat.at >= this.staleAfterMs;
  }
}
