/** Words a failure for a client on stdio, which sees no HTTP. */
import { SdkHttpError } from '@modelcontextprotocol/client';
import { isObject, type JsonObject } from '../../core/encoding/json.js';
import { messageOf, RegistryError } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import { wordFor } from '../../core/remedies.js';

export interface StdioFailure {
  code: number;
  message: string;
  data?: unknown;
}

/** The first of JSON-RPC's codes for a server's own errors. */
const SERVER_ERROR = -32000;

export function failureOf(error: unknown): StdioFailure {
  if (error instanceof RegistryError) return withCode(wordFor('cli', error.message), error.code);
  if (!(error instanceof SdkHttpError)) {
    const cause = error instanceof Error && error.cause ? `: ${messageOf(error.cause)}` : '';
    return { code: SERVER_ERROR, message: `${messageOf(error)}${cause}` };
  }
  const { error: own, code, detail } = bodyOf(error.data?.text);
  // The server's own error stays as it is: a client chooses a revision by its code.
  if (isObject(own) && typeof own.code === 'number' && typeof own.message === 'string')
    return { code: own.code, message: own.message, data: own.data };
  if (typeof code === 'string' && typeof detail === 'string') return withCode(detail, code);
  return { code: SERVER_ERROR, message: `The server answered with HTTP status ${error.status}.` };
}

/** Otherwise the SDK would try to authorise by itself, and drop the guard's explanation. */
export function withoutChallenge(response: Response): Response {
  if (!response.headers.has('www-authenticate')) return response;
  const headers = new Headers(response.headers);
  headers.delete('www-authenticate');
  return new Response(response.body, { status: response.status, headers });
}

function withCode(detail: string, code: string): StdioFailure {
  return { code: SERVER_ERROR, message: `${detail.slice(0, LIMITS.textLength)} (${code})`, data: { code } };
}

function bodyOf(text: unknown): JsonObject {
  try {
    const body: unknown = JSON.parse(String(text));
    return isObject(body) ? body : {};
  } catch {
    return {};
  }
}
