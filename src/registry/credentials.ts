import type { Basis } from '../core/access/basis.js';
import { type Bearer, readActor } from '../core/agent/actors.js';
import { keysOfOwner } from '../core/agent/authenticate.js';
import {
  invalidToken,
  type Proved,
  readJwt,
  type UnverifiedJwt,
  unsignedJwt,
  verifyJwt,
} from '../core/agent/jwt.js';
import { canAct, keysOf } from '../core/agent/lifecycle.js';
import type { PublicKey } from '../core/crypto/ed25519.js';
import { fingerprintOf } from '../core/crypto/public-key.js';
import { digest } from '../core/encoding/bytes.js';
import { RegistryError, tried } from '../core/errors.js';
import { parseLocalId } from '../core/names/names.js';
import type { Context } from './context.js';
import type { SignedIn, SignIns } from './issuers/sign-ins.js';
import type { Observer } from './observer.js';
import type { Tokens } from './tokens.js';

/** Identifies the bearer of a secret: a named token, an issuer's JWT, or a short-lived JWT with which an agent or an owner reads. */
export class Credentials {
  constructor(
    private readonly context: Context,
    private readonly tokens: Tokens,
    private readonly signIns: SignIns,
    private readonly observer: Observer,
  ) {}

  /** A suspended agent is refused, unless the route `admitsSuspended`. */
  async identify(secret: string, basis: Basis, admitsSuspended = false): Promise<Bearer> {
    const { log, writes, clock } = this.context;
    const hash = digest(secret);
    const seen = this.signIns.peek(hash);
    if (seen) return restingOn(seen, basis);

    const { size } = log;
    basis.restOn(() => !writes.since(size, 'token') && !writes.since(size, 'owner'));
    const bearer = await this.tokens.identify(secret, hash);
    const expiresAt = bearer?.expiresAt;
    if (expiresAt !== undefined) basis.restOn(() => clock.now() < expiresAt);
    if (bearer) return bearer;
    const jwt = readJwt(secret);
    if (!jwt) throw invalidToken('The token is unknown or revoked. An admin can create another');
    switch (signerKindOf(jwt)) {
      case 'issuer':
        return restingOn(await this.signIns.identify(secret, hash, jwt), basis);
      case 'owner':
        return this.#owner(jwt, basis);
      case 'agent':
        return this.#agent(jwt, basis, admitsSuspended);
    }
  }

  /** The bearer, if it holds and is known from memory. */
  peek(secret: string): Bearer | undefined {
    const hash = digest(secret);
    return this.tokens.peek(hash) ?? this.signIns.peek(hash)?.bearer;
  }

  /** The bearer, if that takes no signature check. */
  async recognise(secret: string): Promise<Bearer | undefined> {
    const hash = digest(secret);
    return this.signIns.peek(hash)?.bearer ?? this.tokens.identify(secret, hash);
  }

  async #owner(jwt: UnverifiedJwt, basis: Basis): Promise<Bearer> {
    const fingerprint = jwt.issuer;
    const { records } = this.context.log;
    const holder = (await records.get('key', fingerprint))?.holder ?? '';
    const { kind, id } = readActor(holder);
    const owner = kind === 'owner' ? await records.get('owner', id) : undefined;
    const keys = keysOfOwner(owner).filter((key) => fingerprintOf(key) === fingerprint);
    this.#verify(jwt, keys, basis);
    return { kind: 'owner', role: 'reader', name: holder };
  }

  async #agent(jwt: UnverifiedJwt, basis: Basis, admitsSuspended: boolean): Promise<Bearer> {
    const id = tried(() => parseLocalId(jwt.issuer, this.context.org)) ?? '';
    const agent = await this.observer.read(id, basis);
    const { signer, signedAt } = this.#verify(jwt, agent ? keysOf(agent) : [], basis);
    if (!agent) throw unsignedJwt();
    await this.observer.sawSignature(agent, signer, signedAt);
    const { agent_id: agentId, status } = agent;
    if (canAct(status) || (admitsSuspended && status === 'suspended'))
      return { kind: 'agent', role: 'reader', name: `agent:${agentId}`, agentId, canAct: canAct(status) };
    throw new RegistryError(
      'agent_cannot_act',
      `${agent.agent_id} is ${agent.status}, so it cannot read. Use a token.`,
    );
  }

  #verify(jwt: UnverifiedJwt, keys: PublicKey[], basis: Basis): Proved {
    const { org, clock } = this.context;
    const proved = verifyJwt(jwt, { audience: org, keys }, clock.now());
    basis.restOn(() => clock.now() < proved.expiresAt);
    return proved;
  }
}

/** A JWT has only `iss` to say whose it is: an issuer's URL, the fingerprint of an owner's key, or an agent's ID. */
function signerKindOf({ issuer }: UnverifiedJwt): 'issuer' | 'owner' | 'agent' {
  if (/^[a-z][a-z\d+.-]*:\/\//i.test(issuer)) return 'issuer';
  return issuer.startsWith('sha256:') ? 'owner' : 'agent';
}

function restingOn({ bearer, holds }: SignedIn, basis: Basis): Bearer {
  basis.restOn(holds);
  return bearer;
}
