/** The replies that the guard writes itself. */
import type { OutgoingHttpHeaders, ServerResponse } from 'node:http';
import { refusalOf } from '../client/refusal.js';
import { CORS_HEADERS, preflightHeaders } from '../core/api/cors.js';
import { type ErrorCode, RegistryError } from '../core/errors.js';
import type { Head } from './head.js';
import type { Resource } from './resource.js';

export interface Refusal {
  status: number;
  body: object;
  oauth?: string;
  error: RegistryError;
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
};

const INTERNAL = new RegistryError('internal', 'The guard failed unexpectedly. Its log has the cause.');

export function refusalFor(thrown: unknown): Refusal {
  const error = thrown instanceof RegistryError ? thrown : INTERNAL;
  const status = STATUS[error.code];
  if (status === undefined) return doorRefusalFor(error);
  return { status, error, body: { type: 'about:blank', status, code: error.code, detail: error.message } };
}

/** The door's errors are about the caller or the node, whatever their code. */
export function doorRefusalFor(thrown: unknown): Refusal {
  return thrown instanceof RegistryError ? { ...refusalOf(thrown), error: thrown } : refusalFor(thrown);
}

export function sendRefusal(
  response: ServerResponse,
  { status, body, oauth, error }: Refusal,
  resource: Resource,
  head: Head | undefined,
): void {
  const headers: OutgoingHttpHeaders = { 'content-type': 'application/problem+json' };
  if (head && (status === 401 || oauth))
    headers['www-authenticate'] = resource.challenges(head, oauth, error.extra.missing);
  if (status === 429 || status === 503) headers['retry-after'] = '1';
  sendJson(response, status, body, headers);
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

export function sendJson(
  response: ServerResponse,
  status: number,
  body: object,
  headers?: OutgoingHttpHeaders,
): void {
  const bytes = Buffer.from(JSON.stringify(body));
  response.writeHead(status, {
    'content-type': 'application/json',
    'content-length': bytes.length,
    'cache-control': 'no-store',
    ...headers,
  });
  response.end(bytes);
}
