import { signerOf } from '../core/agent/authenticate.js';
import { agentNotFound } from '../core/agent/decide.js';
import { keysOf } from '../core/agent/lifecycle.js';
import { signingInput } from '../core/agent/signing-input.js';
import type * as replies from '../core/api/replies.js';
import type { JsonObject } from '../core/encoding/json.js';
import { RegistryError } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';
import type { Agent } from '../core/records.js';
import { formatTime, requireFresh } from '../core/time/format.js';
import type { Context } from './context.js';
import { type Sighting, Sightings } from './last-seen.js';
import { logObservation, type Observer } from './observer.js';

type Liveness = Pick<replies.AgentView, 'last_seen'> & { stale: boolean };

/** Signs of life. A heartbeat is not logged; falling silent and coming back are. */
export class Heartbeats {
  readonly sightings: Sightings;

  constructor(
    private readonly context: Context,
    private readonly observer: Observer,
    readonly staleAfterMs: number,
  ) {
    this.sightings = new Sightings(context);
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
    const sighting = await this.sightings.update(agentId, (last) =>
      last && timestamp <= last.signed_at ? undefined : { at: now, signed_at: timestamp, swept: false },
    );
    if (agent.reported_stale && !this.#isSilent(sighting)) {
      await log.commit((transaction) => logObservation(transaction, 'stale.clear', agentId));
    }
    return { agent_id: agentId, status: agent.status, last_seen: formatTime(sighting?.at ?? now) };
  }

  async liveness(agent: Agent): Promise<Liveness> {
    return this.peek(agent) ?? this.#livenessBy(await this.sightings.read(agent.agent_id), agent);
  }

  /** The same, if it is in memory. */
  peek(agent: Agent): Liveness | undefined {
    const sighting = this.sightings.peek(agent.agent_id);
    return sighting === undefined ? undefined : this.#livenessBy(sighting, agent);
  }

  #livenessBy(sighting: Sighting | null, agent: Agent): Liveness {
    // A node rebuilt from its log has no sightings, and goes by what the log last said.
    const silent = sighting ? this.#isSilent(sighting) : agent.reported_stale;
    return {
      last_seen: sighting ? formatTime(sighting.at) : null,
      stale: silent && agent.status !== 'revoked',
    };
  }

  /** Logs each agent that has fallen silent. */
  async sweep(): Promise<void> {
    const { clock, background } = this.context;
    while (!background.signal.aborted) {
      const silent = await this.sightings.notes.dueIds(
        clock.now() - this.staleAfterMs,
        LIMITS.writesPerCommit,
      );
      await Promise.all(silent.map((agentId) => this.#report(agentId)));
      if (silent.length < LIMITS.writesPerCommit) return;
    }
  }

  async #report(agentId: string): Promise<void> {
    await this.context.log.commit(async (transaction) => {
      if (this.#isSilent(await this.sightings.notes.get(agentId)))
        await logObservation(transaction, 'stale', agentId);
    });
    await this.sightings.update(agentId, (last) =>
      last && this.#isSilent(last) ? { ...last, swept: true } : undefined,
    );
  }

  #isSilent(sighting: Sighting | undefined): boolean {
    return sighting !== undefined && this.context.clock.now() - sighting.at >= this.staleAfterMs;
  }
}
