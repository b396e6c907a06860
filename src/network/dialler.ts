/** Opens connections for every outbound request: directly, or through the proxy that the variables name. */
import type { Socket } from 'node:net';
import type { ConnectionOptions, SecureContext } from 'node:tls';
import { Agent, buildConnector, Client, type Dispatcher, Pool, ProxyAgent } from 'undici';
import { USER_AGENT } from '../core/version.js';
import { forwarding } from './forwarding.js';
import type { ProxyFor, ProxyServer } from './proxies.js';
import { ProxyError } from './proxy-error.js';

export interface DialOptions {
  proxyFor: ProxyFor;
  /** For each step of connecting, in milliseconds. */
  timeout: number;
  secureContext?: SecureContext;
  checkServerIdentity?: ConnectionOptions['checkServerIdentity'];
}

/** Makes a `Client` or a `Pool`. */
type Open = (origin: string, connect: buildConnector.connector) => Dispatcher;

export class Dialler {
  readonly #options: Omit<DialOptions, 'proxyFor'>;
  readonly #proxyFor: ProxyFor;
  readonly #connect: buildConnector.connector;

  constructor({ proxyFor, ...options }: DialOptions) {
    this.#options = options;
    this.#proxyFor = proxyFor;
    this.#connect = buildConnector(options);
  }

  /** For requests to any origin. */
  agent(): Dispatcher {
    const pool: Open = (origin, connect) => new Pool(origin, { connect });
    return new Agent({ factory: (origin) => this.to(new URL(origin), pool) });
  }

  /** For requests to one. Many proxies tunnel only to port 443, so plain HTTP is tunnelled only if it `upgrades`. */
  to(target: URL, open: Open, upgrades = false): Dispatcher {
    const proxy = this.#proxyFor(target);
    if (!proxy) return open(target.origin, this.#connect);
    if (proxy.origin.startsWith('socks5:')) return this.#socks(proxy);
    if (target.protocol === 'https:' || upgrades) return open(target.origin, this.#tunnel(proxy));
    return open(proxy.origin, this.#connectTo(proxy)).compose(forwarding(target, proxy, headersFor(proxy)));
  }

  #socks({ origin, credentials }: ProxyServer): Dispatcher {
    return new ProxyAgent({ uri: origin, ...credentials, requestTls: this.#options });
  }

  #connectTo(proxy: ProxyServer): buildConnector.connector {
    // undici would check the proxy's certificate against the request's `Host`.
    return (options, callback) =>
      this.#connect({ ...options, servername: undefined }, (...result) =>
        result[0] ? callback(new ProxyError(proxy, result[0]), null) : callback(...result),
      );
  }

  #tunnel(proxy: ProxyServer): buildConnector.connector {
    return (options, callback) => {
      const isSecure = options.protocol === 'https:';
      const host = options.port ? `${options.host}` : `${options.host}:${isSecure ? 443 : 80}`;
      const connect = this.#connectTo(proxy);
      const client = new Client(proxy.origin, { connect, headersTimeout: this.#options.timeout });
      const headers = { host, 'user-agent': USER_AGENT, ...headersFor(proxy) };
      client.connect({ path: host, headers }, (error, reply) => {
        client.close(() => {});
        if (error) return callback(error instanceof ProxyError ? error : new ProxyError(proxy, error), null);
        const socket = reply.socket as Socket;
        if (reply.statusCode >= 300) {
          socket.on('error', () => {}).destroy();
          return callback(new ProxyError(proxy, reply.statusCode), null);
        }
        if (isSecure) this.#connect({ ...options, httpSocket: socket }, callback);
        else callback(null, socket);
      });
    };
  }
}

function headersFor({ credentials }: ProxyServer): Record<string, string> {
  if (!credentials) return {};
  const pair = Buffer.from(`${credentials.username}:${credentials.password}`);
  return { 'proxy-authorization': `Basic ${pair.toString('base64')}` };
}
