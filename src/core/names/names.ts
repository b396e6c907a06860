import { quote, RegistryError } from '../errors.js';

// Tested before folding and without the `u` flag, so that the Kelvin sign never becomes a `k`.
const AGENT_ID = /^[a-z0-9][a-z0-9._-]{0,127}$/i;
const ORG_LABEL = '[a-z0-9](?:[a-z0-9-]{0,61}[a-z0-9])?';
const ORG = new RegExp(`^${ORG_LABEL}(?:\\.${ORG_LABEL})*$`, 'i');

/** These are routes under `/v1/registry/` and `/v1/identity/`. */
export const RESERVED_IDS: ReadonlySet<string> = new Set(['register', 'challenge', 'verify']);

export function parseOrg(text: string): string {
  if (text.length <= 253 && ORG.test(text)) return text.toLowerCase();
  throw new RegistryError(
    'invalid_request',
    `${quote(text)} is not an organisation's name. Use a DNS-style name, such as acme.example.`,
  );
}

export function parseAgentId(text: string): string {
  if (!AGENT_ID.test(text)) {
    throw new RegistryError(
      'invalid_request',
      `${quote(text)} is not an agent ID. Use up to 128 of a-z, 0-9, ".", "_" and "-", starting with a letter or digit.`,
    );
  }
  const id = text.toLowerCase();
  if (RESERVED_IDS.has(id)) {
    throw new RegistryError('invalid_request', `"${id}" is reserved for a route. Choose another agent ID.`);
  }
  return id;
}

export interface AgentName {
  id: string;
  org: string;
}

/** Reads `bot` or `bot@globex.example`. A bare ID belongs to `home`. */
export function parseAgentName(text: string, home: string): AgentName {
  const at = text.indexOf('@');
  if (at < 0) return { id: parseAgentId(text), org: home };
  return { id: parseAgentId(text.slice(0, at)), org: parseOrg(text.slice(at + 1)) };
}

/** Reads the ID of an agent that must be this organisation's own. */
export function parseLocalId(text: string, home: string): string {
  const { id, org } = parseAgentName(text, home);
  if (org === home) return id;
  throw new RegistryError('forbidden', `${id}@${org} belongs to ${org}. Send this request to that node.`);
}

/** Reads `*`, `*.consortium.example` or one name. */
export function parseOrgPattern(text: string): string {
  if (text === '*') return text;
  return text.startsWith('*.') ? `*.${parseOrg(text.slice(2))}` : parseOrg(text);
}

export function matchesOrg(pattern: string, org: string): boolean {
  return pattern.startsWith('*') ? org.endsWith(pattern.slice(1)) : org === pattern;
}

/** Reads an http(s) address. It may not hold credentials, because addresses are logged. */
export function parseUrl(text: string): URL {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (url && /^https?:$/.test(url.protocol) && !url.username && !url.password && !url.hash) return url;
  throw new RegistryError(
    'invalid_request',
    'The URL must start with https:// or http://, and hold no user name, password or fragment.',
  );
}

/** Reads a node's address, which may have a path prefix. The result has no final slash. */
export function parseNodeUrl(text: string): string {
  const url = parseUrl(text);
  if (url.search) throw new RegistryError('invalid_request', "A node's URL cannot have a query string.");
  return url.origin + url.pathname.replace(/\/+$/, '');
}

/**
 * The addresses of a node that a person may mean by `typed`, to be tried in turn. It may be a page of the
 * node's console, but a path prefix can hold the word too.
 */
function nodeUrlsIn(typed: string): [string, ...string[]] {
  const text = typed.trim();
  const whole = /^[\w.-]+(:\d+)?(\/|$)/.test(text) ? `https://${text}` : text;
  const page = whole.replace(/[?#].*/s, '');
  const above = /^(\w+:\/\/.+)\/console(\/.*)?$/.exec(page)?.[1];
  return above ? [parseNodeUrl(page), parseNodeUrl(above)] : [parseNodeUrl(whole)];
}

/** The first of those at which `answers`, or else the last. */
export async function findNodeUrl(
  typed: string,
  answers: (url: string) => Promise<unknown>,
): Promise<string> {
  const [first, second] = nodeUrlsIn(typed);
  return second === undefined || (await answers(first)) ? first : second;
}

export function isLoopback(host: string): boolean {
  return /^(localhost|127(\.\d{1,3}){3}|::1|\[::1\])$/i.test(host);
}
