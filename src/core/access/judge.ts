/** Judges one call by a caller whose identity is proved. */
import type { Caller, CallerFacts } from '../api/replies.js';
import { requireAllowed, type Scope } from '../delegation/scope.js';
import { invalidDelegation } from '../delegation/token.js';
import { quote, RegistryError } from '../errors.js';
import { type Circumstances, type Conditions, conditionIn } from './conditions.js';
import { findRight, type RightsHere, unconditional } from './rights.js';

export type Known = Pick<CallerFacts, 'agent' | 'delegation' | 'token_kids'> & RightsHere;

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
export function judge(known: Known, wanted: Wanted, now: number, conditions: Conditions): Caller {
  const caller = callerOf(known);
  const { id, org, owner, delegation } = caller;
  const { capability, resource, method, path } = wanted;
  const whyNot = conditions.of({
    agent: { id, org, owner },
    action: capability,
    resource,
    method,
    path,
    arguments: wanted.arguments,
    now,
  });
  if (delegation) requireInScope(delegation.scope, wanted, whyNot);

  if (capability !== undefined || known.needs_right) {
    const found = findRight(known.rights, capability, whyNot);
    if (!found.right) throw lacksRight(caller.agent_id, capability, found.unmet);
  }
  return caller;
}

/** Throws unless the agent can act, and any delegation that it shows is valid. */
export function callerOf({ agent, delegation, rights }: Known): Caller {
  requireCanAct(agent);
  const { agent_id, org, owner } = agent;
  const caller = {
    agent_id,
    id: fullIdOf(agent),
    org,
    owner,
    capabilities: unconditional(rights),
    delegation: null,
  };
  if (!delegation) return caller;
  const { valid, token_id, root, effective_scope: scope, reason, detail } = delegation;
  if (valid && token_id && root && scope) return { ...caller, delegation: { token_id, root, scope } };
  throw invalidDelegation(reason ?? 'malformed_token', detail ?? 'The delegation is not valid.');
}

export function fullIdOf({ agent_id, org }: Known['agent']): string {
  return agent_id.includes('@') ? agent_id : `${agent_id}@${org}`;
}

function requireInScope(
  scope: Scope,
  { capability, resource }: Wanted,
  whyNot: (condition: string) => string | null,
): void {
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
