/** Whether a request is served, and as whom. */
import type { Socket } from 'node:net';
import { unescape as percentDecoded } from 'node:querystring';
import type { Request } from 'express';
import type { Effect } from '../api/answer.js';
import type { Caller } from '../api/authorise.js';
import { effectOf } from '../api/dispatch.js';
import { Basis } from '../core/access/basis.js';
import { authorityOf, type Bearer, givenBy, rulesChanged } from '../core/agent/actors.js';
import { isForeignScheme } from '../core/agent/jwt.js';
import { OPERATIONS, type OperationId, routeOf } from '../core/api/operations.js';
import { readsEverything } from '../core/api/roles.js';
import { hasCode, OVERLOADED } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';
import { isLoopback } from '../core/names/names.js';
import { readTrace } from '../core/trace.js';
import type { Turns } from '../network/intake.js';
import type { Registry } from '../registry/registry.js';
import { isForAnyPage, type Publicity, publicityOf } from './public-routes.js';
import { networkOf, RateLimit } from './rate-limit.js';
import { FEED, PROBES, URGENT } from './request-kinds.js';
import { Scheduler } from './scheduler.js';

export interface Policy {
  /** `local` is `open` for callers that name this machine, so that no web page reads by DNS rebinding. */
  reads: 'open' | 'local' | 'token' | 'scoped';
  rateLimit: number;
}

export interface Admitted {
  caller: Caller;
  /** Whose allowance it spends. */
  account: string;
}

/** How a route is treated. */
export interface Terms {
  effect: Effect;
  /** It does not wait behind ordinary requests. */
  isUrgent: boolean;
  /** Its Authorization header is no credential for this node: at a check, it is an agent's call to some service. */
  ignoresAuthorization: boolean;
  /** A suspended agent needs it in order to revoke itself. */
  admitsSuspended: boolean;
  /** Strangers can make a gateway spend its allowance on lookups, and its lease must not suffer for that. */
  isGatewayFeed: boolean;
  /** OAuth clients send a named token as their secret, and are told of a wrong one by the endpoint. */
  takesBasic: boolean;
  publicity: Publicity | undefined;
}

export function termsOf(method: string, path: string): Terms {
  const id = (Object.keys(OPERATIONS) as OperationId[]).find((id) => {
    const route = routeOf(id);
    return route.path.replace('{id}', ':id') === path && route.methods.includes(method);
  });
  const isProbe = PROBES.includes(path);
  return {
    effect: isProbe ? 'probe' : id ? effectOf(id) : 'read',
    isUrgent: isProbe || path === FEED || (id !== undefined && URGENT.includes(id)),
    // The token endpoint's clients authenticate in the body.
    ignoresAuthorization: id === 'checkCall' || path === '/oauth/token',
    isGatewayFeed: id === 'followAsGateway',
    takesBasic: path === '/oauth/introspect',
    admitsSuspended: id === 'challenge',
    publicity: publicityOf(path),
  };
}

export class Admission {
  readonly #rate: RateLimit;
  readonly #scheduler: Scheduler;
  readonly #addresses = new WeakMap<Socket, string>();

  constructor(
    private readonly registry: Registry,
    private readonly policy: Policy,
    turns: Turns,
  ) {
    this.#rate = new RateLimit(policy.rateLimit, registry.context.clock);
    this.#scheduler = new Scheduler(registry.context.clock, turns);
  }

