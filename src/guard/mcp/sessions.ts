/** A session belongs to the caller that opened it. The stateless revision of MCP has none. */
import type { IncomingHttpHeaders } from 'node:http';
import { RegistryError } from '../../core/errors.js';
import { Owners } from '../owners.js';
import type { GuardedRequest, UpstreamRequest } from '../protocol.js';
import { invalid } from './messages.js';

export const SESSION = 'mcp-session-id';
/** On a 404 a client opens a new session, which is also the remedy after the guard restarts. */
export const NO_SUCH_SESSION = new RegistryError(
  'not_found',
  'You have no such session. Send initialize again.',
);

export class Sessions {
  readonly #owners = new Owners();

  /** The caller's own session, if the request names one. */
  require({ method, headers, callerId }: GuardedRequest): string | undefined {
    const id = headers[SESSION]?.toString();
    if (id === undefined) {
      if (method === 'DELETE' || headers['last-event-id'] !== undefined)
        throw invalid('Name a session in Mcp-Session-Id');
      return undefined;
    }
    if (this.#owners.isOwnedBy(id, callerId)) return id;
    throw NO_SUCH_SESSION;
  }

  /** Learns from a reply that a session has begun or ended. */
  follow({ method, headers, callerId }: GuardedRequest, status: number, reply: IncomingHttpHeaders): void {
    if (status >= 300) return;
    const id = reply[SESSION]?.toString();
    if (method === 'DELETE') this.#owners.forget(String(headers[SESSION]));
    else if (id !== undefined && !this.#owners.claim(id, callerId))
      throw new RegistryError('unavailable', 'The guard cannot give you this session. Try again later.');
  }
}

/** In a session, a server goes on with a request whose connection has closed, until it is told to stop. */
export function cancellationsOf(
  { target, headers }: GuardedRequest,
  requestIds: readonly string[],
): UpstreamRequest[] {
  const version = headers['mcp-protocol-version'];
  return requestIds.map((requestId) => ({
    method: 'POST',
    path: target,
    headers: {
      'content-type': 'application/json',
      accept: 'application/json, text/event-stream',
      [SESSION]: String(headers[SESSION]),
      ...(version !== undefined && { 'mcp-protocol-version': String(version) }),
    },
    body: `{"jsonrpc":"2.0","method":"notifications/cancelled","params":{"requestId":${requestId},"reason":"The guard ended the call."}}`,
  }));
}
