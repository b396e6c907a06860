import { keysOfOwner, signerOf } from '../core/agent/authenticate.js';
import { canAct, keysOf, settle } from '../core/agent/lifecycle.js';
import { agentNotFound } from '../core/agent/not-found.js';
import type { PublicKey } from '../core/crypto/ed25519.js';
import { fullName, inputOf, type Party } from '../core/delegation/token.js';
import type { JsonObject } from '../core/encoding/json.js';
import { RegistryError } from '../core/errors.js';
import { parseLocalId } from '../core/names/names.js';
import type { Agent, RecordSource } from '../core/records.js';
import { requireFresh } from '../core/time/format.js';
import type { OrgServices } from '../registry/registry.js';

export interface Signer extends Party {
  /** As the log names it. */
  actor: string;
  key: PublicKey;
  /** The text that it signed. */
  input: string;
  capabilities: string[];
  agent: Agent | undefined;
}

/** An owner's ID can look like an agent's. It means the owner if the owner signs, or if there is no such agent. */
export async function partyOf(
  name: string,
  asOwner: boolean,
  org: string,
  source: RecordSource,
): Promise<Party> {
  const owner = await source.get('owner', name);
  let id: string;
  try {
    id = parseLocalId(name, org);
  } catch (error) {
    if (owner || asOwner) return { type: 'owner', id: name };
    throw error;
  }
  if (asOwner || (owner && !(await source.get('agent', id)))) return { type: 'owner', id: name };
  return { type: 'agent', id: fullName({ id, org }) };
}

/** Verifies a signed delegation call against `source`, whether or not its signer may act. */
async function identify(
  name: string,
  action: string,
  sent: JsonObject,
  org: string,
  source: RecordSource,
  now: number,
): Promise<Signer> {
  const party = await partyOf(name, sent.owner_signature !== undefined, org, source);
  const input = inputOf(org, action, party, sent);
  const field = sent.owner_signature === undefined ? 'signature' : 'owner_signature';
  if (party.type === 'owner') {
    const owner = await source.get('owner', party.id);
    const key = signerOf(field, sent[field], keysOfOwner(owner), input);
    return {
      ...party,
      actor: `owner:${party.id}`,
      key,
      input,
      capabilities: owner?.capabilities ?? [],
      agent: undefined,
    };
  }
  const id = parseLocalId(party.id, org);
  const stored = await source.get('agent', id);
  if (!stored) throw agentNotFound(id);
  const agent = settle(stored, now);
  return {
    ...party,
    actor: `agent:${id}`,
    key: signerOf(field, sent[field], keysOf(agent), input),
    input,
    capabilities: agent.capabilities,
    agent,
  };
}

export interface SignedCall {
  name: string;
  action: string;
  timestamp: number;
  sent: JsonObject;
}

/** `recheck` is for inside the commit: the key may be replaced, or the agent stopped, while partners are asked. */
export async function authenticate(
  { context, observer }: OrgServices,
  { name, action, timestamp, sent }: SignedCall,
): Promise<Signer & { recheck(source: RecordSource, now: number): Promise<void> }> {
  const { org, log, clock } = context;
  const signer = await identify(name, action, sent, org, log.records, clock.now());
  requireFresh(timestamp, clock.now());
  if (signer.agent) await observer.sawSignature(signer.agent, signer.key, timestamp);
  requireAbleToAct(signer, action);
  return {
    ...signer,
    recheck: async (source, now) =>
      requireAbleToAct(await identify(name, action, sent, org, source, now), action),
  };
}

/** A suspended agent may take back what it lent. It may not reject tasks: a thief would destroy work that should move. */
function requireAbleToAct({ agent }: Signer, action: string): void {
  const givesUp = action === 'delegation.revoke';
  if (!agent || canAct(agent.status) || (givesUp && agent.status === 'suspended')) return;
  throw new RegistryError('agent_cannot_act', `${agent.agent_id} is ${agent.status}.`, {
    agent_status: agent.status,
  });
}
