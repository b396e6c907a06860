/** Over HTTP, a stateless message repeats some of its body in headers. A client on stdio cannot send those. */
import { LRUCache } from 'lru-cache';
import { isObject } from '../../core/encoding/json.js';
import type { JsonSpan } from '../../core/encoding/json-span.js';
import { LIMITS } from '../../core/limits.js';
import { encodeHeader, nameParamOf } from '../../guard/mcp/headers.js';
import { digitsOf, methodOf } from './envelope.js';

/** An argument that a tool wants in an `Mcp-Param-*` header. */
interface Mirror {
  header: string;
  path: string[];
}

const HEADER_NAME = /^[\w!#$%&'*+.^`|~-]+$/;
const HALF_A_PAIR = /\p{Cs}/u;

export class StatelessHeaders {
  readonly #byTool = new LRUCache<string, Mirror[]>({ max: LIMITS.connectTools });

  /** Takes any answer of the server's, and keeps what a list of tools says. */
  learn({ value }: JsonSpan): void {
    const tools = isObject(value) && isObject(value.result) ? value.result.tools : undefined;
    for (const tool of Array.isArray(tools) ? tools : []) {
      if (isObject(tool) && typeof tool.name === 'string')
        this.#byTool.set(tool.name, mirrorsIn(tool.inputSchema, []));
    }
  }

  of(message: JsonSpan, version: string): Record<string, string> {
    const method = String(methodOf(message));
    const params = message.get('params');
    const name = params?.get(nameParamOf(method));
    const headers: Record<string, string> = { 'mcp-protocol-version': version, 'mcp-method': method };
    const repeat = (header: string, member: JsonSpan | undefined): void => {
      const value = member && headerValueOf(member);
      if (value !== undefined) headers[header] = value;
    };
    if (typeof name?.value !== 'string') return headers;
    repeat('mcp-name', name);
    const values = params?.get('arguments');
    for (const { header, path } of (method === 'tools/call' && this.#byTool.get(name.value)) || []) {
      const member = path.reduce((within, key) => within?.get(key), values);
      repeat(header, member);
    }
    return headers;
  }
}

function mirrorsIn(schema: unknown, path: string[]): Mirror[] {
  if (!isObject(schema) || path.length > LIMITS.jsonDepth) return [];
  const name = schema['x-mcp-header'];
  if (typeof name === 'string' && HEADER_NAME.test(name)) return [{ header: `mcp-param-${name}`, path }];
  const properties = isObject(schema.properties) ? Object.entries(schema.properties) : [];
  return properties.flatMap(([key, property]) => mirrorsIn(property, [...path, key]));
}

/** Half of a surrogate pair has no form in UTF-8, so no header can say what the body says. */
function headerValueOf(member: JsonSpan): string | undefined {
  const { value } = member;
  if (typeof value === 'object') return undefined;
  if (typeof value !== 'string') return digitsOf(member);
  if (HALF_A_PAIR.test(value)) return undefined;
  return encodeHeader(value);
}
