/** Where an app may have a person sent back to. */
import { quote, RegistryError } from '../errors.js';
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
