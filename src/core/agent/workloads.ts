/** What a registrar, which is a workload with an issuer's JWT, may do to which agents. */
import { RegistryError } from '../errors.js';
import { matchesPattern } from '../issuers/claims.js';
import type { Agent } from '../records.js';
import type { ChangeAuthor } from './authenticate.js';

export function requireEnrollable(agentId: string, { authority }: ChangeAuthor): void {
  const patterns = authority?.agents ?? [];
  if (patterns.some((pattern) => matchesPattern(pattern, agentId))) return;
  throw new RegistryError(
    'forbidden',
    `This workload may have only ${patterns.slice(0, 5).join(', ')}, not ${agentId}. Choose such an ID, or have an admin change the issuer's rule.`,
  );
}

export function requireRecoverable(
  { agent_id, enrolled_by, hardware }: Agent,
  requester: ChangeAuthor,
): void {
  const remedy = 'Its owner or an admin can recover it.';
  if (enrolled_by !== requester.name)
    throw new RegistryError('forbidden', `This workload did not enrol ${agent_id}. ${remedy}`);
  requireEnrollable(agent_id, requester);
  // The binding is there so that no copied secret is enough to replace the key.
  if (hardware) throw new RegistryError('forbidden', `${agent_id} is bound to a TPM. ${remedy}`);
}
