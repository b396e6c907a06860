/** One change that is made to many agents. Each agent is decided and logged by itself. */
import { z } from 'zod';
import { AgentName } from '../api/fields.js';
import type { AgentView } from '../api/replies.js';
import { RegistryError } from '../errors.js';
import { LIMITS } from '../limits.js';
import { AGENT_REQUESTS } from './requests.js';

export const MassAction = z.enum(['suspend', 'unsuspend', 'revoke', 'transfer']);
export type MassAction = z.infer<typeof MassAction>;

const unsigned = { signature: true, owner_signature: true } as const;
const agent_ids = z.array(AgentName).min(1).max(LIMITS.changedAtOnce);

export const MassChange = z.discriminatedUnion('action', [
  AGENT_REQUESTS.suspend.omit(unsigned).extend({ action: z.literal('suspend'), agent_ids }),
  AGENT_REQUESTS.unsuspend.omit(unsigned).extend({ action: z.literal('unsuspend'), agent_ids }),
  AGENT_REQUESTS.revoke.omit(unsigned).extend({ action: z.literal('revoke'), agent_ids }),
  AGENT_REQUESTS.transfer
    .omit({ ...unsigned, new_owner_signature: true })
    .extend({ action: z.literal('transfer'), agent_ids }),
]);

export const JointReceiptRequest = z.strictObject({
  action: MassAction,
  agent_ids: z.array(AgentName).min(1).max(LIMITS.receiptChanges),
});

/** What is asked of each agent, as far as its state can show that. */
export interface Intent {
  action: MassAction;
  until?: unknown;
  owner?: string | { id: string };
}

/** Whether an agent is as the change would leave it, so that a second run is no failure. */
export function standsAlready(
  { action, until, owner }: Intent,
  agent: Pick<AgentView, 'status' | 'owner'> & { suspension?: { until: string | null } | null },
): boolean {
  if (action === 'transfer') return agent.owner === (typeof owner === 'string' ? owner : owner?.id);
  if (action === 'revoke') return agent.status === 'revoked';
  if (action === 'unsuspend') return agent.status !== 'suspended' && agent.status !== 'revoked';
  if (agent.status !== 'suspended' || !agent.suspension) return false;
  const ends = agent.suspension.until;
  if (ends === null || until === undefined) return ends === null;
  return Date.parse(ends) >= (typeof until === 'number' ? until : Date.parse(String(until)));
}

/** Which of an owner's agents a change is for. Those that are stopped already count, so that a second run confirms them. */
export function isAffected(action: MassAction, { status }: Pick<AgentView, 'status'>): boolean {
  return action === 'unsuspend' ? status === 'suspended' : action === 'revoke' || status !== 'revoked';
}

/** Nobody overrides a suspension of their own rank, so this agent will come back while the others stay stopped. */
export function endsSooner(agentId: string, until: string): RegistryError {
  return new RegistryError(
    'invalid_transition',
    `${agentId} is suspended already, but only until ${until}. Lift that and suspend it again, or have a responder lengthen it.`,
  );
}
