/** What a credential is worth under the present facts, whatever the call asks for. */
import { invalidToken, unsignedJwt } from '../agent/jwt.js';
import type { AgentView, ConsentVerdict, DelegationVerdict, Right, ValidConsent } from '../api/replies.js';
import { invalidDelegation } from '../delegation/token.js';
import { RegistryError } from '../errors.js';
import { addressOf, liesUnder, notOurs, signingKidOf, within } from '../oauth/access-token.js';
import type { Credential, TokenCredential } from './credential.js';
import type { DecisionFacts, Standing, ValidDelegation } from './decision.js';
import { isLocal } from './principal.js';

/** Throws if it is worth nothing. */
export function standingOf(credential: Credential, facts: DecisionFacts): Standing {
  const { agent } = facts;
  if (credential.kind === 'access_token') requireNodeKey(credential, facts);
  const consent = requireConsent(credential, facts.consent);
  requireCanAct(agent);
  requirePresentKey(credential, agent);
  const delegation = facts.delegation && requireValid(facts.delegation);
  return { agent, delegation, consent, ...usableRights(credential, facts) };
}

/** A retired key lets no new call in, since it may be stolen later and nobody would know. */
function requireNodeKey(
  { token, isAdmitted }: TokenCredential,
  { token_kids, retired_kids }: DecisionFacts,
): void {
  const kid = signingKidOf(token);
  if (!token_kids?.includes(kid) && !(isAdmitted && retired_kids?.includes(kid))) throw notOurs();
}

/** Null for an agent that acts for nobody. */
function requireConsent(credential: Credential, verdict: ConsentVerdict | undefined): ValidConsent | null {
  const { principal, query } = credential;
  if (!verdict && query.consent_id === undefined && principal.kind === 'agent') return null;
  if (!verdict) throw invalidToken('No consent of a person is known for this call');
  if (!verdict.valid) throw new RegistryError('invalid_token', verdict.detail, { why: verdict.why });
  if (credential.kind !== 'access_token') return verdict;
  if (verdict.person.id !== principal.person) throw invalidToken('The consent is that of another person');
  const { audience } = credential;
  if (verdict.service_url !== null && audience !== undefined && !isSameService(verdict.service_url, audience))
    throw invalidToken('The consent is for another service');
  return verdict;
}

/** One service may lie under the address of another, so it is not enough that the token is for this door. */
function isSameService(url: string, audience: string): boolean {
  return liesUnder(url, audience) && liesUnder(addressOf(audience), url);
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
  if (credential.kind !== 'access_token' || credential.principal.kind === 'app') return;
  const { agent_key, actor_key, consent_id } = credential.token.claims;
  const fingerprint = consent_id === undefined ? agent_key : actor_key;
  if (!keys.some((key) => key.key_fingerprint === fingerprint))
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
  const isOwn = isLocal(credential.principal, agent);
  return { rights: unclaimed, needsRight: needs_right || !isOwn || delegation !== null };
}
