/** What a credential is worth under the present facts, whatever the call asks for. */
import { invalidToken, unsignedJwt } from '../agent/jwt.js';
import type { AgentView, DelegationVerdict, Right } from '../api/replies.js';
import { invalidDelegation } from '../delegation/token.js';
import { RegistryError } from '../errors.js';
import { notOurs, signingKidOf, within } from '../oauth/access-token.js';
import type { Credential, TokenCredential } from './credential.js';
import type { DecisionFacts, Standing, ValidDelegation } from './decision.js';

/** Throws if it is worth nothing. */
export function standingOf(credential: Credential, facts: DecisionFacts): Standing {
  const { agent } = facts;
  if (credential.kind === 'access_token') requireNodeKey(credential, facts);
  requireCanAct(agent);
  requirePresentKey(credential, agent);
  const delegation = facts.delegation && requireValid(facts.delegation);
  return { agent, delegation, ...usableRights(credential, facts) };
}

/** A retired key lets no new call in, since it may be stolen later and nobody would know. */
function requireNodeKey(
  { token, isAdmitted }: TokenCredential,
  { token_kids, retired_kids }: DecisionFacts,
): void {
  const kid = signingKidOf(token);
  if (!token_kids?.includes(kid) && !(isAdmitted && retired_kids?.includes(kid))) throw notOurs();
}

function requireCanAct({ agent_id, can_act, status, suspended_here }: AgentView): void {
  if (can_act) return;
  throw new RegistryError('agent_cannot_act', `${agent_id} is ${status}${suspended_here ? ' here' : ''}.`, {
    agent_status: status,
  });
}

function requirePresentKey(credential: Credential, { keys }: AgentView): void {
  if (credential.kind === 'jwt' && !keys.some((key) => key.public_key === credential.signer))
    throw unsignedJwt();
  if (
    credential.kind === 'access_token' &&
    !keys.some((key) => key.key_fingerprint === credential.token.claims.agent_key)
  )
    throw invalidToken("The key that obtained this access token is no longer the agent's");
}

function requireValid(verdict: DelegationVerdict): ValidDelegation {
  const { valid, token_id, root, effective_scope, reason, detail } = verdict;
  if (valid && token_id && root && effective_scope) return { ...verdict, token_id, root, effective_scope };
  throw invalidDelegation(reason ?? 'malformed_token', detail ?? 'The delegation is not valid.');
}

function usableRights(
  credential: Credential,
  { agent, delegation, rights, needs_right }: DecisionFacts,
): Pick<Standing, 'rights' | 'needsRight'> {
  if (credential.countsClaims) return { rights, needsRight: needs_right };
  // Each open call holds its rights, so they are copied only if some must go.
  const isClaimed = ({ source }: Right): boolean => source === 'claim';
  const unclaimed = rights.some(isClaimed) ? rights.filter((right) => !isClaimed(right)) : rights;
  if (credential.kind === 'access_token')
    return { rights: within(unclaimed, credential.token.capabilities), needsRight: true };
  // A node gives only its own agents' IDs without their organisation.
  const isOwn = agent.agent_id === credential.principal.id;
  return { rights: unclaimed, needsRight: needs_right || !isOwn || delegation !== null };
}
