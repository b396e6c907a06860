/** Who a caller has proved to be. It says nothing yet of what the caller may do. */
import type { PublicKey } from '../crypto/ed25519.js';
import type { AgentName } from '../names/names.js';
import type { AccessToken } from '../oauth/access-token.js';

export interface Principal extends AgentName {
  kind: 'agent';
}

/** Whom a door asks its node about. */
export interface CallerQuery {
  agent_id: string;
  token?: string;
  /** A delegation that an access token names. */
  token_id?: string;
}

interface Proof {
  principal: Principal;
  query: CallerQuery;
  /** Whether what a partner claims for its agent gives rights, where the peer's setting allows that. */
  countsClaims: boolean;
  /** Set once its call has been let in. A routine rollover of the node's key then no longer ends it. */
  isAdmitted?: true;
}

export interface SignedCredential extends Proof {
  kind: 'jwt';
  /** Null if the agent could not act. Its JWT was then not spent, so it must never let a call in. */
  signer: PublicKey | null;
}

export interface TokenCredential extends Proof {
  kind: 'access_token';
  token: AccessToken;
}

/** For an agent that makes no call itself: the issuer of a task, or one that an operator asks about. */
export interface NamedCredential extends Proof {
  kind: 'named';
}

export type Credential = SignedCredential | TokenCredential | NamedCredential;

export function principalOf({ id, org }: AgentName): Principal {
  return { kind: 'agent', id, org };
}

export function nameOf({ id, org }: Principal): string {
  return `${id}@${org}`;
}

export function credentialNaming(name: AgentName, countsClaims: boolean): NamedCredential {
  const principal = principalOf(name);
  return { kind: 'named', principal, query: { agent_id: nameOf(principal) }, countsClaims };
}

export function credentialOfToken(token: AccessToken): TokenCredential {
  const { client_id, delegation_id } = token.claims;
  const query = { agent_id: client_id, token_id: delegation_id };
  return { kind: 'access_token', principal: principalOf(token.agent), query, countsClaims: false, token };
}
