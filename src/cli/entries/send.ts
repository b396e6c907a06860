import { enrolledByAnother } from '../../client/enrolment.js';
import type { AgentView, PrivateKey, Reader, RegistryClient } from '../../client/index.js';
import { sameJson } from '../../core/encoding/json.js';
import { hasCode, ignoring, RegistryError } from '../../core/errors.js';
import type { PlannedRegistration } from './plan.js';

/** `unknown`: the request was sent, and no reply came. */
export type RegistrationOutcome = { agent_id: string } & (
  | { result: 'registered' | 'unchanged'; agent: AgentView }
  | { result: 'failed' | 'unknown'; error: RegistryError }
  | { result: 'not_sent' }
);

export interface Sender {
  registry: RegistryClient;
  ownerKey: PrivateKey | undefined;
  connectAs(reader: Reader): Promise<RegistryClient>;
}

/** Sends the registrations in order. One refusal does not stop the rest, but a fault that they all share does. */
export async function* sendAll(
  sender: Sender,
  registrations: readonly PlannedRegistration[],
): AsyncGenerator<RegistrationOutcome> {
  let stopped = false;
  for (const registration of registrations) {
    const { agent_id } = registration.fields;
    if (stopped) {
      yield { agent_id, result: 'not_sent' };
      continue;
    }
    try {
      yield { agent_id, ...(await send(sender, registration)) };
    } catch (error) {
      if (!(error instanceof RegistryError)) throw error;
      const unknown = ['unreachable', 'unavailable', 'internal'].includes(error.code);
      stopped =
        unknown ||
        ['unauthorized', 'invalid_token', 'rate_limited', 'issuer_unavailable'].includes(error.code);
      yield { agent_id, result: unknown ? 'unknown' : 'failed', error };
    }
  }
}

/** Finding the very same agent there already is a success, so that a run can be repeated. */
async function send(
  { registry, ownerKey, connectAs }: Sender,
  registration: PlannedRegistration,
): Promise<{ result: 'registered' | 'unchanged'; agent: AgentView }> {
  const { fields, key } = registration;
  const registered = await registry.register(fields, { key, ownerKey }).catch(ignoring('agent_exists'));
  if (registered) return { result: 'registered', agent: registered };
  const agentId = fields.agent_id;
  const view = await registry.get(agentId).catch((error) => {
    throw hasCode(error, 'agent_not_found') ? enrolledByAnother(agentId) : error;
  });
  const { metadata } = await registry.entry(agentId).catch(async (error) => {
    if (!hasCode(error, 'forbidden')) throw error;
    // A registrar reads no entry, but the agent reads its own. If it cannot, its key or status differs anyway.
    if (view.public_key !== key.publicKey || !view.can_act) return fields;
    return (await connectAs({ agentId, key })).entry(agentId);
  });
  const advice =
    view.can_act && view.public_key !== key.publicKey ? ' If its key is lost, `recover` it.' : '';
  const agent = { ...view, metadata };
  const differing = differences(registration, agent);
  if (differing.length === 0) return { result: 'unchanged', agent };
  throw new RegistryError(
    'agent_exists',
    `${agent.agent_id} is already registered, and differs in its ${differing.join(', ')}. It is left as it is.${advice}`,
  );
}

function differences({ fields, key }: PlannedRegistration, agent: AgentView): string[] {
  const lists = (['capabilities', 'tools', 'models', 'tags'] as const).map((name) => [
    name,
    fields[name].toSorted(),
    agent[name]?.toSorted(),
  ]);
  return [
    ['key', key.publicKey, agent.public_key],
    ['status', 'active', agent.status],
    ['owner', fields.owner.id, agent.owner],
    ...lists,
    ['metadata', fields.metadata, agent.metadata],
    ['visibility', fields.visibility, agent.visibility],
    ['next key', fields.next_key_fingerprint, agent.next_key_fingerprint],
  ]
    .filter(([, wanted, held]) => !sameJson(wanted ?? null, held ?? null))
    .map(([name]) => String(name));
}
