/** The few members of a JSON-RPC message that `connect` reads. */
import { isObject } from '../../core/encoding/json.js';
import type { JsonSpan } from '../../core/encoding/json-span.js';
import { VERSION_KEY } from '../../guard/mcp/messages.js';

export function messagesIn(json: JsonSpan): JsonSpan[] {
  return Array.isArray(json.value) ? json.items : [json];
}

export function methodOf({ value }: JsonSpan): unknown {
  return isObject(value) ? value.method : undefined;
}

export function isAnswer({ value }: JsonSpan): boolean {
  return isObject(value) && !('method' in value) && ('result' in value || 'error' in value);
}

/** Its sender awaits an answer, even if it is malformed. */
export function isRequest(message: JsonSpan): boolean {
  return isObject(message.value) && 'id' in message.value && !isAnswer(message);
}

/** A server may escape an ID in its own way. Two 64-bit IDs may be the same number once they are parsed. */
export function keyOf(id: JsonSpan | undefined): string {
  if (!id) return '';
  return typeof id.value === 'string' ? JSON.stringify(id.value) : digitsOf(id);
}

/** A number as it was written, except that a small whole one is written plainly. */
export function digitsOf({ value, source }: JsonSpan): string {
  return Number.isSafeInteger(value) ? String(value) : source;
}

/** The revision that a message names. Only those of the stateless revisions do. */
export function statelessVersionOf({ value }: JsonSpan): string | undefined {
  const meta = isObject(value) && isObject(value.params) ? value.params._meta : undefined;
  const version = isObject(meta) ? meta[VERSION_KEY] : undefined;
  return typeof version === 'string' ? version : undefined;
}
