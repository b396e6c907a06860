/** The one reader of the `Authorization` header (RFC 9110, section 11.6.2). */
import { invalidToken } from '../agent/jwt.js';

export type Authorization =
  | { scheme: 'bearer' | 'dpop' | 'basic'; secret: string }
  /** `other` is a scheme that is not used here. `malformed` is a bare token, or one with a space in it. */
  | { scheme: 'none' | 'other' | 'malformed'; secret?: undefined };

export function readAuthorization(header: string | undefined): Authorization {
  if (!header) return { scheme: 'none' };
  const [, name, secret, rest] = /^(\S+) +(\S+) *(.*)$/.exec(header) ?? [];
  if (name === undefined || secret === undefined) return { scheme: 'malformed' };
  const scheme = name.toLowerCase();
  if (scheme === 'bearer' || scheme === 'dpop') return rest ? { scheme: 'malformed' } : { scheme, secret };
  return scheme === 'basic' && !rest ? { scheme, secret } : { scheme: 'other' };
}

/** Whether the header is missing, or meant for someone else, as a front proxy's Basic is. */
export function isForOthers({ scheme }: Authorization): boolean {
  return scheme === 'none' || scheme === 'basic' || scheme === 'other';
}

export function bearerOf(authorization: Authorization): string {
  if (authorization.scheme === 'bearer') return authorization.secret;
  throw invalidToken('Send the token as "Authorization: Bearer TOKEN"');
}
