/** The connections to the service behind the guard. */
import type { SecureContext } from 'node:tls';
import { Client, type Dispatcher, Pool } from 'undici';
import { RegistryError } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';
import { parseUrl } from '../core/names/names.js';
import type { Logger } from '../core/ports/logger.js';
import { atMost, type Clock, untilAborted, withDeadline } from '../core/time/clock.js';
import { USER_AGENT } from '../core/version.js';
import type { Visit } from '../enforce/visit.js';
import { Dialler } from '../network/dialler.js';
import { readProxies } from '../network/proxies.js';
import { OwnRequests } from './own-requests.js';
import type { UpstreamRequest } from './protocol.js';
import { UpstreamAddress } from './upstream-address.js';
import {
  HttpConnection,
  isRedirect,
  type KeptConnection,
  type UpstreamRoute,
} from './upstream-connection.js';
import { type UpstreamHeaders, withOwnHeaders } from './upstream-headers.js';
import { isClosedByPeer, isIdempotent, readingEarlyReplies } from './upstream-sockets.js';

export const NO_ANSWER = new RegistryError('unreachable', 'The service behind this guard did not answer.');

export const KEY_REFUSED = new RegistryError(
  'unreachable',
  "The service behind this guard wants a key of its own, and did not get one that it accepts. Your token is fine: tell the guard's operator.",
);

/** What carries one call to the service, and its reply back. */
export interface UpstreamConnection {
  dispatch(request: Dispatcher.DispatchOptions, reply: Dispatcher.DispatchHandler): unknown;
  destroy(done: () => void): void;
}

/** A server at an address, or a command. Only a command needs the `caller`, since each has its own processes. */
export interface Upstream {
  readonly origin: string;
  readonly path: string | undefined;
  /** Throws a refusal if nothing may be sent to it now. */
  requireSafe?(): Promise<void>;
  take(upgrades: boolean, caller: Visit): UpstreamConnection;
  giveBack(connection: UpstreamConnection): void;
  ask(request: UpstreamRequest, caller?: Visit): Promise<{ status: number; text: string }>;
  /** After new rules, ends what it keeps for callers that have no right left. */
  reviewCallers?(): void;
  close(): Promise<void>;
}

export interface HttpUpstreamOptions {
  secureContext?: SecureContext;
  /** Whether callers' paths lie under the address's. Otherwise they are the server's own. */
  isPrefix: boolean;
  headers(): UpstreamHeaders | undefined;
  logger: Logger;
}

export class HttpUpstream implements Upstream {
  readonly origin: string;
  /** The path in its address, if it had one. */
  readonly path: string | undefined;
  readonly #route: UpstreamRoute;
  readonly #open: (upgrades: boolean) => Dispatcher;
  /** undici's pool looks through every connection for a free one, which thousands of open streams make slow. */
  readonly #idle: KeptConnection[] = [];
  readonly #own: Dispatcher;
  readonly #reads = new OwnRequests(LIMITS.guardOwnConnections);
  /** Apart, so that cutting thousands of calls neither opens as many connections nor holds up a read. */
  readonly #cancellations = new OwnRequests(LIMITS.guardCancelConnections);
  readonly #asked = new Set<Promise<unknown>>();

