/** A session belongs to the caller that opened it. The stateless revision of MCP has none. */
import type { IncomingHttpHeaders } from 'node:http';
import { RegistryError } from '../../core/errors.js';
import type { GuardedRequest, UpstreamRequest } from '../protocol.js';
import type { Seal } from '../seal.js';
import { invalid } from './messages.js';

export const SESSION = 'mcp-session-id';
/** On a 404 a client opens a new session. */
export const NO_SUCH_SESSION = new RegistryError(
  'not_found',
  'You have no such session. Send initialize again.',
);

export function namesSession({ method, headers }: GuardedRequest): boolean {
  if (headers[SESSION] !== undefined) return true;
  if (method === 'DELETE' || headers['last-event-id'] !== undefined)
    throw invalid('Name a session in Mcp-Session-Id');
  return false;
}

/** Puts the upstream's ID in the request's header, from where the guard's own requests take it too. */
export function unsealSession(headers: IncomingHttpHeaders, seal: Seal): void {
  const id = seal.unseal('mcp-session', String(headers[SESSION]));
  if (id === undefined) throw NO_SUCH_SESSION;
  headers[SESSION] = id;
}

/** With no `seal`, the reply's session is not known to be the caller's, and is left out. */
export function sealSession(reply: IncomingHttpHeaders, seal: Seal | undefined): void {
  if (reply[SESSION] === undefined) return;
  if (seal) reply[SESSION] = seal.seal('mcp-session', String(reply[SESSION]));
  else delete reply[SESSION];
}

/** In a session, a server goes on with a request whose connection has closed, until it is told to stop. */
export function cancellationsOf(request: GuardedRequest, requestIds: readonly string[]): UpstreamRequest[] {
  return requestIds.map((requestId) =>
    ownPost(
      request,
      `{"jsonrpc":"2.0","method":"notifications/cancelled","params":{"requestId":${requestId},"reason":"The guard ended the call."}}`,
    ),
  );
}

/** A message of the guard's own, in the session and the revision of a caller's request. */
export function ownPost({ target, headers }: GuardedRequest, body: string): UpstreamRequest {
  const [session, version] = [headers[SESSION], headers['mcp-protocol-version']];
  return {
    method: 'POST',
    path: target,
    headers: {
      'content-type': 'application/json',
      accept: 'application/json, text/event-stream',
      ...(session !== undefined && { [SESSION]: String(session) }),
      ...(version !== undefined && { 'mcp-protocol-version': String(version) }),
    },
    body,
  };
}
