/** What `rotate` and `recover` share. */
import type { AgentView, PrivateKey, RegistryClient } from '../client/index.js';
import { hasCode } from '../core/errors.js';
import { note } from './output.js';

export const NEW_KEY_HELP = 'the new private key; made and saved first if the file does not exist';

/** Treats a refusal as success if an earlier run made the same change, since that run's reply may have been lost. */
export async function alreadyDone(
  refusal: unknown,
  registry: RegistryClient,
  agentId: string,
  action: string,
  key: PrivateKey,
): Promise<AgentView> {
  if (!hasCode(refusal, 'invalid_signature', 'invalid_token', 'invalid_transition', 'key_in_use'))
    throw refusal;
  const agent = await registry.get(agentId).catch(() => undefined);
  if (agent?.public_key !== key.publicKey || agent.status === 'revoked') throw refusal;
  // A registrar cannot read the log, and never changes a key but by recovering.
  if (action === 'recover' && (await registry.whoami()).role === 'registrar') {
    note('Nothing changed now: the agent has this key already.');
    return agent;
  }
  for await (const entry of registry.audit.entries({ agentId })) {
    if (entry.registry_action !== action || entry.key_fingerprint !== agent.key_fingerprint) continue;
    note(`Nothing changed now: the log shows this ${action}, with this key, at ${entry.timestamp}.`);
    return agent;
  }
  throw refusal;
}
