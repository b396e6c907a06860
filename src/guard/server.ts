/** The guard's side of the listener. It hands over one request at a time from each connection, and upgrades. */
import { once } from 'node:events';
import { IncomingMessage, type RequestListener, ServerResponse } from 'node:http';
import type { AddressInfo, Socket } from 'node:net';
import { LIMITS, SECOND } from '../core/limits.js';
import type { Clock } from '../core/time/clock.js';
import { Intake } from '../network/intake.js';
import { type ListenAddress, type Listener, listen } from '../network/listener.js';
import { StallWatch } from './stalls.js';

export type Serve = (request: IncomingMessage, response: ServerResponse, upgrade: boolean) => unknown;

export interface GuardServer extends Listener {
  url: string;
  /** Until this is called, requests wait. A balancer sends them as soon as the port is open, and repeats none. */
  open(serve: Serve, upgrades?: boolean): void;
  /** Frees the port and keeps the calls under way. What it returns listens again. */
  pause(): () => Promise<void>;
  /** Stops listening, and closes every connection. */
  close(): Promise<void>;
}

/** Node takes any `Upgrade` for the end of HTTP. One to something else, such as `h2c`, must be ignored. */
class Request extends IncomingMessage {
  declare asksUpgrade: boolean;

  get upgrade(): boolean {
    if (!this.asksUpgrade) return false;
    return (
      this.method === 'CONNECT' || (this.method === 'GET' && /^websocket$/i.test(this.headers.upgrade ?? ''))
    );
  }

  set upgrade(asks: boolean) {
    this.asksUpgrade = asks;
  }
}

export async function listenAsGuard(binding: ListenAddress, clock: Clock): Promise<GuardServer> {
  const unopened = new Map<ServerResponse, IncomingMessage>();
  let serve: Serve = (request, response) =>
    void unopened.set(
      response.once('close', () => unopened.delete(response)),
      request,
    );
  const upgraded = new Set<Socket>();
  const waiting = new WeakMap<Socket, number>();
  const intake = new Intake(clock, () => listener.yieldToRequests());
  const stalls = new StallWatch(clock);
  // Long turns would also keep the guard from its feed, and so hold up a confirmation.
  const take = (request: IncomingMessage, response: ServerResponse): void =>
    intake.hold(() => request.socket.destroyed || serve(request, response, false));

  const onRequest: RequestListener = (request, response) => {
    stalls.watch(request.socket);
    if (!server.listening) response.shouldKeepAlive = false;
    if (response.socket) return take(request, response);
    // A pipelined reply that waits its turn is never told that the connection closed, so its call waits too.
    const { socket } = request;
    const count = (by: number): unknown => waiting.set(socket, (waiting.get(socket) ?? 0) + by);
    if ((waiting.get(socket) ?? 0) >= LIMITS.guardPipelinedRequests) return void socket.destroy();
    count(1);
    response.once('socket', () => {
      count(-1);
      queueMicrotask(() => take(request, response));
    });
  };

  const onUpgrade = (request: IncomingMessage, socket: Socket, early: Buffer): void => {
    upgraded.add(socket);
    stalls.watch(socket);
    socket.on('error', () => {}).on('close', () => upgraded.delete(socket));
    const response = responseOn(request, socket);
    if (!response) return void socket.destroy();
    socket.unshift(early);
    serve(request, response, true);
  };

  const listener: Listener = await listen(binding, {
    onRequest,
    IncomingMessage: Request,
    requestTimeout: LIMITS.guardUploadMs,
    // A silent stream would otherwise outlive a caller that vanished.
    keepAlive: true,
    keepAliveInitialDelay: 60 * SECOND,
  });
  const { server } = listener;
  const { address, port } = server.address() as AddressInfo;
  const host = { '0.0.0.0': '127.0.0.1', '::': '::1' }[address] ?? binding.host;
  return {
    ...listener,
    url: `${binding.tls ? 'https' : 'http'}://${host.includes(':') ? `[${host}]` : host}:${port}`,
    open(handler, upgrades): void {
      serve = handler;
      server.off('upgrade', onUpgrade);
      if (upgrades) server.on('upgrade', onUpgrade);
      for (const [response, request] of unopened) take(request, response);
      unopened.clear();
    },
    pause(): () => Promise<void> {
      server.close();
      return async () => void (await once(server.listen({ host: address, port }), 'listening'));
    },
    close(): Promise<void> {
      const drained = listener.drain();
      server.closeAllConnections();
      for (const socket of upgraded) socket.destroy();
      return drained;
    },
  };
}

/** For a handshake that is refused, or not taken up. Undefined if an earlier reply still has the connection. */
function responseOn(request: IncomingMessage, socket: Socket): ServerResponse | undefined {
  const response = new ServerResponse(request);
  try {
    response.assignSocket(socket);
  } catch {
    return undefined;
  }
  response.shouldKeepAlive = false;
  socket.on('drain', () => response.emit('drain'));
  // WebSockets have no half-closed state, so a caller that has finished sending has left.
  socket.on('end', () => socket.destroySoon());
  return response.on('finish', () => socket.destroySoon());
}
