import { lookup } from 'node:dns';
import { isIP, type LookupFunction } from 'node:net';
import ipaddr from 'ipaddr.js';
import { Agent, buildConnector, type Dispatcher, request } from 'undici';
import { messageOf, RegistryError } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';
import type { Outbound, OutboundRequest } from '../core/ports/outbound.js';
import { REMEDIES } from '../core/remedies.js';
import { untilAborted } from '../core/time/clock.js';
import { USER_AGENT } from '../core/version.js';
import { Dialler } from '../network/dialler.js';
import { checkProxies, type ProxyFor, readProxies } from '../network/proxies.js';
import { ProxyError } from '../network/proxy-error.js';
import { trusting } from '../network/trust.js';

export function isPublicAddress(address: string): boolean {
  if (!ipaddr.isValid(address)) return false;
  const parsed = ipaddr.process(address);
  // Outside 2000::/3 lie forms that embed an IPv4 address, which no named range covers.
  return (
    parsed.range() === 'unicast' && (parsed.kind() === 'ipv4' || parsed.match(ipaddr.parseCIDR('2000::/3')))
  );
}

/** `ca` holds PEM certificates to trust as well as the usual ones. `own` is shown to a server that asks for a certificate. */
export function createOutbound(ca: string | undefined, own?: { cert: string; key: string }): Outbound {
  checkProxies();
  // This differs from curl, because nodes of release 1 reach their partners this way.
  const proxyFor = readProxies(process.env, { httpCarriesHttps: true });
  const connect = { timeout: LIMITS.peerRequestMs, secureContext: trusting(ca, own) };
  const dispatchers = {
    typed: new Dialler({ ...connect, proxyFor }).agent(),
    // This never goes through a proxy, where the address could not be checked.
    untyped: new Agent({ connect: publicOnly(buildConnector({ ...connect, lookup: lookupPublic })) }),
  };
  return {
    send: (outgoing) =>
      outgoing.publicOnly ? send(outgoing, dispatchers.untyped) : send(outgoing, dispatchers.typed, proxyFor),
    async close(): Promise<void> {
      await Promise.all(Object.values(dispatchers).map((dispatcher) => dispatcher.destroy()));
    },
  };
}

async function send(
  { url, method, headers: given, body, maxBytes, onBytes, signal }: OutboundRequest,
  dispatcher: Dispatcher,
  proxyFor?: ProxyFor,
): ReturnType<Outbound['send']> {
  try {
    signal.throwIfAborted();
    const headers = { 'user-agent': USER_AGENT, ...given };
    // undici heeds a signal only once it has connected.
    const reply = await untilAborted(signal, request(url, { method, headers, body, signal, dispatcher }));
    const proxy = isRefusalPage(url, reply) && proxyFor?.(new URL(url));
    if (proxy) {
      await reply.body.dump();
      throw new Error(`HTTP 403 came from it, or from the proxy ${proxy.origin} (${proxy.variable})`);
    }
    const head = {
      status: reply.statusCode,
      contentType: reply.headers['content-type']?.toString(),
      retryAfter: reply.headers['retry-after']?.toString(),
      location: reply.headers.location?.toString(),
    };
    if (maxBytes === 0) {
      await reply.body.dump();
      return { ...head, body: new Uint8Array() };
    }
    const chunks: Buffer[] = [];
    let length = 0;
    for await (const chunk of reply.body) {
      length += chunk.length;
      if (length > maxBytes)
        throw new RegistryError('body_too_large', `The reply is longer than ${maxBytes} bytes.`);
      chunks.push(chunk);
      if (onBytes) await onBytes(chunk.length);
    }
    return { ...head, body: Buffer.concat(chunks) };
  } catch (cause) {
    throw cause instanceof RegistryError ? cause : explain(new URL(url).host, cause, signal.aborted);
  }
}

/** Outside a tunnel, a proxy's refusal looks like the host's. Peers and services refuse in JSON. */
function isRefusalPage(url: string, { statusCode, headers }: Dispatcher.ResponseData): boolean {
  return statusCode === 403 && url.startsWith('http:') && !/json/.test(String(headers['content-type']));
}

function explain(host: string, cause: unknown, timedOut: boolean): RegistryError {
  if (cause instanceof ProxyError)
    return new RegistryError(
      'unreachable',
      `Cannot reach ${host}: ${cause.message}.`,
      { check: 'address' },
      { cause },
    );
  const code = String((cause as NodeJS.ErrnoException).code ?? '');
  if (!timedOut && /CERT|SSL|TLS|SIGNATURE|EPROTO/.test(code)) {
    const detail = `TLS to ${host} failed (${code}). Check that it serves HTTPS under this name; for a private CA, ${REMEDIES.trustPeerCa.http}.`;
    return new RegistryError('unreachable', detail, { check: 'tls' }, { cause });
  }
  // undici's own error codes tell a user little.
  const fault = code === '' || code.startsWith('UND_') ? messageOf(cause) : code;
  const reason = timedOut ? 'it did not answer in time' : fault;
  return new RegistryError(
    'unreachable',
    `Cannot reach ${host}: ${reason}. Check the address, and that it is up.`,
    { check: 'address' },
    { cause },
  );
}

function notPublic(host: string): RegistryError {
  return new RegistryError(
    'unreachable',
    `${host} is not a public address, and no admin typed it. Add the peer by its URL, or ${REMEDIES.allowPrivate.http}.`,
    { check: 'address' },
  );
}

/** Refuses before connecting, so that a private address does not see even a handshake. */
const lookupPublic: LookupFunction = (host, options, callback) => {
  lookup(host, options, (error, found, family) => {
    const addresses = error
      ? []
      : [found].flat().map((entry) => (typeof entry === 'string' ? entry : entry.address));
    callback(error ?? (addresses.every(isPublicAddress) ? null : notPublic(host)), found, family);
  });
};

/** The connected socket's address is checked too, since no DNS answer can change that. */
function publicOnly(connect: buildConnector.connector): buildConnector.connector {
  return (options, callback) => {
    const host = options.hostname.replace(/^\[|\]$/g, '');
    if (isIP(host) && !isPublicAddress(host)) return queueMicrotask(() => callback(notPublic(host), null));
    connect(options, (...result) => {
      const [error, socket] = result;
      if (error || isPublicAddress(socket.remoteAddress ?? '')) return callback(...result);
      socket.destroy();
      callback(notPublic(host), null);
    });
  };
}
