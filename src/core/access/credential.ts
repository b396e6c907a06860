/** The two ways in which a caller proves who it is: a JWT that it signed, or an access token. */
import {
  invalidToken,
  type JwtTerms,
  type Proved,
  provedBy,
  readJwt,
  signerAmong,
  type UnverifiedJwt,
  unsignedJwt,
  verifyJwt,
} from '../agent/jwt.js';
import type { AgentView, TokenIssuer } from '../api/replies.js';
import type { PublicKey } from '../crypto/ed25519.js';
import { digest } from '../encoding/bytes.js';
import { hasCode, quote, RegistryError } from '../errors.js';
import {
  ACCESS_TOKEN_TYPE,
  type AccessToken,
  addressOf,
  isVerified,
  liesUnder,
  notOurs,
  signingKidOf,
  verifyAccessToken,
  within,
} from '../oauth/access-token.js';
import { badProof, verifyDpop } from '../oauth/dpop.js';
import { type Known, requireCanAct } from './judge.js';

/** The reasons for having no facts that lie with the caller's ID, and not with the gateway or its node. */
export const ABOUT_THE_CALLER = [
  'agent_not_found',
  'invalid_request',
  'peer_not_trusted',
  'peer_unavailable',
  'peer_answer_invalid',
] as const;

/** What a call shows. */
export interface Presented {
  authorization: string | undefined;
  dpop?: string;
  /** The `Agent-Delegation` header. */
  delegation: string | undefined;
  /** The name or the URL that the service goes by. */
  audience: string;
  method?: string;
  /** The request's target, as it was sent. */
  path?: string;
}

/** Whom a door asks its node about. */
export interface CallerQuery {
  agent_id: string;
  token?: string;
  /** A delegation that an access token names. */
  token_id?: string;
}

/** What checking a credential needs from a door. */
export interface Checks {
  now(): number;
  issuer(isStale: boolean): Promise<TokenIssuer> | TokenIssuer;
  /** True the first time that it is given `id`. It may forget it after `expiresAt`. */
  spend(id: string, expiresAt: number): Promise<boolean> | boolean;
  /** The same for a DPoP proof, which is remembered only in memory. */
  spendProof(id: string, expiresAt: number): boolean;
  /** Finds the key that signed, off this thread. That suits a door with many callers at once. */
  signerOf?(jwt: UnverifiedJwt, keys: readonly PublicKey[]): Promise<PublicKey | undefined>;
  onSignature?(agent: AgentView, proved: Proved): Promise<void>;
}

export interface Credential {
  query: CallerQuery;
  /** What to tell the caller when its facts cannot be had. */
  explain(error: unknown): unknown;
  /** Finishes the proof, the first time that there are facts. */
  prove(agent: AgentView): Promise<void> | undefined;
  /** What the credential is worth under these facts. Throws if it is worth nothing any more. */
  worth(known: Known): Known;
}

export async function credentialIn(
  call: Presented,
  checks: Checks,
  countsClaims: boolean,
): Promise<Credential> {
  const [, scheme, secret] = /^(Bearer|DPoP) +(\S+) *$/i.exec(call.authorization ?? '') ?? [];
  if (!scheme || !secret) throw invalidToken('Send the token as "Authorization: Bearer TOKEN"');
  const isBound = scheme.length === 'DPoP'.length;
  const isSeen = isVerified(secret);
  const jwt = isSeen ? undefined : readJwt(secret);
  if (isSeen || jwt?.header.typ === ACCESS_TOKEN_TYPE) return fromAccessToken(secret, isBound, call, checks);
  if (!jwt?.issuer || isBound)
    throw invalidToken('Send an access token, or a JWT that is signed by the agent, with its ID in "iss"');
  return new SignedJwt(jwt, call.delegation, { audience: call.audience }, checks, countsClaims);
}

export class SignedJwt implements Credential {
  readonly query: CallerQuery;
  /** The key that signed, once that is proved. */
  signer: PublicKey | undefined;

  constructor(
    private readonly jwt: UnverifiedJwt,
    delegation: string | undefined,
    private readonly terms: Omit<JwtTerms, 'keys'>,
    private readonly checks: Checks,
    private readonly countsClaims: boolean,
  ) {
    this.query = { agent_id: jwt.issuer, token: delegation };
  }

  /**
   * Whether an agent exists, and whether its organisation is a partner and in what state, is no stranger's business.
   * So a caller gets what a forgery would, unless it has signed with a key that the agent was last known to have.
   */
  explain(error: unknown): unknown {
    if (!hasCode(error, ...ABOUT_THE_CALLER)) return error;
    const { last_keys } = error.extra;
    if (!this.signer)
      verifyJwt(
        this.jwt,
        { ...this.terms, keys: Array.isArray(last_keys) ? last_keys : [] },
        this.checks.now(),
      );
    return withoutKeys(error);
  }

