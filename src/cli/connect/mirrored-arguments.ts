/** Over HTTP, a tool may want arguments repeated in `Mcp-Param-*` headers. A client on stdio cannot send those. */
import { LRUCache } from 'lru-cache';
import { isObject } from '../../core/encoding/json.js';
import { LIMITS } from '../../core/limits.js';

interface Mirror {
  header: string;
  path: string[];
}

const HEADER_NAME = /^[\w!#$%&'*+.^`|~-]+$/;
const SAFE_VALUE = /^(?!=\?base64\?)[!-~]([ -~]*[!-~])?$/;

export class MirroredArguments {
  readonly #byTool = new LRUCache<string, Mirror[]>({ max: LIMITS.connectTools });

  /** Takes the `tools` of a reply to `tools/list`. */
  learn(tools: unknown): void {
    for (const tool of Array.isArray(tools) ? tools : []) {
      if (isObject(tool)) this.#byTool.set(String(tool.name), mirrorsIn(tool.inputSchema, []));
    }
  }

  headersFor(tool: unknown, values: unknown): Record<string, string> {
    const headers: Record<string, string> = {};
    for (const { header, path } of this.#byTool.get(String(tool)) ?? []) {
      const value = path.reduce((within, key) => (isObject(within) ? within[key] : undefined), values);
      if (value !== undefined && typeof value !== 'object') headers[header] = encode(String(value));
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

function encode(text: string): string {
  return SAFE_VALUE.test(text) ? text : `=?base64?${Buffer.from(text).toString('base64')}?=`;
}
