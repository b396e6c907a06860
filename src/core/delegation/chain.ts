/** Verifying a chain of delegations. What is true now is passed in, so this has no I/O of its own. */
import type { AgentView } from '../api/replies.js';
import { type PublicKey, verifySignatureText } from '../crypto/ed25519.js';
import { LIMITS, SECOND } from '../limits.js';
import { intersect } from '../names/capabilities.js';
import { type AgentName, parseAgentName } from '../names/names.js';
import type { DelegationStatus } from './requests.js';
import { allowsAction, narrow, type Scope } from './scope.js';
import { fullName, type Hop, inputOf, invalidDelegation, issuerOf, readToken } from './token.js';

/** The issuing node's present word on one token. */
export interface TokenState {
  status: DelegationStatus;
  /** Null once it has ended. */
  token: string | null;
  /** The owner that signed it, while that owner may still act. */
  owner: { public_key: PublicKey; capabilities: string[] } | null;
}

export interface ChainFacts {
  tokenState(tokenId: string): Promise<TokenState | null>;
  agent(name: AgentName): Promise<AgentView>;
  /** The most that an agent of `org` can be believed, or lent, here. */
  accepted(org: string): readonly string[];
}

export interface Chain {
  /** The root first. */
  hops: [Hop, ...Hop[]];
  scope: Scope;
  expiresAt: number;
}

export function isOpen(status: DelegationStatus): boolean {
  return status === 'pending' || status === 'accepted';
}

interface ChainOptions {
  /** Leaves the last subject out. */
  anySubject?: boolean;
  /** Throws unless the token is the caller's. It runs first, since any other refusal tells of the chain's agents. */
  requireHolder?(subject: string, token: string): void;
}

/** Throws `invalid_delegation` with a `reason`, or whatever stopped `facts` from knowing. */
export async function verifyChain(
  tokenId: string,
  facts: ChainFacts,
  now: number,
  { anySubject = false, requireHolder }: ChainOptions = {},
): Promise<Chain> {
  const links = await walkToRoot(tokenId, facts, now, requireHolder);
  let scope: Scope | undefined;
  for (const [index, { hop, tokenState }] of links.entries()) {
    const parent = links[index - 1]?.hop;
    if (parent && parent.claims.sub !== hop.claims.issuer) {
      throw invalidDelegation('broken_chain', `${hop.claims.issuer} passed on a token that is not its own.`);
    }
    const issuer = await issuerNow(hop, tokenState, facts);
    requireSigned(hop, issuer.keys);
    // Further down, the parent's scope has already been cut to what this delegator may hold.
    const mayLend = parent ? ['*'] : issuer.capabilities;
    const mayHold = anySubject && index === links.length - 1 ? ['*'] : await subjectNow(hop, facts);
    const asked = narrow(scope, hop.request.scope);
    scope = { ...asked, actions: intersect(intersect(asked.actions, mayLend), mayHold) };
  }
  if (!scope || (scope.actions.length === 0 && links.at(-1)?.hop.request.skill === undefined))
    throw invalidDelegation('scope_empty', 'Someone in the chain no longer holds any of its actions.');
  const hops = links.map(({ hop }) => hop) as Chain['hops'];
  return {
    hops,
    scope,
    expiresAt: Math.min(...hops.map(({ claims }) => claims.exp * SECOND)),
  };
}

/** Each token comes from its own node, so one that the node never issued, or has ended, goes no further. */
async function walkToRoot(
  tokenId: string,
  facts: ChainFacts,
  now: number,
  requireHolder: ChainOptions['requireHolder'],
): Promise<{ hop: Hop; tokenState: TokenState }[]> {
  const links: { hop: Hop; tokenState: TokenState }[] = [];
  for (let id: string | null | undefined = tokenId; id; id = links[0]?.hop.request.parent_token_id) {
    const which = links.length === 0 ? 'token' : 'parent';
    if (links.length === LIMITS.delegationHops)
      throw invalidDelegation('chain_too_deep', `A chain has at most ${LIMITS.delegationHops} hops.`);
    const tokenState = await facts.tokenState(id);
    if (!tokenState) throw invalidDelegation(`${which}_unknown`, `Its node knows of no token ${id}.`);
    if (!isOpen(tokenState.status))
      throw invalidDelegation(`${which}_${tokenState.status}`, `The token ${id} is ${tokenState.status}.`);
    const hop = readToken(tokenState.token ?? '');
    if (hop.claims.jti !== id)
      throw invalidDelegation('malformed_token', `Its node gave another token for ${id}.`);
    if (hop.claims.exp * SECOND <= now)
      throw invalidDelegation(`${which}_expired`, `The token ${id} is expired.`);
    if (which === 'token') requireHolder?.(hop.claims.sub, tokenState.token as string);
    links.unshift({ hop, tokenState });
  }
  return links;
}

async function issuerNow(
  { claims }: Hop,
  { owner }: TokenState,
  facts: ChainFacts,
): Promise<{ keys: PublicKey[]; capabilities: string[] }> {
  if (claims.issuer_type === 'agent') {
    const { keys, capabilities } = await actingAgent(parseAgentName(claims.issuer, claims.iss), facts);
    return { keys: keys.map((key) => key.public_key), capabilities };
  }
  if (!owner)
    throw invalidDelegation('owner_disabled', 'The owner that signed the root of the chain is disabled.');
  return { keys: [owner.public_key], capabilities: owner.capabilities };
}

/** The most that a hop's subject can be lent. One that is hired for a skill need hold only that skill. */
async function subjectNow({ subject, request }: Hop, facts: ChainFacts): Promise<readonly string[]> {
  const { capabilities } = await actingAgent(subject, facts);
  if (request.skill === undefined) return capabilities;
  if (allowsAction(capabilities, request.skill)) return facts.accepted(subject.org);
  throw invalidDelegation('skill_not_held', `${fullName(subject)} no longer has the skill ${request.skill}.`);
}

/** Checked against the keys that are valid now, so recovering a key ends whatever a thief delegated with it. */
function requireSigned({ claims, request }: Hop, keys: readonly PublicKey[]): void {
  const input = inputOf(claims.iss, 'delegation.issue', issuerOf(claims), claims.request);
  const proof = request.owner_signature ?? request.signature ?? '';
  if (keys.some((key) => verifySignatureText(key, input, proof))) return;
  throw invalidDelegation(
    'issuer_key_invalid',
    `The key that signed ${claims.jti} is no longer valid for its issuer.`,
  );
}

async function actingAgent(name: AgentName, facts: ChainFacts): Promise<AgentView> {
  const agent = await facts.agent(name);
  if (agent.can_act) return agent;
  throw invalidDelegation(`agent_${agent.status}`, `${fullName(name)} is ${agent.status}.`);
}