  prove(agent: AgentView): Promise<void> | undefined {
    return this.signer ? undefined : this.#prove(agent);
  }

  async #prove(agent: AgentView): Promise<void> {
    const { checks } = this;
    // An agent that cannot act has no valid key. Its last one still shows whom to tell so.
    const keys = agent.can_act ? agent.keys.map((key) => key.public_key) : [agent.public_key].filter(Boolean);
    const signer = checks.signerOf ? await checks.signerOf(this.jwt, keys) : signerAmong(keys, this.jwt);
    const proved = provedBy(signer, this.jwt, this.terms, checks.now());
    if (!proved.jti) throw invalidToken('The JWT needs a "jti" that it has never had before');
    await checks.onSignature?.(agent, proved);
    if (agent.can_act && !(await checks.spend(digest(`${agent.agent_id}\n${proved.jti}`), proved.expiresAt)))
      throw new RegistryError('replayed', 'This JWT has been used. Sign a new one for each call.');
    this.signer = proved.signer;
  }

  worth(known: Known): Known {
    requireCanAct(known.agent);
    if (!known.agent.keys.some((key) => key.public_key === this.signer)) throw unsignedJwt();
    return this.countsClaims ? known : withoutClaims(known);
  }
}

async function fromAccessToken(
  secret: string,
  isBound: boolean,
  call: Presented,
  checks: Checks,
): Promise<Credential> {
  const token = await verifyAccessToken(secret, checks.issuer, checks.now());
  const { aud, cnf } = token.claims;
  if (!liesUnder(aud, call.audience))
    throw invalidToken(`The access token is for ${quote(aud)}, and not for this service`);
  if (call.delegation !== undefined)
    throw invalidToken(
      'An access token carries its own delegation. Exchange the delegation for one, and send no Agent-Delegation',
    );
  if (isBound !== (cnf !== undefined))
    throw invalidToken(`Send this access token as "Authorization: ${cnf ? 'DPoP' : 'Bearer'} TOKEN"`);
  if (cnf) {
    const request = { method: call.method, urls: urlsOf(call), token: secret, now: checks.now() };
    if ((await verifyDpop(call.dpop, request, checks.spendProof)) !== cnf.jkt)
      throw badProof('The access token is bound to another key');
  }
  return accessCredential(token);
}

/** A proxy in front of the service may or may not have stripped its path prefix. */
function urlsOf({ audience, path }: Presented): string[] {
  const address = addressOf(audience);
  if (!path?.startsWith('/') || !URL.canParse(address)) return [];
  return [new URL(address).origin + path, address.replace(/\/+$/, '') + path];
}

/** A verified token is worth its scope, cut down to the agent's rights now. */
export function accessCredential(token: AccessToken): Credential {
  const { client_id, delegation_id } = token.claims;
  return {
    query: { agent_id: client_id, token_id: delegation_id },
    explain: withoutKeys,
    prove: () => undefined,
    worth(known: Known): Known {
      const last = lastWorth.get(known);
      if (last?.token === token) return last.worth;
      const worth = worthOf(token, known);
      lastWorth.set(known, { token, worth });
      return worth;
    },
  };
}

/** A guard keeps a caller's facts as one object until they change, and a caller shows one token many times. */
const lastWorth = new WeakMap<Known, { token: AccessToken; worth: Known }>();

function worthOf(token: AccessToken, known: Known): Known {
  if (!known.token_kids?.includes(signingKidOf(token))) throw notOurs();
  requireCanAct(known.agent);
  if (!known.agent.keys.some((key) => key.key_fingerprint === token.claims.agent_key))
    throw invalidToken("The key that obtained this access token is no longer the agent's");
  return { ...known, rights: within(withoutClaims(known).rights, token.capabilities), needs_right: true };
}

function withoutClaims(known: Known): Known {
  const isVisitor = known.agent.agent_id.includes('@') || known.delegation !== null;
  return {
    ...known,
    rights: known.rights.filter(({ source }) => source !== 'claim'),
    needs_right: known.needs_right || isVisitor,
  };
}

function withoutKeys(error: unknown): unknown {
  if (!(error instanceof RegistryError) || !('last_keys' in error.extra)) return error;
  const { last_keys: _keys, ...extra } = error.extra;
  return new RegistryError(error.code, error.message, extra);
}
