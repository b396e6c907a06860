/** A delegation token: a JWT by the delegator's node that carries the delegator's own signed request. */
import { z } from 'zod';
import { signingInput } from '../agent/signing-input.js';
import { Count, Org, validate } from '../api/fields.js';
import type { PrivateKey } from '../crypto/ed25519.js';
import { readJws, signJws } from '../crypto/jws.js';
import { digest } from '../encoding/bytes.js';
import type { JsonObject } from '../encoding/json.js';
import { quote, RegistryError } from '../errors.js';
import { DAY, LIMITS, MINUTE, SECOND } from '../limits.js';
import { type AgentName, parseAgentName } from '../names/names.js';
import { Issue, TokenId } from './requests.js';

export const TOKEN_TYPE = 'agent-registry-delegation+jwt';

const texts = z.array(z.string());
const Claims = z.object({
  iss: Org,
  sub: z.string(),
  jti: TokenId,
  iat: Count,
  exp: Count,
  issuer: z.string(),
  issuer_type: z.enum(['agent', 'owner']),
  /** For readers of the token alone. A node works the scope out again from every hop's request. */
  scope: z.object({ actions: texts, resources: texts, constraints: texts, data_access: texts }),
  depth: Count,
  reassigned_from: TokenId.optional(),
  /** As the delegator sent it, with its signature. */
  request: z.record(z.string(), z.unknown()),
});
export type Claims = z.output<typeof Claims>;

export interface Party {
  type: 'agent' | 'owner';
  /** An agent's full ID, or an owner's ID. */
  id: string;
}

export interface Hop {
  claims: Claims;
  request: Issue;
  subject: AgentName;
}

export function invalidDelegation(reason: string, detail: string): RegistryError {
  return new RegistryError('invalid_delegation', detail, { reason });
}

export const fullName = ({ id, org }: AgentName): string => `${id}@${org}`;

export function orgOfToken(tokenId: string): string {
  return tokenId.slice(tokenId.indexOf('@') + 1);
}

/** What caches and feeds call a token. Feeds reach every partner, so they do not carry its ID. */
export function cacheKeyOf(tokenId: string): string {
  return digest(tokenId);
}

/** Derived from its cause, so that a replayed request or a repeated move names the token that it already made. */
export function tokenIdFrom(cause: string, org: string): string {
  return `dlg_${digest(cause).slice(-32)}@${org}`;
}

/** The ID of the token that replaces a task's when it is moved. */
export function successorIdOf(tokenId: string): string {
  return tokenIdFrom(`reassigned\n${tokenId}`, orgOfToken(tokenId));
}

export function inputOf(org: string, action: string, { type, id }: Party, body: JsonObject): string {
  const agentId = type === 'owner' ? id.toLowerCase() : parseAgentName(id, org).id;
  return signingInput({ org, action, agentId, revision: 0 }, body);
}

export function lifeOf({ ttl_minutes = 60 }: Issue): number {
  return ttl_minutes * MINUTE;
}

export function isMovable({ task }: Issue): boolean {
  return Boolean(task) && task?.reassign !== false;
}

export function signToken(claims: Claims, key: PrivateKey): string {
  const token = signJws(TOKEN_TYPE, claims, key);
  // The first token of a task leaves room for what a move adds: its own ID, and a longer subject.
  const room = claims.reassigned_from ? 0 : Math.ceil(((claims.jti.length + 160) * 4) / 3);
  if (token.length + room <= LIMITS.delegationBytes) return token;
  throw new RegistryError(
    'body_too_large',
    `A token travels in a header, so it is at most ${LIMITS.delegationBytes} bytes. Shorten the scope, or put a link in "task".`,
  );
}

/** Reads a token, and checks that it agrees with the request inside it. It checks no signature. */
export function readToken(token: string): Hop {
  try {
    const claims = validate(Claims, readJws(TOKEN_TYPE, token).unverifiedClaims);
    const hop = {
      claims,
      request: validate(Issue, claims.request),
      subject: parseAgentName(claims.sub, claims.iss),
    };
    if (isFaithful(hop)) return hop;
  } catch {
    // Refused below.
  }
  throw invalidDelegation('malformed_token', `${quote(token, 20)} is not a delegation token.`);
}

/** A node may move a task within its subject's organisation. Beyond that, it cannot alter what the delegator signed. */
function isFaithful({ claims, request, subject }: Hop): boolean {
  const [issuer, asked] = [
    claims.issuer_type === 'agent' && parseAgentName(request.issuer_id, claims.iss),
    parseAgentName(request.subject_id, claims.iss),
  ];
  const isIssuer = issuer
    ? issuer.org === claims.iss && fullName(issuer) === claims.issuer
    : request.issuer_id === claims.issuer && !request.parent_token_id;
  const isSubject = claims.reassigned_from
    ? isMovable(request) && asked.org === subject.org
    : fullName(asked) === claims.sub;
  const isTimely = claims.exp * SECOND <= request.timestamp + LIMITS.clockSkewMs + lifeOf(request) + SECOND;
  const isDated = claims.iat * SECOND <= request.timestamp + DAY;
  return (
    isDated &&
    orgOfToken(claims.jti) === claims.iss &&
    fullName(subject) === claims.sub &&
    isIssuer &&
    isSubject &&
    isTimely
  );
}

export function issuerOf({ issuer, issuer_type }: Claims): Party {
  return { type: issuer_type, id: issuer };
}

/** Whether the agent with this full ID is the token's subject or its delegator. */
export function isParty(token: string, agent: string): boolean {
  const { sub, issuer, issuer_type } = readToken(token).claims;
  return sub === agent || (issuer_type === 'agent' && issuer === agent);
}

export function isIssuedByOwner(token: string, owner: string | undefined): boolean {
  const { issuer, issuer_type } = readToken(token).claims;
  return issuer_type === 'owner' && issuer === owner;
}
