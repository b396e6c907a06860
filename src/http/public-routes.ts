/** The routes that strangers use, and which of them a web page on another origin may read. */
import type { Request } from 'express';
import { isForeignScheme } from '../core/agent/jwt.js';
import { CONSOLE_ROUTE } from './console.js';

/**
 * `fixed`: the reply is the same for every caller.
 * `document`: the same, and any page may read it.
 * `agents`: it shows a stranger the public agents, and any page may read that much.
 */
export type Publicity = 'fixed' | 'document' | 'agents';

const ROUTES: Record<string, Publicity> = {
  '/': 'fixed',
  [CONSOLE_ROUTE]: 'fixed',
  '/v1/sign-in': 'fixed',
  '/healthz': 'fixed',
  '/readyz': 'fixed',
  '/.well-known/agent-registry': 'document',
  '/.well-known/jwks.json': 'document',
  '/oauth/jwks.json': 'document',
  '/v1/oauth/issuer': 'document',
  '/openapi.json': 'document',
  '/v1/registry/:id/.well-known/agent-card.json': 'agents',
  '/agents/:id/did.json': 'agents',
  '/.well-known/ard.json': 'agents',
  '/.well-known/ai-catalog.json': 'agents',
  '/ard/search': 'agents',
};

const OAUTH_METADATA = /^\/\.well-known\/(oauth-authorization-server|openid-configuration)(\/|$)/;

/** `path` is the route's, in Express's syntax. */
export function publicityOf(path: string): Publicity | undefined {
  // A partner proves itself in the body.
  if (path.startsWith('/v1/federation/')) return 'fixed';
  return OAUTH_METADATA.test(path) ? 'document' : ROUTES[path];
}

export function allowsPages(publicity: Publicity | undefined): boolean {
  return publicity === 'document' || publicity === 'agents';
}

/**
 * Whether any page may read the reply. The caller is then a stranger even where reads are open, since a page
 * borrows its visitor's place in the network. It rests on the request alone, so it tells nothing of an agent.
 */
export function isForAnyPage(publicity: Publicity | undefined, { headers }: Request): boolean {
  if (publicity !== 'agents') return publicity === 'document';
  const { origin, authorization } = headers;
  return origin !== undefined && (authorization === undefined || isForeignScheme(authorization));
}