  constructor(
    url: string,
    private readonly clock: Clock,
    { secureContext, isPrefix, headers, logger }: HttpUpstreamOptions,
  ) {
    const target = parseUrl(url);
    const { origin, pathname } = target;
    this.origin = origin;
    this.path = pathname === '/' ? undefined : pathname;
    this.#route = {
      address: new UpstreamAddress(target, isPrefix),
      headersFor: (given) => withOwnHeaders(given, headers()),
      passesChallenges: () => isPrefix && !headers(),
      onUnauthorized(): RegistryError {
        const problem = headers()
          ? 'It did not accept the key in --upstream-header-file.'
          : 'It wants a key of its own. Give one with --upstream-header-file.';
        logger.warn({ problem }, 'the upstream answered 401');
        return KEY_REFUSED;
      },
    };
    const proxy = readProxies()(target);
    const dialler = new Dialler({
      proxyFor: () => proxy,
      timeout: LIMITS.guardUpstreamMs,
      secureContext,
    });
    // A stream may be silent for as long as its caller keeps the right.
    const timeouts = {
      headersTimeout: LIMITS.guardReplyMs,
      bodyTimeout: 0,
      keepAliveTimeout: LIMITS.guardIdleMs,
      keepAliveMaxTimeout: LIMITS.guardConnectionMs,
    };
    const bounds = { clientTtl: LIMITS.guardConnectionMs, maxResponseSize: LIMITS.guardBodyBytes };
    this.#open = (upgrades) =>
      dialler.to(
        target,
        (to, connect) =>
          new Client(to, { ...timeouts, connect: upgrades ? connect : readingEarlyReplies(connect) }),
        upgrades,
      );
    this.#own = dialler.to(target, (to, connect) => new Pool(to, { ...timeouts, ...bounds, connect }));
  }

  /** A connection for one call. Give it back after a whole reply, and otherwise destroy it. */
  take(upgrades: boolean): HttpConnection {
    // An idle one may end at a proxy, which would not pass an upgrade on.
    const idle = upgrades ? undefined : this.#idle.pop();
    const kept = idle ?? { client: this.#open(upgrades), openedAt: this.clock.monotonic(), calls: 0 };
    return new HttpConnection(kept, this.#route);
  }

  /** A connection's life is bounded, since only a new one looks the name up again or reaches a new replica. */
  giveBack({ kept }: HttpConnection): void {
    kept.calls += 1;
    const isSpent =
      kept.calls >= LIMITS.guardConnectionCalls ||
      this.clock.monotonic() - kept.openedAt >= LIMITS.guardConnectionMs;
    if (!isSpent && this.#idle.length < LIMITS.guardIdleConnections) this.#idle.push(kept);
    else kept.client.close(() => {});
  }

  /** A request of the guard's own. A read's time includes its wait, and a cancellation's starts when it is sent. */
  async ask(request: UpstreamRequest): Promise<{ status: number; text: string }> {
    const queue = request.stopsWork ? this.#cancellations : this.#reads;
    if (queue.isFull) throw NO_ANSWER;
    const callerId = [request.headers['agent-id'], request.headers['agent-person-id']].join(' ');
    const inTime = <T>(work: (signal: AbortSignal) => Promise<T>): Promise<T> =>
      withDeadline(this.clock, LIMITS.guardUpstreamMs, undefined, work);
    const send = (signal: AbortSignal): ReturnType<Upstream['ask']> =>
      this.#send(request, signal).catch((error) => {
        const mayRepeat = request.stopsWork || isIdempotent(request.method);
        return mayRepeat && isClosedByPeer(error) ? this.#send(request, signal) : Promise.reject(error);
      });
    const asking = request.stopsWork
      ? queue.run(callerId, () => inTime(send))
      : inTime((signal) =>
          untilAborted(
            signal,
            queue.run(callerId, () => send(signal)),
          ),
        );
    this.#asked.add(asking);
    try {
      return await asking;
    } catch (cause) {
      if (cause === KEY_REFUSED) throw cause;
      throw new RegistryError(NO_ANSWER.code, NO_ANSWER.message, {}, { cause });
    } finally {
      this.#asked.delete(asking);
    }
  }

  async #send(request: UpstreamRequest, signal: AbortSignal, mayFollow = true): ReturnType<Upstream['ask']> {
    const { address, headersFor, onUnauthorized } = this.#route;
    signal.throwIfAborted();
    const { method } = request;
    const path = address.targetFor(request.path);
    const headers = headersFor(Object.entries({ 'user-agent': USER_AGENT, ...request.headers }).flat());
    const reply = await this.#own.request({ ...request, origin: this.origin, path, headers, signal });
    const [status, location, text] = [reply.statusCode, reply.headers.location, await reply.body.text()];
    if (
      mayFollow &&
      isRedirect(status, method) &&
      address.learnRedirect(request.path, path, String(location))
    )
      return this.#send(request, signal, false);
    const refusal = status === 401 && onUnauthorized();
    // A card is looked for in several places, and some of them may be closed to everyone.
    if (refusal && method !== 'GET') throw refusal;
    return { status, text };
  }

  /** Waits for the guard's own requests, which may be what stops the work of a call that was cut. */
  async close(): Promise<void> {
    const finish = async (): Promise<void> => {
      while (this.#asked.size > 0) {
        await Promise.allSettled(this.#asked);
        // One answer may lead to the next request.
        await new Promise(setImmediate);
      }
    };
    await atMost(this.clock, LIMITS.guardUpstreamMs, finish());
    await Promise.all(
      [this.#own, ...this.#idle.splice(0).map(({ client }) => client)].map((one) => one.destroy()),
    );
  }
}
