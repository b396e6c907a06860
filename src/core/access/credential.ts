/** Who a caller has proved to be. It says nothing yet of what the caller may do. */
import type { PublicKey } from '../crypto/ed25519.js';
import type { AccessToken } from '../oauth/access-token.js';
import { nameOf, type Principal } from './principal.js';

export { nameOf } from './principal.js';

/** Whom a door asks its node about. */
export interface CallerQuery {
  agent_id: string;
  token?: string;
  /** A delegation that an access token names. */
  token_id?: string;
  /** The consent under which it acts for a person. */
  consent_id?: string;
  /** From her access token. Without it, the node tells a door nothing of her. */
  facts_key?: string;
  /** The consent's own token, which only the token endpoint is shown. */
  consent_token?: string;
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
  /** What the door goes by. Introspection has none. */
  audience?: string;
}

/** For one that shows no key: the issuer of a task, one that an operator asks about, or an app that is given a token. */
export interface NamedCredential extends Proof {
  kind: 'named';
}

export type Credential = SignedCredential | TokenCredential | NamedCredential;

export function credentialNaming(principal: Principal, countsClaims: boolean): NamedCredential {
  return { kind: 'named', principal, query: { agent_id: nameOf(principal) }, countsClaims };
}

export function credentialOfToken(token: AccessToken, audience?: string): TokenCredential {
  const { client_id, delegation_id, consent_id, facts_key } = token.claims;
  const query = { agent_id: client_id, token_id: delegation_id, consent_id, facts_key };
  return { kind: 'access_token', principal: token.principal, query, countsClaims: false, token, audience };
}
