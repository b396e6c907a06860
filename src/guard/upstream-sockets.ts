/** What the guard does when the upstream closes a connection that is in use. */
import type { Socket } from 'node:net';
import type { buildConnector } from 'undici';

type Written = (error?: Error | null) => void;

/** RFC 9110, section 9.2.2. */
const IDEMPOTENT = new Set(['GET', 'HEAD', 'OPTIONS', 'PUT', 'DELETE']);

export function isIdempotent(method: string): boolean {
  return IDEMPOTENT.has(method);
}

export function isClosedByPeer(error: unknown): boolean {
  return ['UND_ERR_SOCKET', 'ECONNRESET', 'EPIPE'].includes(Object(error).code);
}

/**
 * A server may refuse an upload and close without reading it. Node would destroy the socket at the next write, with
 * the refusal still unread. So such a write is left pending, and reading finds the reply or the connection's end.
 */
export function readingEarlyReplies(connect: buildConnector.connector): buildConnector.connector {
  return (options, callback) =>
    connect(options, (...result) => {
      if (result[1]) outliveFailedWrites(result[1]);
      callback(...result);
    });
}

function outliveFailedWrites(socket: Socket): void {
  const { _write: write, _writev: writev } = socket;
  const unlessClosed =
    (done: Written): Written =>
    (error) => {
      if (!error || !isClosedByPeer(error)) done(error);
    };
  socket._write = (chunk, encoding, done) => write.call(socket, chunk, encoding, unlessClosed(done));
  if (writev) socket._writev = (chunks, done) => writev.call(socket, chunks, unlessClosed(done));
}
