/** What a request is by its head alone, before the router has spent anything on it. */
import type { IncomingMessage } from 'node:http';
import { type OperationId, routeOf } from '../core/api/operations.js';
import { LIMITS } from '../core/limits.js';

/** Monitoring must still reach a replica that is cut off. */
export const PROBES = ['/healthz', '/readyz', '/metrics'];

/** What takes a right away, what brings that news to others, and what the CLI asks before either. */
export const URGENT: OperationId[] = [
  'suspend',
  'revoke',
  'recover',
  'revokeDelegation',
  'removeGrant',
  'revokeToken',
  'updateIssuer',
  'removeIssuer',
  'updateOwner',
  'removePeer',
  'followAsGateway',
  'getAnchor',
  'challenge',
  'confirm',
];

export const FEED = '/v1/federation/feed';

/** What is asked for often, and costs so little that a whole batch fits in a turn. */
const LIGHT: OperationId[] = ['getAgent', 'checkCall', 'verifyMessage', 'heartbeat', 'register'];

const URGENT_REQUEST = firstLinesOf([
  ...URGENT.map(routeOf),
  { methods: ['POST'], path: FEED },
  ...PROBES.map((path) => ({ methods: ['GET'], path })),
]);
const LIGHT_REQUEST = firstLinesOf([...LIGHT.map(routeOf), { methods: ['POST'], path: '/oauth/token' }]);

export function mayBeUrgent({ method, url }: IncomingMessage): boolean {
  return URGENT_REQUEST.test(`${method} ${url}`);
}

export function isLight({ method, url, headers }: IncomingMessage): boolean {
  return (
    LIGHT_REQUEST.test(`${method} ${url}`) &&
    headers['transfer-encoding'] === undefined &&
    Number(headers['content-length'] ?? 0) <= LIMITS.lightBodyBytes
  );
}

function firstLinesOf(routes: { methods: string[]; path: string }[]): RegExp {
  const lines = routes.map(({ methods, path }) => `(${methods.join('|')}) ${path.replace('{id}', '[^/?]+')}`);
  return new RegExp(`^(${lines.join('|')})/?(\\?|$)`);
}