  /** A request is charged to a name only once it has proved that name, so nobody can spend another's allowance. */
  async admit(request: Request, terms: Terms, now: number, underWay: number): Promise<Admitted> {
    const authorization = credentialIn(request, terms);
    const isExempt = terms.isUrgent && authorization !== undefined && (await this.#goesFirst(authorization));
    // Pipelining lets one connection start any number.
    if (!isExempt && underWay > LIMITS.connections) throw OVERLOADED;
    const turn = isExempt ? undefined : this.#scheduler.take(terms.isUrgent ? 'urgent' : 'ordinary', now);
    if (turn) await turn;

    const { replica } = this.registry.context;
    let proof: Basis | undefined;
    const identify = async (): Promise<Bearer | undefined> => {
      const basis = new Basis(readTrace(request.headers));
      const bearer = await this.#identify(authorization, terms, basis);
      proof = basis;
      return bearer;
    };
    let bearer: Bearer | undefined;
    try {
      if (authorization !== undefined || replica.leaseLeftMs <= 0) bearer = await identify();
    } catch (error) {
      const account = this.#addressOf(request);
      this.#rate.spend(account);
      if (!servesAsStranger(terms, error)) throw error;
      return { account, caller: { bearer: undefined, mayRead: false, recheck: () => undefined } };
    }
    const account = this.#accountOf(request, bearer);
    // An allowance of their own, so that a caller's bulk work cannot use up its means to revoke.
    this.#rate.spend(isExempt || terms.isGatewayFeed ? `urgent ${account}` : account);
    const recheck = (): Promise<unknown> | undefined =>
      proof?.holds === false && !isSameForAll(terms)
        ? identify().then((again) => requireSameTerms(bearer, again))
        : undefined;
    return { account, caller: this.#callerOf(request, terms, bearer, recheck) };
  }

  /**
   * The same, if that takes no wait and `replyTo` has a reply. Otherwise nothing is spent. It skips the line,
   * since such a reply costs no more than a refusal.
   */
  admitAtOnce<Reply>(
    request: Request,
    terms: Terms,
    replyTo: (caller: Caller) => Reply | undefined,
  ): { account: string; reply: Reply } | undefined {
    const { context, credentials } = this.registry;
    if (context.replica.leaseLeftMs <= 0) return undefined;
    const authorization = credentialIn(request, terms);
    const bearer = authorization === undefined ? undefined : credentials.peek(authorization);
    if (authorization !== undefined && !bearer) return undefined;
    const reply = replyTo(this.#callerOf(request, terms, bearer, () => undefined));
    const account = this.#accountOf(request, bearer);
    return reply && this.#rate.trySpend(account) ? { account, reply } : undefined;
  }

  #accountOf(request: Request, bearer: Bearer | undefined): string {
    return bearer ? `name ${bearer.name}` : this.#addressOf(request);
  }

  #callerOf(request: Request, terms: Terms, bearer: Bearer | undefined, recheck: Caller['recheck']): Caller {
    const { reads } = this.policy;
    const foreignHost = reads === 'local' ? foreignHostOf(request) : undefined;
    const isOpen =
      (reads === 'open' || reads === 'local') &&
      foreignHost === undefined &&
      !isForAnyPage(terms.publicity, request);
    const scopedTo =
      reads === 'scoped' && bearer?.kind === 'agent' && bearer.canAct ? bearer.agentId : undefined;
    const mayRead = scopedTo === undefined && readsAll(bearer, isOpen);
    return { bearer, mayRead, scopedTo, foreignHost, recheck };
  }

  async #goesFirst(authorization: string): Promise<boolean> {
    const bearer = await this.registry.credentials.recognise(authorization).catch(() => undefined);
    return bearer?.role === 'admin' || bearer?.role === 'responder';
  }

  async #identify(
    authorization: string | undefined,
    terms: Terms,
    basis: Basis,
  ): Promise<Bearer | undefined> {
    const { credentials, context } = this.registry;
    // Tokens and keys are read from memory too.
    if (terms.effect !== 'probe' && context.replica.leaseLeftMs <= 0) await context.replica.requireLease();
    return authorization === undefined
      ? undefined
      : credentials.identify(authorization, basis, terms.admitsSuspended);
  }

  #addressOf(request: Request): string {
    const read = (): string => `address ${networkOf(request.ip)}`;
    if (request.headers['x-forwarded-for'] !== undefined) return read();
    const { socket } = request;
    if (!this.#addresses.has(socket)) this.#addresses.set(socket, read());
    return this.#addresses.get(socket) as string;
  }
}

function readsAll(bearer: Bearer | undefined, isOpen: boolean): boolean {
  if (!bearer) return isOpen;
  return bearer.kind === 'agent' ? isOpen || bearer.canAct : readsEverything(bearer.role);
}

/** Once its rule has gone, a JWT may match a later one, which gives another role than the request was let in with. */
function requireSameTerms(before: Bearer | undefined, after: Bearer | undefined): void {
  const [was, is] = [before, after].map(authorityOf).map((each) => each && JSON.stringify(givenBy(each)));
  if (was !== is) throw rulesChanged();
}

/** The Authorization header, if it is meant for this node. */
function credentialIn({ headers: { authorization: given } }: Request, terms: Terms): string | undefined {
  if (given === undefined || terms.ignoresAuthorization) return undefined;
  const authorization = terms.takesBasic ? basicAsBearer(given) : given;
  return isForeignScheme(authorization) ? undefined : authorization;
}

function isSameForAll({ publicity }: Terms): boolean {
  return publicity === 'fixed' || publicity === 'document';
}

/** Whether a request goes on although its credential failed. A sign-in proxy passes on a bearer token of its own. */
function servesAsStranger(terms: Terms, error: unknown): boolean {
  if (isSameForAll(terms))
    return hasCode(
      error,
      'invalid_token',
      'clock_skew',
      'agent_cannot_act',
      'forbidden',
      'issuer_unavailable',
    );
  return terms.takesBasic && hasCode(error, 'unauthorized', 'invalid_token');
}

/** The Host header, unless it names this machine. No DNS server answers for `localhost` or names under it (RFC 6761). */
function foreignHostOf({ headers: { host = 'localhost' } }: Request): string | undefined {
  if (/^(localhost|127\.0\.0\.1)(:\d*)?$/.test(host)) return undefined;
  const name = host.replace(/\.?(:\d*)?$/, '');
  return isLoopback(name) || /\.localhost$/i.test(name) ? undefined : host;
}

/** RFC 6749, section 2.3.1. The user name does not matter, since a token names itself. */
function basicAsBearer(authorization: string): string {
  const encoded = /^Basic +(\S+) *$/i.exec(authorization)?.[1];
  if (encoded === undefined) return authorization;
  return `Bearer ${percentDecoded(
    Buffer.from(encoded, 'base64')
      .toString()
      .replace(/^[^:]*:/, ''),
  )}`;
}
