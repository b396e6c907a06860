/** Listens, and hands over one request at a time from each connection. */
import http, { IncomingMessage, ServerResponse } from 'node:http';
import https from 'node:https';
import type { AddressInfo, Socket } from 'node:net';
import { messageOf, RegistryError } from '../core/errors.js';
import { LIMITS, SECOND } from '../core/limits.js';
import { Intake } from '../network/intake.js';

export type Serve = (request: IncomingMessage, response: ServerResponse, upgrade: boolean) => unknown;

export interface Binding {
  host: string;
  port: number;
  tls?: { cert: string; key: string };
}

export interface Listener {
  url: string;
  /** Until this is called, every request gets 503. */
  open(serve: Serve, upgrades?: boolean): void;
  setTls(tls: { cert: string; key: string }): void;
  /** Stops listening, and resolves when the last connection has closed. */
  drain(): Promise<void>;
  closeConnections(): void;
}

const IDLE_CHECK_MS = 20;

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

export async function listen(binding: Binding): Promise<Listener> {
  let serve: Serve = (_request, response) => response.writeHead(503, { 'retry-after': '1' }).end();
  const server = createServer(binding.tls);
  const upgraded = new Set<Socket>();
  const waiting = new WeakMap<Socket, number>();
  const intake = new Intake(server);
  // Long turns would also keep the guard from its feed, and so hold up a confirmation.
  const take = (request: IncomingMessage, response: ServerResponse): void =>
    intake.hold(() => request.socket.destroyed || serve(request, response, false));

  server.on('request', (request: IncomingMessage, response: ServerResponse) => {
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
  });

  const onUpgrade = (request: IncomingMessage, socket: Socket, early: Buffer): void => {
    upgraded.add(socket);
    socket.on('error', () => {}).on('close', () => upgraded.delete(socket));
    const response = responseOn(request, socket);
    if (!response) return void socket.destroy();
    socket.unshift(early);
    serve(request, response, true);
  };

  await bind(server, binding);
  const { address, port } = server.address() as AddressInfo;
  const host = { '0.0.0.0': '127.0.0.1', '::': '::1' }[address] ?? binding.host;
  return {
    url: `${binding.tls ? 'https' : 'http'}://${host.includes(':') ? `[${host}]` : host}:${port}`,
    open(handler, upgrades): void {
      serve = handler;
      if (upgrades) server.on('upgrade', onUpgrade);
    },
    setTls: (tls) => (server as https.Server).setSecureContext(tls),
    async drain(): Promise<void> {
      // Node closes only the connections that are idle now, and not those whose reply is under way.
      const sweep = setInterval(() => server.closeIdleConnections(), IDLE_CHECK_MS);
      await new Promise((resolve) => server.close(resolve));
      clearInterval(sweep);
    },
    closeConnections(): void {
      server.closeAllConnections();
      for (const socket of upgraded) socket.destroy();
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

function createServer(tls: Binding['tls']): http.Server {
  const options = {
    IncomingMessage: Request,
    headersTimeout: LIMITS.requestMs,
    requestTimeout: LIMITS.guardUploadMs,
    connectionsCheckingInterval: 5 * SECOND,
    // Longer than proxies keep a connection, so that they close it first and never write to a closing one.
    keepAliveTimeout: 75 * SECOND,
    // A silent stream would otherwise outlive a caller that vanished.
    keepAlive: true,
    keepAliveInitialDelay: 60 * SECOND,
  };
  try {
    const server = tls
      ? https.createServer({ ...options, ...tls, handshakeTimeout: LIMITS.requestMs })
      : http.createServer(options);
    server.maxConnections = LIMITS.connections;
    return server as http.Server;
  } catch (cause) {
    const detail = `The TLS certificate and key cannot be used: ${messageOf(cause)}.`;
    throw new RegistryError('invalid_config', detail, {}, { cause });
  }
}

async function bind(server: http.Server, { host, port }: Binding): Promise<void> {
  try {
    await new Promise<void>((resolve, reject) =>
      server.on('error', reject).listen({ host, port, backlog: 4096 }, resolve),
    );
  } catch (cause) {
    const detail =
      (cause as NodeJS.ErrnoException).code === 'EADDRINUSE'
        ? `Port ${port} on ${host} is already in use. Stop what uses it, or choose another.`
        : `Cannot listen on ${host}, port ${port}: ${messageOf(cause)}.`;
    throw new RegistryError('invalid_config', detail, {}, { cause });
  }
}
