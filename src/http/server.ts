import http, { IncomingMessage, ServerResponse } from 'node:http';
import https from 'node:https';
import type { AddressInfo, Socket } from 'node:net';
import express, { type Express } from 'express';
import { messageOf, RegistryError } from '../core/errors.js';
import { LIMITS, SECOND } from '../core/limits.js';
import { REMEDIES } from '../core/remedies.js';
import type { Clock } from '../core/time/clock.js';
import { Intake, type Turns } from '../network/intake.js';
import { isLight, mayBeUrgent } from './request-kinds.js';

export interface Binding {
  host: string;
  port: number;
  tls?: { cert: string; key: string };
  trustProxy: string[];
  /** The path of the node's URL. Requests are served with it and without it, as proxies differ in stripping it. */
  prefix: string;
}

type Shortcut = (request: express.Request, response: express.Response) => boolean;

export interface Server {
  app: Express;
  port: number;
  /** Until this is called, requests wait. Each then goes to `app`, unless `shortcut` has answered it. */
  open(shortcut: Shortcut): void;
  turns: Turns;
  /** Open connections go on as they are. If this throws, the old certificate stays. */
  setTls(tls: { cert: string; key: string }): void;
  /** Stops listening, and resolves when the requests under way have been answered or `drainMs` has passed. */
  drain(): Promise<void>;
}

export async function listen(binding: Binding, clock: Clock): Promise<Server> {
  const app = createApp(binding.trustProxy);
  let state: 'starting' | 'open' | 'draining' = 'starting';
  const early: (() => void)[] = [];
  const used = new WeakSet<Socket>();
  let shortcut: Shortcut = () => false;

  const serve: http.RequestListener = (request, response) => {
    // They have Express's prototypes already.
    if (!shortcut(request as express.Request, response as express.Response)) app(request, response);
  };
  const handle: http.RequestListener = (request, response) => {
    // Held and not refused, so that a balancer which sees the port open loses no request.
    if (state === 'starting') return void early.push(() => handle(request, response));
    if (binding.prefix) request.url = withoutPrefix(request.url ?? '/', binding.prefix);
    const isReused = used.has(request.socket);
    if (!isReused) used.add(request.socket);
    if (mayBeUrgent(request)) serve(request, response);
    // A connection's first request may be followed by a half-close, after which Node sends no reply.
    else if (isReused && isLight(request)) intake.hold(() => serve(request, response));
    else intake.take(() => serve(request, response));
  };
  const server = createServer(app, binding.tls, handle, () => state === 'draining');
  const intake = new Intake(server);
  await bind(server, binding);

  return {
    app,
    port: (server.address() as AddressInfo).port,
    open(given): void {
      [state, shortcut] = ['open', given];
      for (const resume of early.splice(0)) resume();
    },
    turns: intake,
    setTls(tls): void {
      if (!(server instanceof https.Server))
        throw new RegistryError(
          'invalid_config',
          'This node serves plain HTTP. Start it with a certificate.',
        );
      withTls(() => server.setSecureContext(tls));
    },
    async drain(): Promise<void> {
      if (state === 'starting') server.closeAllConnections();
      state = 'draining';
      const cancel = clock.after(LIMITS.drainMs, () => server.closeAllConnections());
      await new Promise((resolve) => server.close(resolve));
      cancel();
    },
  };
}

function withoutPrefix(url: string, prefix: string): string {
  const isRoute =
    /^\/(v1\/|oauth\/|agents\/|ard(\/|$)|mcp(\?|$)|\.well-known\/|healthz|readyz|metrics|console(\/|\?|$)|openapi\.json)/;
  const rest = url.slice(prefix.length);
  if (!url.startsWith(prefix)) return url;
  if (/^\/?(\?|$)/.test(rest) && !isRoute.test(url)) return '/';
  return isRoute.test(rest) ? rest : url;
}

function createApp(trustProxy: string[]): Express {
  const app = express().disable('x-powered-by').disable('etag').enable('case sensitive routing');
  try {
    return app.set('trust proxy', trustProxy);
  } catch (cause) {
    throw new RegistryError(
      'invalid_config',
      `${REMEDIES.checkProxies.library} addresses or CIDR ranges: ${messageOf(cause)}.`,
      {},
      { cause },
    );
  }
}

function createServer(
  app: Express,
  tls: Binding['tls'],
  listener: http.RequestListener,
  isDraining: () => boolean,
): http.Server {
  // Express sets each request's prototype, which is slow unless it is already the right one.
  class Request extends IncomingMessage {}
  class Response extends ServerResponse {
    override writeHead(status: number, ...rest: [never?, never?]): this {
      if (isDraining()) this.shouldKeepAlive = false;
      return super.writeHead(status, ...rest);
    }
  }
  app.request = Object.setPrototypeOf(Request.prototype, app.request);
  app.response = Object.setPrototypeOf(Response.prototype, app.response);
  const options = {
    IncomingMessage: Request,
    ServerResponse: Response as typeof ServerResponse,
    requestTimeout: LIMITS.requestMs,
    headersTimeout: LIMITS.requestMs,
    connectionsCheckingInterval: 5 * SECOND,
    // Longer than proxies keep a connection, so that they close it first and never write to a closing one.
    keepAliveTimeout: 75 * SECOND,
  };
  const server = tls
    ? withTls(() => https.createServer({ ...options, ...tls, handshakeTimeout: LIMITS.requestMs }, listener))
    : http.createServer(options, listener);
  server.maxConnections = LIMITS.connections;
  return server;
}

function withTls<T>(use: () => T): T {
  try {
    return use();
  } catch (cause) {
    throw new RegistryError(
      'invalid_config',
      `The TLS certificate and key cannot be used: ${messageOf(cause)}.`,
      {},
      { cause },
    );
  }
}

async function bind(server: http.Server, { host, port }: Binding): Promise<void> {
  try {
    await new Promise<void>((resolve, reject) =>
      server.once('error', reject).listen({ host, port, backlog: 4096 }, resolve),
    );
  } catch (cause) {
    const detail =
      (cause as NodeJS.ErrnoException).code === 'EADDRINUSE'
        ? `Port ${port} on ${host} is already in use. Stop what uses it, or ${REMEDIES.choosePort.library}.`
        : `Cannot listen on ${host}, port ${port}: ${messageOf(cause)}. ${REMEDIES.checkAddress.library}.`;
    throw new RegistryError('invalid_config', detail, {}, { cause });
  }
}
