/** Where an app may have a person sent back to. */
import { quote, RegistryError, tried } from '../errors.js';
import { isLoopback } from '../names/names.js';

/** A browser would run or show these itself, and hand them to no app. */
const NO_APPS: readonly string[] = [
  'javascript:',
  'data:',
  'blob:',
  'file:',
  'about:',
  'vbscript:',
  'filesystem:',
  'view-source:',
  'ws:',
  'wss:',
  'ftp:',
];

/** Reads one of an app's `redirect_uris`. */
export function parseRedirectPattern(text: string): string {
  const refuse = (cause: string): RegistryError =>
    new RegistryError('invalid_request', `${quote(text)} ${cause}.`);
  if (!/^[\x21-\x7e]+$/.test(text) || !URL.canParse(text)) throw refuse('is not a URL in plain ASCII');
  const { protocol, hostname, username, password, search } = new URL(text);
  const isLocal = protocol === 'http:' && isLoopback(hostname);
  if (text.includes('#') || username || password) throw refuse('may have no fragment, user or password');
  if (NO_APPS.includes(protocol) || (protocol === 'http:' && !isLocal))
    throw refuse("needs https://, a loopback address, or the app's own scheme");
  if (text.includes('*') && !(isLocal && !search && text.indexOf('*') === text.length - 1))
    throw refuse('has a *, which may only end the path of a loopback address');
  return text;
}

/** Whether `text` is one address that could be listed. Only an admin may write a `*`. */
export function isRedirect(text: string): boolean {
  return !text.includes('*') && tried(() => parseRedirectPattern(text)) !== undefined;
}

/** The two must be the same text, except that a program on her machine takes any free port (RFC 8252, section 7.3). */
export function matchesRedirect(listed: string, asked: string): boolean {
  if (listed === asked) return isRedirect(asked);
  if (!listed.startsWith('http://') || !isRedirect(asked)) return false;
  const [pattern, url] = [new URL(listed), new URL(asked)];
  if (url.hostname !== pattern.hostname) return false;
  // A browser would rewrite dot segments and backslashes, so the text must be what it will ask for.
  const [, host, target = '/'] = /^http:\/\/([^/?]+?)(?::\d+)?(\/.*)?$/.exec(asked) ?? [];
  if (host !== url.hostname || target !== url.pathname + url.search) return false;
  return listed.endsWith('*')
    ? url.search === '' && target.startsWith(pattern.pathname.slice(0, -1))
    : target === pattern.pathname + pattern.search;
}

/** What a person is told of where she will be sent. */
export function describeRedirect(redirect: string): { host: string; kind: 'web' | 'loopback' | 'scheme' } {
  const { protocol, host, hostname } = new URL(redirect);
  if (protocol !== 'http:' && protocol !== 'https:')
    return { host: host ? `${protocol}//${host}` : protocol, kind: 'scheme' };
  return { host, kind: isLoopback(hostname) ? 'loopback' : 'web' };
}

/** RFC 6749, section 3.1.2: a redirect's own query is kept as it is. */
export function redirectWith(redirect: string, parameters: Record<string, string | undefined>): string {
  const given = Object.entries(parameters).filter((pair): pair is [string, string] => pair[1] !== undefined);
  return `${redirect}${redirect.includes('?') ? '&' : '?'}${new URLSearchParams(given)}`;
}
