/** Words a failure for a client on stdio, which sees no HTTP. */
import { isObject } from '../../core/encoding/json.js';
import { JsonSpan } from '../../core/encoding/json-span.js';
import { hasCode, messageOf, quote, RegistryError } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import { wordFor } from '../../core/remedies.js';
import { failedCall } from '../../guard/mcp/refusals.js';
import { methodOf, statelessVersionOf } from './envelope.js';

const PARSE_ERROR = -32700;
/** The first of JSON-RPC's codes for a server's own errors. */
const SERVER_ERROR = -32000;

/** A reply whose status is not a success. */
export class HttpFailure extends Error {
  /** The guard's code. */
  readonly code: string | undefined;
  /** The JSON of the server's own JSON-RPC error. */
  readonly ownError: string | undefined;

  constructor(
    readonly status: number,
    body: string,
  ) {
    super(`The server answered with HTTP status ${status}.`);
    const json = jsonIn(body);
    const [own, code, detail] = [json?.get('error'), json?.get('code')?.value, json?.get('detail')?.value];
    if (isObject(own?.value) && typeof own.value.code === 'number' && typeof own.value.message === 'string') {
      this.ownError = own.source;
      this.message = own.value.message;
    } else if (typeof code === 'string' && typeof detail === 'string') {
      this.code = code;
      this.message = detail;
    } else if (/^\s*[^\s<]/.test(body)) this.message += ` It said ${quote(body.trim(), 200)}.`;
  }
}

export function reasonOf(error: unknown): string {
  const code = codeOf(error);
  return code === undefined ? textOf(error) : `${textOf(error)} (${code})`;
}

/** The answer to a request that failed. A model can read a tool's result and go on, where an error ends its run. */
export function answerFor(request: JsonSpan | undefined, error: unknown): string {
  const id = request?.get('id')?.source ?? 'null';
  const member =
    request && isRefusal(error) && takesToolResult(request)
      ? `"result":${JSON.stringify(failedCall(new RegistryError('forbidden', textOf(error)), statelessVersionOf(request) !== undefined))}`
      : `"error":${errorOf(error)}`;
  return `{"jsonrpc":"2.0","id":${id},${member}}`;
}

/** By the guard, or by the node that gives no token to an agent that cannot act. */
function isRefusal(error: unknown): boolean {
  if (error instanceof HttpFailure)
    return error.code !== undefined && [400, 401, 403, 429].includes(error.status);
  return hasCode(error, 'invalid_token', 'forbidden');
}

/** A client that asks for a task takes no other result. */
function takesToolResult(request: JsonSpan): boolean {
  return methodOf(request) === 'tools/call' && !request.get('params')?.get('task');
}

function errorOf(error: unknown): string {
  // The server's own error stays as it is: a client chooses a revision by its code.
  if (error instanceof HttpFailure && error.ownError) return error.ownError;
  const code = codeOf(error);
  return JSON.stringify({
    code: hasCode(error, 'invalid_json') ? PARSE_ERROR : SERVER_ERROR,
    message: reasonOf(error),
    data: code && { code },
  });
}

function codeOf(error: unknown): string | undefined {
  return error instanceof RegistryError || error instanceof HttpFailure ? error.code : undefined;
}

function textOf(error: unknown): string {
  const text = error instanceof RegistryError ? wordFor('cli', error.message) : messageOf(error);
  return text.slice(0, LIMITS.textLength);
}

export function jsonIn(text: string): JsonSpan | undefined {
  try {
    return JsonSpan.parse(text);
  } catch {
    return undefined;
  }
}
