import type { Bearer } from '../core/agent/authenticate.js';
import {
  bearerIn,
  invalidToken,
  type Proved,
  readJwt,
  type UnverifiedJwt,
  unsignedJwt,
  verifyJwt,
} from '../core/agent/jwt.js';
import { canAct, keysOf } from '../core/agent/lifecycle.js';
import type { PublicKey } from '../core/ed25519.js';
import { RegistryError } from '../core/errors.js';
import { parseLocalId } from '../core/names.js';
import { fingerprintOf } from '../core/public-key.js';
import type { Context } from './context.js';
import type { Observer } from './observer.js';
import type { Tokens } from './tokens.js';

/** Reads `Authorization: Bearer`: a named token, or a short-lived JWT with which an agent or an owner reads. */
export class Credentials {
  constructor(
    private readonly context: Context,
    private readonly tokens: Tokens,
    private readonly observer: Observer,
  ) {}

  async identify(authorization: string): Promise<Bearer> {
    const secret = bearerIn(authorization);
    const bearer = await this.tokens.identify(secret);
    if (bearer) return bearer;
    const jwt = readJwt(secret);
    if (!jwt) throw invalidToken('The token is unknown or revoked. An admin can create another');
    const name = jwt.issuer.startsWith('sha256:') ? await this.#owner(jwt) : await this.#agent(jwt);
    return { role: 'reader', name };
  }

  /** An owner goes by its key's fingerprint, which no agent ID can resemble. */
  async #owner(jwt: UnverifiedJwt): Promise<string> {
    const fingerprint = jwt.issuer;
    const { records } = this.context.log;
    const holder = (await records.get('key', fingerprint))?.holder ?? '';
    const owner = holder.startsWith('owner:')
      ? await records.get('owner', holder.slice('owner:'.length))
      : undefined;
    const current = owner && !owner.disabled && fingerprintOf(owner.public_key) === fingerprint;
    this.#verify(jwt, current ? [owner.public_key] : []);
    return holder;
  }

  async #agent(jwt: UnverifiedJwt): Promise<string> {
    const agent = await this.observer.current(localIdOrNothing(jwt.issuer, this.context.org));
    const { signer, signedAt } = this.#verify(jwt, agent ? keysOf(agent) : []);
    if (!agent) throw unsignedJwt();
    await this.observer.sawSignature(agent, signer, signedAt);
    if (canAct(agent.status)) return `agent:${agent.agent_id}`;
    throw new RegistryError(
      'agent_cannot_act',
      `${agent.agent_id} is ${agent.status}, so it cannot read. Use a token.`,
    );
  }

  #verify(jwt: UnverifiedJwt, keys: PublicKey[]): Proved {
    return verifyJwt(jwt, { audience: this.context.org, keys }, this.context.clock.now());
  }
}

function localIdOrNothing(text: string, org: string): string {
  try {
    return parseLocalId(text, org);
  } catch {
    return '';
  }
}
