/** Whether a request is served, and as whom. */
import type { Socket } from 'node:net';
import type { Request } from 'express';
import type { Bearer } from '../core/agent/authenticate.js';
import { type OperationId, routeOf } from '../core/api/operations.js';
import { OVERLOADED } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';
import type { Registry } from '../registry/registry.js';
import type { Caller } from './access.js';
import { networkOf, RateLimit } from './rate-limit.js';
import { Turns } from './turns.js';

export interface Policy {
  reads: 'open' | 'token';
  rateLimit: number;
}

export interface Admitted {
  caller: Caller;
  /** Whose allowance it spends. */
  account: string;
}

/** How a route is treated. */
export interface Terms {
  /** Monitoring must still reach a replica that is cut off. */
  isProbe: boolean;
  /** It does not wait behind ordinary requests. */
  isUrgent: boolean;
  /** Its Authorization header is an agent's call to some service, and no credential for this node. */
  isGatewayCheck: boolean;
}

const PROBES = ['/healthz', '/readyz', '/metrics'];

/** What takes a right away, what brings that news to others, and what the CLI asks before either. */
const URGENT: OperationId[] = [
  'suspend',
  'revoke',
  'recover',
  'revokeDelegation',
  'revokeToken',
  'updateOwner',
  'removePeer',
  'followAsGateway',
  'getAnchor',
];

export function termsOf(method: string, path: string): Terms {
  const isOperation = (id: OperationId): boolean => {
    const route = routeOf(id);
    return route.path.replace('{id}', ':id') === path && route.methods.includes(method);
  };
  const isProbe = PROBES.includes(path);
  return {
    isProbe,
    isUrgent: isProbe || path === '/v1/federation/feed' || URGENT.some(isOperation),
    isGatewayCheck: isOperation('checkCall'),
  };
}

export class Admission {
  readonly #rate: RateLimit;
  readonly #turns: Turns;
  readonly #addresses = new WeakMap<Socket, string>();

  constructor(
    private readonly registry: Registry,
    private readonly policy: Policy,
    breathe: () => Promise<void>,
  ) {
    this.#rate = new RateLimit(policy.rateLimit, registry.context.clock);
    this.#turns = new Turns(registry.context.clock, breathe);
  }

  /** A request is charged to a name only once it has proved that name, so nobody can spend another's allowance. */
  async admit(request: Request, terms: Terms, now: number, underWay: number): Promise<Admitted> {
    const authorization = terms.isGatewayCheck ? undefined : request.headers.authorization;
    const isExempt = terms.isUrgent && authorization !== undefined && (await this.#isAdmin(authorization));
    // Pipelining lets one connection start any number.
    if (!isExempt && underWay > LIMITS.connections) throw OVERLOADED;
    const turn = isExempt ? undefined : this.#turns.take(terms.isUrgent ? 'urgent' : 'ordinary', now);
    if (turn) await turn;

    const { replica } = this.registry.context;
    const identify = (): Promise<Bearer | undefined> => this.#identify(authorization, terms);
    let bearer: Bearer | undefined;
    try {
      if (authorization !== undefined || replica.leaseLeftMs <= 0) bearer = await identify();
    } catch (error) {
      this.#rate.spend(this.#addressOf(request));
      throw error;
    }
    const account = bearer ? `name ${bearer.name}` : this.#addressOf(request);
    // An allowance of their own, so that a caller's bulk work cannot use up its means to revoke.
    this.#rate.spend(isExempt ? `urgent ${account}` : account);
    const mayRead = this.policy.reads === 'open' || bearer !== undefined;
    return { account, caller: { bearer, mayRead, recheck: identify } };
  }

  /** It decides only who goes first. */
  async #isAdmin(authorization: string): Promise<boolean> {
    const bearer = await this.registry.tokens
      .identify(authorization.replace(/^Bearer +/i, ''))
      .catch(() => undefined);
    return bearer?.role === 'admin';
  }

  async #identify(authorization: string | undefined, { isProbe }: Terms): Promise<Bearer | undefined> {
    const { credentials, context } = this.registry;
    // Tokens and keys are read from memory too.
    if (!isProbe && context.replica.leaseLeftMs <= 0) await context.replica.requireLease();
    return authorization === undefined ? undefined : credentials.identify(authorization);
  }

  #addressOf(request: Request): string {
    const read = (): string => `address ${networkOf(request.ip)}`;
    if (request.headers['x-forwarded-for'] !== undefined) return read();
    const { socket } = request;
    if (!this.#addresses.has(socket)) this.#addresses.set(socket, read());
    return this.#addresses.get(socket) as string;
  }
}
