/** Tells a request's kind from its head alone, before the router has spent anything on it. */
import type { IncomingMessage } from 'node:http';
import type { RouteTerms } from '../core/api/operations.js';
import { LIMITS } from '../core/limits.js';

type ListedRoute = RouteTerms & { method: string; path: string };

export function requestKinds(
  routes: ListedRoute[],
): (request: IncomingMessage) => 'urgent' | 'light' | 'other' {
  const urgent = firstLinesOf(routes.filter((route) => route.urgent));
  const light = firstLinesOf(routes.filter((route) => route.light));
  return ({ method, url, headers }) => {
    const line = `${method} ${url}`;
    if (urgent.test(line)) return 'urgent';
    const isSmall =
      headers['transfer-encoding'] === undefined &&
      Number(headers['content-length'] ?? 0) <= LIMITS.lightBodyBytes;
    return isSmall && light.test(line) ? 'light' : 'other';
  };
}

function firstLinesOf(routes: ListedRoute[]): RegExp {
  const lines = routes.map(({ method, path }) => `${method} ${path.replace(':id', '[^/?]+')}`);
  return new RegExp(`^(${lines.join('|')})/?(\\?|$)`);
}
