/** The HTTP listener of both the node and the guard. */
import http from 'node:http';
import https from 'node:https';
import type { AddressInfo } from 'node:net';
import { messageOf, RegistryError } from '../core/errors.js';
import { LIMITS, SECOND } from '../core/limits.js';

export interface ListenAddress {
  host: string;
  port: number;
  tls?: { cert: string; key: string };
}

export interface ListenerOptions extends http.ServerOptions {
  onRequest: http.RequestListener;
  /** How the user chooses another port or address, for the error if this one cannot be used. */
  advice?: { choosePort: string; checkAddress: string };
}

export interface Listener {
  server: http.Server;
  port: number;
  /** Long work awaits this between its steps. It lets the event loop turn for as long as connections are waiting. */
  yieldToRequests(): Promise<void>;
  /** Serves new connections with this certificate. If this throws, the old one stays. */
  setTls(tls: { cert: string; key: string }): void;
  /** Stops listening, and resolves when the last connection has closed. */
  drain(): Promise<void>;
}

const IDLE_CHECK_MS = 20;

export async function listen(
  binding: ListenAddress,
  { onRequest, advice, ...options }: ListenerOptions,
): Promise<Listener> {
  const server = createServer(binding.tls, options).on('request', onRequest);
  const yieldToRequests = acceptorOf(server);
  await bind(server, binding, advice);
  return {
    server,
    port: (server.address() as AddressInfo).port,
    yieldToRequests,
    setTls(tls): void {
      if (!(server instanceof https.Server))
        throw new RegistryError(
          'invalid_config',
          'This server speaks plain HTTP. Start it with a certificate.',
        );
      withTls(() => server.setSecureContext(tls));
    },
    async drain(): Promise<void> {
      // Node closes only the connections that are idle now, and not those whose reply is under way.
      const sweep = setInterval(() => server.closeIdleConnections(), IDLE_CHECK_MS);
      await new Promise((resolve) => server.close(resolve));
      clearInterval(sweep);
    },
  };
}

function createServer(tls: ListenAddress['tls'], given: http.ServerOptions): http.Server {
  const options = {
    headersTimeout: LIMITS.requestMs,
    requestTimeout: LIMITS.requestMs,
    connectionsCheckingInterval: 5 * SECOND,
    // This is longer than proxies keep a connection, so that they close it first and never write to a closing one.
    keepAliveTimeout: 75 * SECOND,
    ...given,
  };
  const server = tls
    ? withTls(() => https.createServer({ ...options, ...tls, handshakeTimeout: LIMITS.requestMs }))
    : http.createServer(options);
  server.maxConnections = LIMITS.connections;
  return server;
}

/** The wait is bounded by a count, because on shared cores time can pass with the process hardly having run. */
function acceptorOf(server: http.Server): () => Promise<void> {
  let hasAccepted = false;
  let accepting: Promise<void> | undefined;
  server.on('connection', () => {
    hasAccepted = true;
  });
  const accept = async (): Promise<void> => {
    for (let turn = 0; turn < LIMITS.intakeConnections; turn++) {
      await new Promise(setImmediate);
      if (!hasAccepted) break;
      hasAccepted = false;
    }
    accepting = undefined;
  };
  return () => (accepting ??= accept());
}

function withTls<T>(use: () => T): T {
  try {
    return use();
  } catch (cause) {
    const detail = `The TLS certificate and key cannot be used: ${messageOf(cause)}.`;
    throw new RegistryError('invalid_config', detail, {}, { cause });
  }
}

async function bind(
  server: http.Server,
  { host, port }: ListenAddress,
  advice = { choosePort: 'choose another', checkAddress: 'Check the host and the port' },
): Promise<void> {
  try {
    await new Promise<void>((resolve, reject) =>
      server.on('error', reject).listen({ host, port, backlog: 4096 }, resolve),
    );
  } catch (cause) {
    const detail =
      (cause as NodeJS.ErrnoException).code === 'EADDRINUSE'
        ? `Port ${port} on ${host} is already in use. Stop what uses it, or ${advice.choosePort}.`
        : `Cannot listen on ${host}, port ${port}: ${messageOf(cause)}. ${advice.checkAddress}.`;
    throw new RegistryError('invalid_config', detail, {}, { cause });
  }
}
