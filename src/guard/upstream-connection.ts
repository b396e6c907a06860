/** One call's way to a server at an address. It keeps from the caller what only concerns the guard and the server. */
import type { IncomingHttpHeaders } from 'node:http';
import { type Duplex, Readable } from 'node:stream';
import type { Dispatcher } from 'undici';
import type { RegistryError } from '../core/errors.js';
import type { UpstreamAddress } from './upstream-address.js';
import { isClosedByPeer, isIdempotent } from './upstream-sockets.js';

type Controller = Dispatcher.DispatchController;

/** What the connections to one server share. */
export interface UpstreamRoute {
  address: UpstreamAddress;
  headersFor(given: string[]): string[];
  /** Whether a challenge is for the caller: a plain HTTP service may have a sign-in of its own. */
  passesChallenges(): boolean;
  /** Logs that the server answered 401, and gives what the caller is told. */
  onUnauthorized(): RegistryError;
}

/** One connection, which carries one call after another. */
export interface KeptConnection {
  client: Dispatcher;
  openedAt: number;
  /** The calls that it has carried to their end. */
  calls: number;
}

/** Whether the server left the request undone, so that it is safe to send again. A 302 may follow work that was done. */
export function isRedirect(status: number, method: string): boolean {
  return status === 307 || status === 308 || status === 301 || (status === 302 && method === 'GET');
}

export class HttpConnection implements Dispatcher.DispatchHandler {
  #request!: Dispatcher.DispatchOptions;
  #reply!: Dispatcher.DispatchHandler;
  #sent = '';
  #redirect: 'none' | 'following' | 'followed' = 'none';
  #mayBeStale: boolean;

  constructor(
    readonly kept: KeptConnection,
    private readonly route: UpstreamRoute,
  ) {
    this.#mayBeStale = kept.calls > 0;
  }

  dispatch(request: Dispatcher.DispatchOptions, reply: Dispatcher.DispatchHandler): void {
    this.#request = request;
    this.#reply = reply;
    this.#sent = this.route.address.targetFor(request.path);
    const headers = this.route.headersFor(request.headers as string[]);
    this.kept.client.dispatch({ ...request, path: this.#sent, headers }, this);
  }

  destroy(done: () => void): void {
    this.#mayBeStale = false;
    this.kept.client.destroy(done);
  }

  /** undici tells its two kinds of handler apart by this method. */
  onRequestStart(): void {}

  onResponseStart(controller: Controller, status: number, headers: IncomingHttpHeaders): void {
    this.#mayBeStale = false;
    const isOurs = !this.route.passesChallenges();
    if (isOurs && status === 401) {
      controller.abort(this.route.onUnauthorized());
      return;
    }
    if (typeof headers.location === 'string') {
      if (this.#follows(status, headers.location)) {
        this.#redirect = 'following';
        return;
      }
      headers.location = this.route.address.locationForCaller(headers.location);
    }
    // With a 403 this too would send a client to sign in, and to another server than the guard's node.
    if (isOurs && headers['www-authenticate'] !== undefined) delete headers['www-authenticate'];
    this.#reply.onResponseStart?.(controller, status, headers);
  }

  onResponseData(controller: Controller, chunk: Buffer): void {
    if (this.#redirect !== 'following') this.#reply.onResponseData?.(controller, chunk);
  }

  onResponseEnd(controller: Controller, trailers: IncomingHttpHeaders): void {
    if (this.#redirect === 'following') {
      this.#redirect = 'followed';
      this.dispatch(this.#request, this.#reply);
    } else this.#reply.onResponseEnd?.(controller, trailers);
  }

  onResponseError(controller: Controller, error: Error): void {
    const { method, body } = this.#request;
    // The server may have closed an idle connection as the request left. It may also have run it, which cannot be told.
    if (this.#mayBeStale && isClosedByPeer(error) && isIdempotent(method) && !(body instanceof Readable)) {
      this.#mayBeStale = false;
      // undici is still failing the requests of the old socket, and would fail this one with them.
      setImmediate(() => this.dispatch(this.#request, this.#reply));
    } else this.#reply.onResponseError?.(controller, error);
  }

  onRequestUpgrade(
    controller: Controller,
    status: number,
    headers: IncomingHttpHeaders,
    socket: Duplex,
  ): void {
    this.#reply.onRequestUpgrade?.(controller, status, headers, socket);
  }

  /** A body that was streamed is gone. Its caller gets the redirect, and its next try goes to the right place. */
  #follows(status: number, location: string): boolean {
    const { method, path, body } = this.#request;
    if (this.#redirect !== 'none' || !isRedirect(status, method)) return false;
    return this.route.address.learnRedirect(path, this.#sent, location) && !(body instanceof Readable);
  }
}
