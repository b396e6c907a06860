import { X509Certificate } from 'node:crypto';
import { lookup } from 'node:dns';
import { readFileSync } from 'node:fs';
import { isIP, type LookupFunction } from 'node:net';
import { createSecureContext, rootCertificates, type SecureContext } from 'node:tls';
import ipaddr from 'ipaddr.js';
import { Agent, buildConnector, type Dispatcher, EnvHttpProxyAgent, request } from 'undici';
import { messageOf, RegistryError } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';
import { isLoopback } from '../core/names/names.js';
import type { Outbound, OutboundRequest } from '../core/ports/outbound.js';
import { REMEDIES } from '../core/remedies.js';

export function isPublicAddress(address: string): boolean {
  if (!ipaddr.isValid(address)) return false;
  const parsed = ipaddr.process(address);
  // Outside 2000::/3 lie forms that embed an IPv4 address, which no named range covers.
  return (
    parsed.range() === 'unicast' && (parsed.kind() === 'ipv4' || parsed.match(ipaddr.parseCIDR('2000::/3')))
  );
}

/** `ca` holds PEM certificates to trust as well as the usual ones. */
export function createOutbound(ca: string | undefined): Outbound {
  const connect = {
    timeout: LIMITS.peerRequestMs,
    secureContext: ca === undefined ? undefined : trusting(ca),
  };
  const dispatchers = {
    loopback: new Agent({ connect }),
    typed: new EnvHttpProxyAgent({
      connect,
      requestTls: connect,
      proxyTls: connect,
      httpProxy: proxyIn('http_proxy'),
      httpsProxy: proxyIn('https_proxy'),
    }),
    // Never through a proxy: the address could not be checked there.
    untyped: new Agent({ connect: publicOnly(buildConnector({ ...connect, lookup: lookupPublic })) }),
  };
  return {
    send(outgoing: OutboundRequest): ReturnType<Outbound['send']> {
      const route = outgoing.publicOnly
        ? 'untyped'
        : isLoopback(new URL(outgoing.url).hostname)
          ? 'loopback'
          : 'typed';
      return send(outgoing, dispatchers[route]);
    },
    async close(): Promise<void> {
      await Promise.all(Object.values(dispatchers).map((dispatcher) => dispatcher.destroy()));
    },
  };
}

/** Reads a proxy variable as curl does: a bare `host:port` is HTTP. */
function proxyIn(variable: string): string {
  const value = process.env[variable] || process.env[variable.toUpperCase()] || '';
  const url = value === '' || value.includes('://') ? value : `http://${value}`;
  if (url === '' || (URL.canParse(url) && /^(https?|socks5?):/i.test(url))) return url;
  // The value may hold a password.
  throw new RegistryError(
    'invalid_config',
    `The variable ${variable} is not a proxy's address. Use the form http://host:port, or unset it.`,
  );
}

function trusting(ca: string): SecureContext {
  try {
    new X509Certificate(ca);
  } catch (cause) {
    throw new RegistryError(
      'invalid_config',
      `The CA file holds no PEM certificate. ${REMEDIES.checkCa.library}.`,
      {},
      { cause },
    );
  }
  // Naming any CA replaces all of Node's, those from this variable too.
  const extra = process.env.NODE_EXTRA_CA_CERTS;
  return createSecureContext({
    ca: [...rootCertificates, ...(extra ? [readFileSync(extra, 'utf8')] : []), ca],
  });
}

async function send(
  { url, method, headers, body, maxBytes, onBytes, signal }: OutboundRequest,
  dispatcher: Dispatcher,
): ReturnType<Outbound['send']> {
  try {
    signal.throwIfAborted();
    const reply = await untilAborted(request(url, { method, headers, body, signal, dispatcher }), signal);
    if (maxBytes === 0) {
      await reply.body.dump();
      return { status: reply.statusCode, body: new Uint8Array() };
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
    return { status: reply.statusCode, body: Buffer.concat(chunks) };
  } catch (cause) {
    throw cause instanceof RegistryError ? cause : explain(new URL(url).host, cause, signal.aborted);
  }
}

/** undici heeds a signal only once it has connected. */
function untilAborted<T>(work: Promise<T>, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal.reason);
    signal.addEventListener('abort', abort);
    work.then(resolve, reject).finally(() => signal.removeEventListener('abort', abort));
  });
}

function explain(host: string, cause: unknown, timedOut: boolean): RegistryError {
  const code = String((cause as NodeJS.ErrnoException).code ?? '');
  if (!timedOut && /CERT|SSL|TLS|SIGNATURE|EPROTO/.test(code)) {
    const detail = `TLS to ${host} failed (${code}). Check that it serves HTTPS under this name; for a private CA, ${REMEDIES.trustPeerCa.http}.`;
    return new RegistryError('unreachable', detail, { check: 'tls' }, { cause });
  }
  // undici's own codes say little: a proxy's refusal is UND_ERR_ABORTED.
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

/** The last word is the connected socket's, which no DNS answer can change. */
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
