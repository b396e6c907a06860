/** Judges one call by a caller whose identity is proved. */
import type { Caller, CallerFacts } from '../api/replies.js';
import { requireAllowed } from '../delegation/scope.js';
import { invalidDelegation } from '../delegation/token.js';
import { quote, RegistryError } from '../errors.js';
import { type Circumstances, conditionIn, conditionsOf } from './conditions.js';
import { findRight, type RightsHere, unconditional } from './rights.js';

export type Known = Pick<CallerFacts, 'agent' | 'delegation'> & RightsHere;

/** What a call asks for, as far as the door knows. */
export interface Wanted extends Pick<Circumstances, 'resource' | 'method' | 'path' | 'arguments'> {
  capability?: string;
}

export function requireCanAct({ agent_id, can_act, status, suspended_here }: Known['agent']): void {
  if (can_act) return;
  throw new RegistryError('agent_cannot_act', `${agent_id} is ${status}${suspended_here ? ' here' : ''}.`, {
    agent_status: status,
  });
}

/** Throws unless the call may pass. The door must still have the delegation's other constraints confirmed. */
export function judge(known: Known, { capability, ...call }: Wanted, now: number): Caller {
  requireCanAct(known.agent);
  const { agent_id, org, owner } = known.agent;
  const id = agent_id.includes('@') ? agent_id : `${agent_id}@${org}`;
  const whyNot = conditionsOf({ ...call, agent: { id, org, owner }, action: capability, now });
  const delegation = known.delegation && judgeDelegation(known, { capability, ...call }, whyNot);

  if (capability !== undefined || known.needs_right) {
    const found = findRight(known.rights, capability, whyNot);
    if (!found.right) throw lacksRight(agent_id, capability, found.unmet);
  }
  return { agent_id, id, org, owner, capabilities: unconditional(known.rights), delegation };
}

function judgeDelegation(
  { delegation }: Known,
  { capability, resource }: Wanted,
  whyNot: (condition: string) => string | null,
): Caller['delegation'] {
  if (!delegation?.valid || !delegation.effective_scope || !delegation.token_id || !delegation.root)
    throw invalidDelegation(
      delegation?.reason ?? 'malformed_token',
      delegation?.detail ?? 'The delegation is not valid.',
    );
  const { token_id, root, effective_scope: scope } = delegation;
  // A gateway that names no resource cannot tell whether the token's limit on resources is kept.
  requireAllowed(scope, capability, resource ?? '*');
  for (const constraint of scope.constraints) {
    const condition = conditionIn(constraint);
    const cause = condition === undefined ? null : whyNot(condition);
    if (cause !== null)
      throw invalidDelegation(
        'constraint_not_met',
        `The constraint ${quote(constraint)} is not met: ${cause}.`,
      );
  }
  return { token_id, root, scope };
}

export function lacksRight(
  agentId: string,
  capability: string | undefined,
  unmet: readonly string[],
): RegistryError {
  const lack = capability === undefined ? 'has no right here' : `does not hold ${quote(capability)} here`;
  const why = unmet.length > 0 ? unmet.slice(0, 3).join(' ') : "Ask this organisation's admin for a grant.";
  return new RegistryError('forbidden', `${agentId} ${lack}. ${why}`, {
    why: unmet.length > 0 ? 'condition_not_met' : 'no_right',
    ...(capability !== undefined && { missing: capability }),
  });
}
