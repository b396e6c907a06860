/** Lets the web pages of listed origins call a service, and no others (Fetch, section 3.3). */
import type { IncomingHttpHeaders, IncomingMessage, ServerResponse } from 'node:http';
import { RegistryError } from '../core/errors.js';

export const ORIGIN_REFUSED = new RegistryError(
  'forbidden',
  'A web page of this origin may not call this service. Its operator can list it with --allow-origin.',
  { why: 'origin_not_allowed' },
);

/** The wildcard covers the rest, as no page is allowed to send cookies. */
const EXPOSED = 'Mcp-Session-Id, WWW-Authenticate, Retry-After, *';

/** Gives an origin as a browser spells it, or `*` for all. Extensions and desktop apps have schemes of their own. */
export function parseOrigin(text: string): string {
  if (text === '*') return text;
  const url = URL.canParse(text) ? new URL(text) : undefined;
  const origin = url?.host && !url.host.includes('*') ? `${url.protocol}//${url.host}` : undefined;
  if (origin && url?.href.replace(/\/$/, '') === origin) return origin;
  throw new RegistryError(
    'invalid_config',
    'An origin is a scheme, a whole host and perhaps a port, with no path, as in https://app.acme.example.',
  );
}

export type OriginVerdict = 'passes' | 'preflight' | 'refused';

/** Puts its headers on the response at once, so that every answer has them, a refusal too. */
export function judgeOrigin(
  allowed: readonly string[],
  { method, headers }: IncomingMessage,
  response: ServerResponse,
): OriginVerdict {
  const { origin } = headers;
  response.setHeader('vary', 'Origin');
  if (origin === undefined) return 'passes';
  if (!allowed.includes(origin) && !allowed.includes('*')) return 'refused';
  response.setHeader('access-control-allow-origin', origin);
  response.setHeader('access-control-expose-headers', EXPOSED);
  return method === 'OPTIONS' && headers['access-control-request-method'] ? 'preflight' : 'passes';
}

/** It allows whatever is asked, since the call itself will be judged. */
export function sendPreflight({ headers }: IncomingMessage, response: ServerResponse): void {
  response.writeHead(204, {
    'access-control-allow-methods': headers['access-control-request-method'],
    'access-control-allow-headers': headers['access-control-request-headers'] ?? '',
    ...(headers['access-control-request-private-network'] && {
      'access-control-allow-private-network': 'true',
    }),
    'access-control-max-age': '7200',
    vary: 'Origin, Access-Control-Request-Method, Access-Control-Request-Headers',
  });
  response.end();
}

/** Where the guard judges origins, the upstream's own CORS headers must not replace the guard's. */
export function keepOwnCors(response: ServerResponse, reply: IncomingHttpHeaders): void {
  if (!response.hasHeader('vary')) return;
  for (const name in reply) if (name.startsWith('access-control-')) delete reply[name];
  if (reply.vary !== undefined) reply.vary = `${reply.vary}, Origin`;
}
