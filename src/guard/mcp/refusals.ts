/** A refusal as MCP's own answer, so that a model reads the reason and its run goes on. */
import { isObject } from '../../core/encoding/json.js';
import { JsonSpan } from '../../core/encoding/json-span.js';
import { hasCode, type RegistryError } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import { requestIdOf, VERSION_KEY } from './messages.js';

const INVALID_PARAMS = -32602;
const INTERNAL_ERROR = -32603;
/** Outside the range that JSON-RPC and MCP keep for themselves. */
const REFUSED = -31403;

/** Undefined if `body` holds no request to answer. It may be one that was refused for being malformed. */
export function answersTo(body: Buffer, refusalAt: (index: number) => RegistryError): string | undefined {
  let json: JsonSpan;
  try {
    json = JsonSpan.parse(body);
  } catch {
    return undefined;
  }
  const { value } = json;
  if (!Array.isArray(value)) return answerTo(json, refusalAt(0));
  if (value.length > LIMITS.mcpBatchMessages) return undefined;
  const answers = json.items.flatMap((message, index) => answerTo(message, refusalAt(index)) ?? []);
  return answers.length > 0 ? `[${answers.join()}]` : undefined;
}

/** An `unreachable` error is the server's failure, and is not called a refusal. */
export function answerTo(message: JsonSpan, refusal: RegistryError): string | undefined {
  const id = requestIdOf(message);
  const method = message.get('method')?.value;
  if (id === undefined || method === undefined) return undefined;
  const given = message.get('params')?.value;
  const params = isObject(given) ? given : {};
  // A client that asks for a task takes no other result.
  const [member, content] =
    method === 'tools/call' && params.task === undefined
      ? ['result', failedCall(refusal, isObject(params._meta) && VERSION_KEY in params._meta)]
      : ['error', errorOf(refusal)];
  return `{"jsonrpc":"2.0","id":${id},"${member}":${JSON.stringify(content)}}`;
}

export function failedCall({ code, message }: RegistryError, isStateless: boolean): object {
  const content = [{ type: 'text', text: `${code === 'unreachable' ? 'Failed' : 'Refused'}: ${message}` }];
  return { content, isError: true, ...(isStateless && { resultType: 'complete' }) };
}

function errorOf(refusal: RegistryError): object {
  if (refusal.code === 'unreachable') return { code: INTERNAL_ERROR, message: refusal.message };
  const { why, reason, missing } = refusal.extra;
  return {
    code: hasCode(refusal, 'invalid_request', 'not_found') ? INVALID_PARAMS : REFUSED,
    message: refusal.message,
    data: { code: refusal.code, why, reason, missing },
  };
}
