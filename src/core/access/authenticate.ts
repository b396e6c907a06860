/** The first step of a call: the caller proves who it is, with a JWT that it signed or with an access token. */
import {
  invalidToken,
  type JwtTerms,
  type Proved,
  provedBy,
  readJwt,
  signerAmong,
  type UnverifiedJwt,
  verifyJwt,
} from '../agent/jwt.js';
import type { AgentView } from '../api/replies.js';
import type { PublicKey } from '../crypto/ed25519.js';
import { digest } from '../encoding/bytes.js';
import { hasCode, LOOKUP_FAILURES, quote, RegistryError } from '../errors.js';
import { parseAgentName } from '../names/names.js';
import { ACCESS_TOKEN_TYPE, type AccessTokenVerifier, addressOf, liesUnder } from '../oauth/access-token.js';
import { badProof, verifyDpop } from '../oauth/dpop.js';
import type { Trace } from '../trace.js';
import type { Authorization } from './authorization.js';
import {
  type CallerQuery,
  type Credential,
  credentialOfToken,
  type SignedCredential,
  type TokenCredential,
} from './credential.js';
import { principalOf } from './principal.js';

/** The reasons for having no facts that lie with the caller's ID, and not with the gateway or its node. */
export const ABOUT_THE_CALLER = [...LOOKUP_FAILURES, 'invalid_request'] as const;

/** What a call shows. */
export interface Presented {
  authorization: Authorization;
  dpop?: string;
  /** The `Agent-Delegation` header. */
  delegation?: string;
  /** The name or the URL that the service goes by. */
  audience: string;
  method?: string;
  /** The request's target, as it was sent. */
  path?: string;
  trace?: Trace;
}

/** What a door lends to `authenticate`. */
export interface Authenticator {
  now(): number;
  accessTokens: AccessTokenVerifier;
  /** Whether a partner's claims count for an agent that signs its own JWT. They never do for an access token. */
  countsClaims: boolean;
  /** For its keys. `decide` checks that the one which signed still counts. */
  agent(query: CallerQuery, trace: Trace | undefined): Promise<AgentView>;
  /** True the first time that it is given `id`. It may forget it after `expiresAt`. */
  spend(id: string, expiresAt: number): Promise<boolean> | boolean;
  /** The same for a DPoP proof, which is remembered only in memory. */
  spendProof(id: string, expiresAt: number): boolean;
  /** Finds the key that signed, off this thread. That suits a door with many callers at once. */
  signerOf?(jwt: UnverifiedJwt, keys: readonly PublicKey[]): Promise<PublicKey | undefined>;
  onSignature?(agent: AgentView, proved: Proved): Promise<void>;
}

/** The cause of a refusal that `authenticate` throws for a caller that has proved who it is, so that a door can record it. */
export class ProvedCaller {
  readonly credential: SignedCredential;

  /** Only a partner's agent has last keys, so `agentId` is a full ID. */
  constructor(agentId: string) {
    const principal = principalOf(parseAgentName(agentId, ''));
    this.credential = {
      kind: 'jwt',
      principal,
      query: { agent_id: agentId },
      countsClaims: false,
      signer: null,
    };
  }
}

/** Run it once for each call, since it spends the JWT or the DPoP proof. */
export async function authenticate(presented: Presented, door: Authenticator): Promise<Credential> {
  const { scheme, secret } = presented.authorization;
  if (scheme !== 'bearer' && scheme !== 'dpop')
    throw invalidToken('Send the token as "Authorization: Bearer TOKEN"');
  if (door.accessTokens.hasVerified(secret)) return authenticateToken(secret, presented, door);
  const jwt = readJwt(secret);
  if (jwt?.header.typ === ACCESS_TOKEN_TYPE) return authenticateToken(secret, presented, door);
  if (!jwt?.issuer || scheme === 'dpop')
    throw invalidToken('Send an access token, or a JWT that is signed by the agent, with its ID in "iss"');
  return authenticateJwt(jwt, presented, door);
}

export async function authenticateJwt(
  jwt: UnverifiedJwt,
  terms: Omit<JwtTerms, 'keys'> & Pick<Presented, 'delegation' | 'trace'>,
  door: Authenticator,
): Promise<SignedCredential> {
  const query = { agent_id: jwt.issuer, token: terms.delegation };
  const agent = await door
    .agent(query, terms.trace)
    .catch((error) => refuseUnknown(error, jwt, terms, door.now()));
  // An agent that cannot act has no valid key. Its last one still shows whom to tell so.
  const keys = agent.can_act ? agent.keys.map((key) => key.public_key) : [agent.public_key].filter(Boolean);
  const signer = door.signerOf ? await door.signerOf(jwt, keys) : signerAmong(keys, jwt);
  const proved = provedBy(signer, jwt, terms, door.now());
  if (!proved.jti) throw invalidToken('The JWT needs a "jti" that it has never had before');
  await door.onSignature?.(agent, proved);
  if (agent.can_act && !(await door.spend(digest(`${agent.agent_id}\n${proved.jti}`), proved.expiresAt)))
    throw new RegistryError('replayed', 'This JWT has been used. Sign a new one for each call.');
  return {
    kind: 'jwt',
    principal: principalOf(parseAgentName(agent.agent_id, agent.org)),
    query,
    countsClaims: door.countsClaims,
    signer: agent.can_act ? proved.signer : null,
  };
}

/**
 * Whether an agent exists, and whether its organisation is a partner and in what state, is no stranger's business.
 * So a caller gets what a forgery would, unless it has signed with a key that the agent was last known to have.
 */
function refuseUnknown(
  error: unknown,
  jwt: UnverifiedJwt,
  terms: Omit<JwtTerms, 'keys'>,
  now: number,
): never {
  if (!hasCode(error, ...ABOUT_THE_CALLER)) throw error;
  const { last_keys, ...extra } = error.extra;
  verifyJwt(jwt, { ...terms, keys: Array.isArray(last_keys) ? last_keys : [] }, now);
  throw new RegistryError(error.code, error.message, extra, { cause: new ProvedCaller(jwt.issuer) });
}

async function authenticateToken(
  secret: string,
  presented: Presented,
  door: Authenticator,
): Promise<TokenCredential> {
  const token = await door.accessTokens.verify(secret, door.now());
  const { aud, cnf } = token.claims;
  if (!liesUnder(aud, presented.audience))
    throw invalidToken(`The access token is for ${quote(aud)}, and not for this service`);
  if (presented.delegation !== undefined)
    throw invalidToken(
      'An access token carries its own delegation. Exchange the delegation for one, and send no Agent-Delegation',
    );
  if (presented.authorization.scheme !== (cnf ? 'dpop' : 'bearer'))
    throw invalidToken(`Send this access token as "Authorization: ${cnf ? 'DPoP' : 'Bearer'} TOKEN"`);
  if (cnf) {
    const request = { method: presented.method, urls: urlsOf(presented), token: secret, now: door.now() };
    if ((await verifyDpop(presented.dpop, request, door.spendProof)) !== cnf.jkt)
      throw badProof('The access token is bound to another key');
  }
  return credentialOfToken(token, presented.audience);
}

/** A proxy in front of the service may or may not have stripped its path prefix. */
function urlsOf({ audience, path }: Presented): string[] {
  const address = addressOf(audience);
  if (!path?.startsWith('/') || !URL.canParse(address)) return [];
  return [new URL(address).origin + path, address.replace(/\/+$/, '') + path];
}
