/** A server may act on a header where the guard acts on the body, so the two must say the same. */
import type { IncomingHttpHeaders } from 'node:http';
import { isObject } from '../../core/encoding/json.js';
import { quote } from '../../core/errors.js';
import type { RequestHead } from '../protocol.js';
import { invalid, type Message, VERSION_KEY } from './messages.js';

const JSON_IN_UTF8 = /^application\/json\s*(;\s*charset=(utf-8|"utf-8")\s*)?$/i;
const ENCODED = /^=\?base64\?(.*)\?=$/;
const SAFE_VALUE = /^(?!=\?base64\?)[!-~]([ -~]*[!-~])?$/;

export function requirePlainHead({ method, headers, query }: RequestHead): void {
  // The HTTP+SSE transport of 2024 names its session there, where the guard cannot tie it to a caller.
  if (query !== '' && [...new URLSearchParams(query).keys()].some((key) => /session/i.test(key)))
    throw invalid('Name a session in Mcp-Session-Id, as Streamable HTTP does, and not in the query');
  if (method !== 'POST') return;
  if (!JSON_IN_UTF8.test(headers['content-type'] ?? '')) throw invalid('Send application/json, in UTF-8');
  if ((headers['content-encoding'] ?? 'identity') !== 'identity') throw invalid('Send the body uncompressed');
}

export function requireAgreement(headers: IncomingHttpHeaders, message: Message): void {
  for (const [name, value] of Object.entries(headers)) {
    if (name.startsWith('mcp-') && !agrees(name, String(value), message))
      throw invalid(`The header ${quote(name)} disagrees with the body`);
  }
}

function agrees(name: string, value: string, { method = '', params }: Message): boolean {
  if (name === 'mcp-method') return value === method;
  if (name === 'mcp-name') return decode(value) === (params[nameParamOf(method)] ?? null);
  if (name === 'mcp-protocol-version')
    return !isObject(params._meta) || (params._meta[VERSION_KEY] ?? value) === value;
  // Only the tool's schema says which argument such a header mirrors. The server checks that.
  return !name.startsWith('mcp-param-') || holds(params.arguments, decode(value));
}

export function nameParamOf(method: string): string {
  if (method.startsWith('resources/')) return 'uri';
  return method.startsWith('tasks/') ? 'taskId' : 'name';
}

function holds(values: unknown, text: string | undefined): boolean {
  // A loop, since arguments may nest deeper than the stack.
  for (const pending = [values]; pending.length > 0; ) {
    const value = pending.pop();
    if (isObject(value)) for (const member of Object.values(value)) pending.push(member);
    else if (typeof value === 'number' && Number(text || Number.NaN) === value) return true;
    else if ((typeof value === 'string' || typeof value === 'boolean') && String(value) === text) return true;
  }
  return false;
}

export function encodeHeader(text: string): string {
  return SAFE_VALUE.test(text) ? text : `=?base64?${Buffer.from(text).toString('base64')}?=`;
}

/** Undefined unless the encoding is the canonical one, since decoders differ on the rest. */
function decode(value: string): string | undefined {
  const base64 = ENCODED.exec(value)?.[1];
  if (base64 === undefined) return value;
  const text = Buffer.from(base64, 'base64').toString();
  return Buffer.from(text).toString('base64') === base64 ? text : undefined;
}
