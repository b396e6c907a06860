/**
 * Questions in data parts. Google's ADK asks with a function call, and goes on only when it gets that call's
 * response, so a reply in plain words is sent as one.
 */
import { isObject } from '../../core/encoding/json.js';
import type { Thread } from './continuation.js';
import type { Content, Part } from './types.js';

const CONFIRMATION = 'adk_request_confirmation';

/** The question in words, whichever kind of part it came in. */
export function wordingOf(parts: Part[]): Content {
  const text = parts.map((part) => part.text ?? '').join('');
  const others = parts.filter((part) => part.text === undefined).map(describe);
  return { text: [text, ...others].filter((line) => line !== '').join('\n'), parts };
}

function describe(part: Part): string {
  const { data, url, filename } = part;
  if (data === undefined) return url ?? filename ?? '';
  const args = isObject(data) && data.name === 'adk_request_input' ? data.args : undefined;
  const isPlain = isObject(args) && !args.response_schema && !args.payload;
  return isPlain && typeof args.message === 'string' ? args.message : JSON.stringify(data);
}

export function callsIn(parts: Part[]): Thread['calls'] {
  return parts.flatMap(({ data, metadata }) => {
    const isAwaited = metadata?.adk_type === 'function_call' && metadata.adk_is_long_running === true;
    const { id, name } = isAwaited && isObject(data) ? data : {};
    return typeof id === 'string' && typeof name === 'string' ? { id, name } : [];
  });
}

/** A reply of several parts, or with metadata, is the caller's own work and goes as it is. */
export function replyTo([call]: Thread['calls'], reply: Part[]): Part[] {
  const [part, ...others] = reply;
  if (!call || !part || others.length > 0 || part.metadata) return reply;
  const given = part.text ?? part.data;
  if (given === undefined) return reply;
  const data = { ...call, response: responseOf(call.name, given) };
  return [{ data, metadata: { adk_type: 'function_response' } }];
}

function responseOf(name: string, given: unknown): object {
  if (isObject(given)) return given;
  return name === CONFIRMATION
    ? { confirmed: /^\s*(y|yes|true)\s*$/i.test(String(given)) }
    : { result: given };
}

/** An agent's thoughts and its traffic with its own tools, which are no answer. */
export function isWorkingNote({ metadata }: Part): boolean {
  return metadata?.adk_thought === true || /^function_(call|response)$/.test(String(metadata?.adk_type));
}
