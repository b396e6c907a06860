/** Whether to let a call through. `/v1/gateway/check` and the middleware both decide here. */
import { bearerIn, invalidToken, type Proved, readJwt, unsignedJwt, verifyJwt } from '../agent/jwt.js';
import type { AgentView, Caller, CallerFacts } from '../api/replies.js';
import { digest } from '../bytes.js';
import { hasCode, quote, RegistryError } from '../errors.js';
import { allowsAction, allowsResource, type Scope } from './scope.js';
import { invalidDelegation } from './token.js';

export interface Call {
  authorization: string | undefined;
  /** The `Agent-Delegation` header. */
  delegation: string | undefined;
  audience: string;
  capability: string | undefined;
  resource: string | undefined;
}

export interface Gate {
  now(): number;
  facts(agentId: string, token: string | undefined): Promise<Pick<CallerFacts, 'agent' | 'delegation'>>;
  /** True the first time that it is given `id`. It may forget it after `expiresAt`. */
  spend(id: string, expiresAt: number): Promise<boolean> | boolean;
  /** Anything but true refuses the call. */
  satisfies(constraint: string): Promise<boolean> | boolean;
  /** Set where `spend` writes to a store: a revocation can be confirmed while it does. */
  rereads?: true;
  onSignature?(agent: AgentView, proved: Proved): Promise<void>;
}

export async function admit(call: Call, gate: Gate): Promise<Caller> {
  const { agent, delegation } = await authenticate(call, gate);
  if (!agent.can_act) {
    throw new RegistryError('agent_cannot_act', `${agent.agent_id} is ${agent.status}.`, {
      agent_status: agent.status,
    });
  }
  const { agent_id, org, owner, capabilities } = agent;
  if (call.delegation === undefined) {
    if (call.capability === undefined || allowsAction(capabilities, call.capability))
      return { agent_id, org, owner, capabilities, delegation: null };
    throw new RegistryError('forbidden', `${agent_id} does not hold ${quote(call.capability)}.`);
  }
  if (!delegation?.valid || !delegation.effective_scope || !delegation.token_id || !delegation.root) {
    throw invalidDelegation(
      delegation?.reason ?? 'malformed_token',
      delegation?.detail ?? 'The delegation is not valid.',
    );
  }
  const { token_id, root, effective_scope: scope } = delegation;
  await requireInScope(call, scope, gate);
  return { agent_id, org, owner, capabilities: scope.actions, delegation: { token_id, root, scope } };
}

async function authenticate(call: Call, gate: Gate): ReturnType<Gate['facts']> {
  const jwt = readJwt(bearerIn(call.authorization));
  if (!jwt?.issuer) throw invalidToken('Send a JWT that is signed by the agent, with its ID in "iss"');
  const subject = jwt.issuer;
  const facts = await gate.facts(subject, call.delegation).catch((error) => {
    // With no key this throws just what a known agent's forgery would, so it tells a stranger nothing.
    if (hasCode(error, 'agent_not_found', 'invalid_request'))
      verifyJwt(jwt, { audience: call.audience, keys: [] }, gate.now());
    throw error;
  });
  const { agent } = facts;
  // An agent that cannot act has no valid key. Its last one still shows whom to tell so.
  const keys = agent.can_act ? agent.keys.map((key) => key.public_key) : [agent.public_key];
  const proved = verifyJwt(jwt, { audience: call.audience, keys }, gate.now());
  if (!proved.jti) throw invalidToken('The JWT needs a "jti" that it has never had before');
  await gate.onSignature?.(agent, proved);
  if (agent.can_act && !(await gate.spend(digest(`${agent.agent_id}\n${proved.jti}`), proved.expiresAt))) {
    throw new RegistryError('replayed', 'This JWT has been used. Sign a new one for each call.');
  }
  if (!gate.rereads || !agent.can_act) return facts;
  const fresh = await gate.facts(subject, call.delegation);
  if (fresh.agent.can_act && !fresh.agent.keys.some((key) => key.public_key === proved.signer))
    throw unsignedJwt();
  return fresh;
}

async function requireInScope({ capability, resource }: Call, scope: Scope, gate: Gate): Promise<void> {
  // A gateway that names no resource cannot tell whether the token's limit on resources is kept.
  requireAllowed(scope, capability, resource ?? '*');
  for (const constraint of scope.constraints) {
    if ((await gate.satisfies(constraint)) === true) continue;
    throw invalidDelegation(
      'constraint_not_met',
      `This gateway cannot confirm the constraint ${quote(constraint)}.`,
    );
  }
}

export function requireAllowed(scope: Scope, action: string | undefined, resource: string | undefined): void {
  if (action !== undefined && !allowsAction(scope.actions, action)) {
    throw invalidDelegation('action_not_allowed', `The delegation does not allow ${quote(action)}.`);
  }
  if (resource !== undefined && !allowsResource(scope, resource)) {
    throw invalidDelegation(
      'resource_not_allowed',
      `The delegation does not cover the resource ${quote(resource)}.`,
    );
  }
}

/** Gateways understand only these two refusals. Not knowing is a 403. */
export function refusalStatus(error: RegistryError): 401 | 403 {
  return hasCode(error, 'invalid_token', 'clock_skew', 'replayed') ? 401 : 403;
}
