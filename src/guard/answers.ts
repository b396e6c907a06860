/** The replies that the guard writes itself. */
import type { OutgoingHttpHeaders, ServerResponse } from 'node:http';
import { CORS_HEADERS, preflightHeaders } from '../core/api/cors.js';
import { type ErrorCode, RegistryError } from '../core/errors.js';
import { refusalOf, retryAfterOf } from '../enforce/refusal.js';
import type { Head } from './head.js';
import type { Resource } from './resource.js';
import { isIdempotent } from './upstream-sockets.js';

interface GuardRefusal {
  status: number;
  body: object;
  oauth?: string;
}

/** For what is wrong with the request or the service, and not with the caller's rights. */
const STATUS: Partial<Record<ErrorCode, number>> = {
  invalid_json: 400,
  invalid_request: 400,
  not_found: 404,
  route_not_found: 404,
  method_not_allowed: 405,
  already_exists: 409,
  body_too_large: 413,
  limit_reached: 429,
  rate_limited: 429,
  internal: 500,
  unreachable: 502,
  outcome_unknown: 502,
};

const INTERNAL = new RegistryError('internal', 'The guard failed unexpectedly. Its log has the cause.');

/** The text of an unexpected error is for the log, and not for the caller. */
export function knownError(thrown: unknown): RegistryError {
  return thrown instanceof RegistryError ? thrown : INTERNAL;
}

export function refusalFor(error: RegistryError): GuardRefusal {
  const status = STATUS[error.code];
  if (status === undefined || error.extra.why === 'over_limit') return refusalOf(error);
  return { status, body: { type: 'about:blank', status, code: error.code, detail: error.message } };
}

/** For a call that went upstream. A client would send it again after a 429 or a 503, and with a new token after a 401. */
export function invitingNoRetry(error: RegistryError, method: string): RegistryError {
  const { status } = refusalFor(error);
  if (status !== 429 && status !== 503 && (status !== 401 || isIdempotent(method))) return error;
  const cause = error.message.replace(/ [^.]*\btry again\b[^.]*\.$/i, '');
  const detail = `${cause} The call had reached the service, and may have run. Find out before you repeat it.`;
  return new RegistryError(status === 401 ? 'forbidden' : 'outcome_unknown', detail);
}

/** A 401 tells a client to sign in, a 404 that its session is lost, and a 5xx to try again. Those must stay HTTP's. */
export function mayAnswerInProtocol(error: RegistryError): boolean {
  return [400, 403, 429].includes(refusalFor(error).status) || error.extra.why === 'no_such_task';
}

export function sendRefusal(
  response: ServerResponse,
  error: RegistryError,
  resource: Resource,
  head: Head | undefined,
): void {
  const { status, body, oauth } = refusalFor(error);
  const headers: OutgoingHttpHeaders = { 'content-type': 'application/problem+json' };
  if (head && (status === 401 || oauth))
    headers['www-authenticate'] = resource.challenges(head, oauth, error.extra.missing);
  if (status === 429 || status === 503) headers['retry-after'] = retryAfterOf(error);
  const { in_protocol } = error.extra;
  // One object has the members of both, so that a reader of problems and the protocol's SDK each find their own.
  const both =
    typeof in_protocol === 'string' && `${JSON.stringify(body).slice(0, -1)},${in_protocol.slice(1)}`;
  sendJson(response, status, both || body, headers);
}

/** Answers for a document that anyone may read, web pages too. */
export async function sendPublicly(
  response: ServerResponse,
  method: string,
  read: () => Promise<object>,
): Promise<void> {
  if (method === 'OPTIONS') response.writeHead(204, preflightHeaders(['GET'])).end();
  else sendJson(response, 200, await read(), CORS_HEADERS);
}

/** A `body` that is text is JSON already. */
export function sendJson(
  response: ServerResponse,
  status: number,
  body: object | string,
  headers?: OutgoingHttpHeaders,
): void {
  const bytes = Buffer.from(typeof body === 'string' ? body : JSON.stringify(body));
  response.writeHead(status, {
    'content-type': 'application/json',
    'content-length': bytes.length,
    'cache-control': 'no-store',
    ...headers,
  });
  response.end(bytes);
}
