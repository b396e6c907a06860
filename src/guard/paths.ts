/** How servers may read a path that is not plain. */
import { unescape as decodeLeniently } from 'node:querystring';
import { plainPathOf } from '../core/access/conditions.js';
import { RegistryError } from '../core/errors.js';

export const PATH_NOT_PLAIN = new RegistryError(
  'invalid_request',
  'This guard judges paths, and servers differ on what this one names. Send it with no "//", ";", or escaped ".", "%", "?" or backslash.',
);

/** Each proxy or framework on the way may decode a path once more. */
const DECODINGS = 4;
const DOT_SEGMENT = /[/\\]\.\.?($|[/\\;?#])/;

/** The decoded path, if every server reads it so. */
export function onlyReadingOf(sent: string): string | undefined {
  const path = plainPathOf(sent);
  // A server that decodes a path before it parses it would stop at an escaped "?", and trim a final space.
  return path === undefined || /\?|\s$/.test(path) ? undefined : path;
}

/** The decoded path, unless it is malformed or some server could take it to climb to another. */
export function containedPathOf(sent: string): string | undefined {
  if (!sent.startsWith('/') || sent.includes('\\')) return undefined;
  let path: string;
  try {
    path = decodeURIComponent(sent);
  } catch {
    return undefined;
  }
  let last = path;
  for (let round = 1; round < DECODINGS; round++) last = decodeLeniently(last);
  if (last !== decodeLeniently(last) || /\p{Cc}/u.test(path) || last.includes('\0')) return undefined;
  return DOT_SEGMENT.test(last.normalize('NFKC').replace(/[\s\p{C}]/gu, '')) ? undefined : path;
}

/**
 * For a path that is plain but for `%2F`, the ways that servers read it: with `%2F` as a part of its segment,
 * which keeps that spelling here, as a slash, and as a slash that merges with its neighbours.
 */
export function readingsOf(target: string): string[] {
  const pieces = (target.split('?', 1)[0] as string).split(/%2f/i);
  const decoded = containedPathOf(pieces.join('/'));
  const merged = decoded && onlyReadingOf(pieces.join('/').replace(/\/+/g, '/'));
  // With two slashes at the start, what follows could be taken for a host.
  if (!decoded || !merged || decoded.startsWith('//') || pieces.some((piece) => piece.includes('//')))
    throw PATH_NOT_PLAIN;
  return [...new Set([pieces.map(decodeURIComponent).join('%2F'), decoded, merged])];
}
