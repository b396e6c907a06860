/** Reads a request's head once, so that the protocol judges exactly what the upstream will get. */

import type { IncomingMessage } from 'node:http';
import { type Authorization, readAuthorization } from '../core/access/authorization.js';
import { IDENTITY_HEADERS } from '../core/access/identity-headers.js';
import { quote, RegistryError } from '../core/errors.js';
import { readTrace, type Trace } from '../core/trace.js';
import { containedPathOf, onlyReadingOf } from './paths.js';
import type { RequestHead } from './protocol.js';

export interface Head extends RequestHead {
  headers: Record<string, string>;
  authorization: Authorization;
  dpop: string | undefined;
  delegation: string | undefined;
  trace: Trace | undefined;
  /** Undefined for a chunked body. */
  bodyBytes: number | undefined;
}

/** RFC 9110, section 7.6.1. */
export const HOP_BY_HOP: ReadonlySet<string> = new Set([
  'connection',
  'keep-alive',
  'proxy-authenticate',
  'proxy-connection',
  'te',
  'trailer',
  'transfer-encoding',
  'upgrade',
]);

/** Besides the hop-by-hop and identity headers: credentials, framing, and what the upstream must hear only from the guard. */
const WITHHELD =
  /^(authorization|proxy-authorization|dpop|agent-delegation|host|content-length|expect|http2-settings|proxy|forwarded|x-forwarded-.*|x-real-ip|trace(parent|state))$/;
/** With these, some servers run another method or path than the one that was judged. */
const OVERRIDES = /^x-(http-method(-override)?|method-override|original-(url|uri|method)|rewrite-url)$/;
const METHOD_IN_QUERY = /(^|[&;])(_|\.|%5f|%2e)method(=|\[|%5b)/i;
/** Servers differ on which of two they read. */
const SINGLE =
  /^(authorization|dpop|agent-delegation|host|content-(type|encoding)|transfer-encoding|last-event-id|mcp-.*|a2a-version)$/;

const JUDGED =
  /^(host|expect|content-.*|accept-encoding|range|last-event-id|mcp-(session-id|protocol-version|method|name|param-.*)|a2a-version)$/;

type Treatment = 'pass' | 'withhold' | 'drop' | 'refuse';

export function readHead({ method = '', url: target = '', rawHeaders }: IncomingMessage): Head {
  const mark = target.indexOf('?');
  const sent = mark < 0 ? target : target.slice(0, mark);
  const plain = onlyReadingOf(sent);
  const path = plain ?? containedPathOf(sent);
  if (path === undefined || target.includes('#'))
    throw invalid(
      'Send a path with no host, "." or ".." step, "#", backslash, control character or broken escape.',
    );
  const query = mark < 0 ? '' : target.slice(mark + 1);
  if (query !== '' && namesMethod(query)) throw invalid('Send the method itself, and not "_method".');

  const headers: Record<string, string> = {};
  const withheld: Record<string, string> = {};
  for (let at = 0; at < rawHeaders.length; at += 2) {
    const name = (rawHeaders[at] as string).toLowerCase();
    const treatment = treatmentOf(name);
    if (treatment === 'drop') continue;
    if (treatment === 'refuse') throw invalid(`The header ${quote(name)} is not allowed here.`);
    const into = treatment === 'pass' ? headers : withheld;
    const [earlier, value] = [into[name], rawHeaders[at + 1] as string];
    if (typeof earlier !== 'string') into[name] = value;
    else if (SINGLE.test(name)) throw invalid(`Send the header ${quote(name)} only once.`);
    else into[name] = `${earlier}${name === 'cookie' ? ';' : ','} ${value}`;
  }
  for (const name of namedBy(withheld.connection)) delete headers[name];

  const coding = withheld['transfer-encoding'];
  if (coding !== undefined && coding.toLowerCase() !== 'chunked')
    throw invalid('The only Transfer-Encoding allowed here is "chunked".');
  return {
    method,
    path,
    isPlain: plain !== undefined,
    query,
    headers,
    target,
    authorization: readAuthorization(withheld.authorization),
    dpop: withheld.dpop,
    delegation: withheld['agent-delegation'] || undefined,
    trace: readTrace(withheld),
    bodyBytes: coding === undefined ? Number(withheld['content-length'] ?? 0) : undefined,
  };
}

/** The headers that a `Connection` header makes hop-by-hop. */
export function namedBy(connection: string | string[] | undefined): string[] {
  if (connection === undefined || connection === 'keep-alive') return [];
  return String(connection)
    .split(',')
    .map((name) => name.trim().toLowerCase());
}

function namesMethod(query: string): boolean {
  return METHOD_IN_QUERY.test(query) || (query.includes('%') && new URLSearchParams(query).has('_method'));
}

/** CGI and its heirs read `Agent_Id` and `Agent.Id` as `Agent-Id`. */
export function dashed(name: string): string {
  return name.replace(/[^a-z0-9]/g, '-');
}

/** Whether a header says who calls, frames the request, or bears on what was judged. */
export function isReserved(name: string): boolean {
  const plain = dashed(name);
  return isOwnOrHopByHop(plain) || OVERRIDES.test(plain) || JUDGED.test(plain);
}

function isOwnOrHopByHop(name: string): boolean {
  return IDENTITY_HEADERS.some((own) => own === name) || HOP_BY_HOP.has(name);
}

function treatmentOf(name: string): Treatment {
  const plain = dashed(name);
  if (OVERRIDES.test(plain)) return 'refuse';
  const isWithheld = WITHHELD.test(plain) || isOwnOrHopByHop(plain);
  if (plain === name) return isWithheld ? 'withhold' : 'pass';
  // What follows `Mcp-Param-` is a tool's own name for an argument.
  const imitates = isWithheld || (SINGLE.test(plain) && !name.startsWith('mcp-param-'));
  return imitates ? 'drop' : 'pass';
}

function invalid(detail: string): RegistryError {
  return new RegistryError('invalid_request', detail);
}
