/** How an agent comes to hold its ID: by registering, or for a workload that has lost its key, by recovering. */
import { decodeJwt } from 'jose';
import type { AgentView } from '../core/api/replies.js';
import type { PrivateKey } from '../core/crypto/ed25519.js';
import { hasCode, RegistryError, tried } from '../core/errors.js';
import type { Registry } from './registry.js';

type EnrolmentFields = Omit<Parameters<Registry['register']>[0], 'agent_id'>;

/** An issuer's rule may supply the owner. */
export type Registration = Omit<EnrolmentFields, 'owner'> & Partial<Pick<EnrolmentFields, 'owner'>>;

/** An issuer names itself by a URL, which no agent or owner does. This only sorts tokens: the node verifies them. */
export function isIssuersJwt(token: string | undefined): boolean {
  return /^https?:\/\//.test(String(tried(() => decodeJwt(token ?? ''))?.iss));
}

export class Enrolment {
  /** An ID that was held and lost is not recovered, or two copies of a workload would keep taking it from each other. */
  #hasHeld = false;

  /** `registry` reads as the agent. `workload` sends the issuer's JWT, if there is one. */
  constructor(
    private readonly agentId: string,
    private readonly key: PrivateKey,
    private readonly registry: Registry,
    private readonly workload: Registry | undefined,
  ) {}

  async register(entry: Registration, ownerKey: PrivateKey | undefined): Promise<AgentView> {
    const agent = await this.#enrol(entry, ownerKey);
    this.#hasHeld = true;
    if (agent.can_act) return agent;
    throw cannotAct(agent);
  }

  async #enrol(entry: Registration, ownerKey: PrivateKey | undefined): Promise<AgentView> {
    const { agentId, key } = this;
    const workload = ownerKey ? undefined : this.workload;
    const rule = await workload?.whoami();
    const owner = entry.owner ?? rule?.owner;
    if (owner === undefined)
      throw new RegistryError('invalid_request', 'Give "owner": the credential does not name one.');
    try {
      return await (workload ?? this.registry).register(
        { ...entry, owner, agent_id: agentId },
        { key, ownerKey },
      );
    } catch (error) {
      if (!hasCode(error, 'agent_exists')) throw error;
      // An admin or an owner could recover any agent, so a mistyped ID would cost another its key.
      if (workload && rule?.role === 'registrar') return this.#recover(workload, entry);
      const existing = await this.registry.get(agentId).catch((cause) => {
        // The node does not take this key for the agent's, so the ID is someone else's.
        throw hasCode(cause, 'invalid_token') ? error : cause;
      });
      if (existing.public_key !== key.publicKey) throw error;
      return existing;
    }
  }

  async #recover(workload: Registry, { next_key_fingerprint }: Registration): Promise<AgentView> {
    const { agentId, key } = this;
    const existing = await workload.get(agentId).catch((error) => {
      throw hasCode(error, 'agent_not_found') ? enrolledByAnother(agentId) : error;
    });
    if (existing.public_key === key.publicKey) return existing;
    // A workload that restarts while it is suspended must not write an entry each time.
    if (!existing.can_act) throw cannotAct(existing);
    if (this.#hasHeld) throw replaced(agentId);
    try {
      const fields = { next_key_fingerprint, reason: 'The workload started without its key.' };
      return await workload.recover(agentId, fields, { newKey: key });
    } catch (error) {
      // The reply may have been lost.
      const current = await workload.get(agentId).catch(() => existing);
      if (current.public_key === key.publicKey) return current;
      const isTaken = hasCode(error, 'key_in_use') || current.public_key !== existing.public_key;
      throw isTaken ? replaced(agentId) : error;
    }
  }
}

function cannotAct({ agent_id, status }: AgentView): RegistryError {
  return new RegistryError('agent_cannot_act', `${agent_id} is ${status}.`, { agent_status: status });
}

export function enrolledByAnother(agentId: string): RegistryError {
  return new RegistryError(
    'agent_exists',
    `${agentId} is registered, and this workload did not enrol it. Choose another ID.`,
  );
}

function replaced(agentId: string): RegistryError {
  return new RegistryError(
    'agent_exists',
    `${agentId} has another key now, and this one cannot take it back. Give each running copy an ID of its own. If this is the only one, start it with a new key.`,
  );
}
