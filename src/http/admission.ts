/** Whether a request is served, and as whom. */
import type { Socket } from 'node:net';
import { unescape as percentDecoded } from 'node:querystring';
import type { Request } from 'express';
import type { ApiCaller } from '../api/authorise.js';
import {
  type Authorization,
  bearerOf,
  isForOthers,
  readAuthorization,
} from '../core/access/authorization.js';
import { Basis } from '../core/access/basis.js';
import { authorityOf, type Bearer, givenBy, rulesChanged } from '../core/agent/actors.js';
import type { RouteTerms } from '../core/api/operations.js';
import { readsEverything } from '../core/api/roles.js';
import { hasCode, OVERLOADED } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';
import { isLoopback } from '../core/names/names.js';
import { readTrace } from '../core/trace.js';
import type { Intake } from '../network/intake.js';
import type { OrgServices } from '../registry/registry.js';
import { networkOf, RateLimit } from './rate-limit.js';
import { isForAnyPage } from './web-pages.js';

export interface AdmissionPolicy {
  /** `local` is `open` for callers that name this machine, so that no web page reads by DNS rebinding. */
  reads: 'open' | 'local' | 'token' | 'scoped';
  rateLimit: number;
}

export interface AdmittedRequest {
  caller: ApiCaller;
  /** Whose allowance it spends. */
  account: string;
}

export class Admission {
  readonly #rate: RateLimit;
  /** Reading an address at each request would cost a lookup a seventh of its rate. */
  readonly #addresses = new WeakMap<Socket, string>();

  constructor(
    private readonly registry: OrgServices,
    private readonly policy: AdmissionPolicy,
    private readonly intake: Intake,
  ) {
    this.#rate = new RateLimit(policy.rateLimit, registry.context.clock);
  }

  /** A request is charged to a name only once it has proved that name, so nobody can spend another's allowance. */
  async admit(request: Request, terms: RouteTerms, now: number, underWay: number): Promise<AdmittedRequest> {
    const authorization = credentialIn(request, terms);
    const isExempt = terms.urgent && authorization !== undefined && (await this.#goesFirst(authorization));
    // The bound on connections does not bound requests, because a connection can pipeline any number.
    if (!isExempt && underWay > LIMITS.connections) throw OVERLOADED;
    const turn = isExempt ? undefined : this.intake.waitInLine(terms.urgent ? 'urgent' : 'ordinary', now);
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
    // These have an allowance of their own, so that a caller's bulk work cannot use up its means to revoke.
    const allowance = typeof terms.ownAllowance === 'string' ? terms.ownAllowance : 'urgent';
    this.#rate.spend(isExempt || terms.ownAllowance ? `${allowance} ${account}` : account);
    const recheck = (): Promise<unknown> | undefined =>
      proof?.holds === false && !isSameForAll(terms)
        ? identify().then((again) => requireSameTerms(bearer, again))
        : undefined;
    return { account, caller: this.#callerOf(request, terms, bearer, recheck) };
  }

  /**
   * Admits a request if that takes no wait and `replyTo` has a reply for it, and otherwise spends nothing.
   * The request skips the line, since such a reply costs no more than a refusal.
   */
  admitAtOnce<Reply>(
    request: Request,
    terms: RouteTerms,
    replyTo: (caller: ApiCaller) => Reply | undefined,
  ): { account: string; reply: Reply } | undefined {
    const { context, credentials } = this.registry;
    if (context.replica.leaseLeftMs <= 0) return undefined;
    const authorization = credentialIn(request, terms);
    const bearer = authorization?.scheme === 'bearer' ? credentials.peek(authorization.secret) : undefined;
    if (authorization !== undefined && !bearer) return undefined;
    const reply = replyTo(this.#callerOf(request, terms, bearer, () => undefined));
    const account = this.#accountOf(request, bearer);
    return reply && this.#rate.trySpend(account) ? { account, reply } : undefined;
  }

  #accountOf(request: Request, bearer: Bearer | undefined): string {
    return bearer ? `name ${bearer.name}` : this.#addressOf(request);
  }

  #callerOf(
    request: Request,
    terms: RouteTerms,
    bearer: Bearer | undefined,
    recheck: ApiCaller['recheck'],
  ): ApiCaller {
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

  async #goesFirst(authorization: Authorization): Promise<boolean> {
    if (authorization.scheme !== 'bearer') return false;
    const bearer = await this.registry.credentials.recognise(authorization.secret).catch(() => undefined);
    return bearer?.role === 'admin' || bearer?.role === 'responder';
  }

  async #identify(
    authorization: Authorization | undefined,
    terms: RouteTerms,
    basis: Basis,
  ): Promise<Bearer | undefined> {
    const { credentials, context } = this.registry;
    // Tokens and keys are cached, so even identifying a caller needs this replica's lease.
    if (!terms.probe && context.replica.leaseLeftMs <= 0) await context.replica.requireLease();
    return authorization === undefined
      ? undefined
      : credentials.identify(bearerOf(authorization), basis, terms.admitsSuspended);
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
  if (bearer.kind === 'person') return isOpen;
  return bearer.kind === 'agent' ? isOpen || bearer.canAct : readsEverything(bearer.role);
}

/** Once its rule has gone, a JWT may match a later one, which gives another role than the request was let in with. */
function requireSameTerms(before: Bearer | undefined, after: Bearer | undefined): void {
  const [was, is] = [before, after].map(authorityOf).map((each) => each && JSON.stringify(givenBy(each)));
  if (was !== is) throw rulesChanged();
}

/** The Authorization header, if it is meant for this node. */
function credentialIn({ headers }: Request, terms: RouteTerms): Authorization | undefined {
  if (terms.authorization === 'ignored') return undefined;
  const authorization = readAuthorization(headers.authorization);
  if (authorization.scheme === 'basic' && terms.authorization === 'basic')
    return { scheme: 'bearer', secret: passwordIn(authorization.secret) };
  return isForOthers(authorization) ? undefined : authorization;
}

function isSameForAll({ publicity }: RouteTerms): boolean {
  return publicity === 'fixed' || publicity === 'document';
}

/**
 * Whether a request goes on although its credential failed. A sign-in proxy passes a bearer token of its own
 * on to public routes, and an OAuth endpoint reports a wrong secret in OAuth's form.
 */
function servesAsStranger(terms: RouteTerms, error: unknown): boolean {
  if (isSameForAll(terms))
    return hasCode(
      error,
      'invalid_token',
      'clock_skew',
      'agent_cannot_act',
      'forbidden',
      'issuer_unavailable',
    );
  return terms.authorization === 'basic' && hasCode(error, 'unauthorized', 'invalid_token');
}

/** The Host header, unless it names this machine. No DNS server answers for `localhost` or names under it (RFC 6761). */
function foreignHostOf({ headers: { host = 'localhost' } }: Request): string | undefined {
  if (/^(localhost|127\.0\.0\.1)(:\d*)?$/.test(host)) return undefined;
  const name = host.replace(/\.?(:\d*)?$/, '');
  return isLoopback(name) || /\.localhost$/i.test(name) ? undefined : host;
}

/** RFC 6749, section 2.3.1. The user name does not matter, since a token names itself. */
function passwordIn(basic: string): string {
  const pair = Buffer.from(basic, 'base64').toString();
  return percentDecoded(pair.slice(pair.indexOf(':') + 1));
}
