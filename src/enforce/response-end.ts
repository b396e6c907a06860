import type { ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import type { RequestEnd } from './record/trail.js';

const queued = new WeakMap<Socket, Set<() => void>>();

/** Calls `listener` once. A response that waits behind a pipelined one never emits `close` if the connection ends first. */
export function onResponseEnd(response: ServerResponse, listener: () => void): void {
  const socket = response.socket ? undefined : response.req?.socket;
  if (!socket) response.once('close', listener);
  else if (socket.destroyed) queueMicrotask(listener);
  else {
    const waiting = queued.get(socket) ?? watch(socket);
    const end = (): void => {
      if (waiting.delete(end)) listener();
    };
    waiting.add(end);
    response.once('close', end);
  }
}

/** One listener for each connection, however many responses wait on it. */
function watch(socket: Socket): Set<() => void> {
  const waiting = new Set<() => void>();
  queued.set(socket, waiting);
  socket.once('close', () => {
    for (const end of waiting) end();
  });
  return waiting;
}

/** For a response that has ended. `disconnected` is for one that was broken off, from either side. */
export function endOf(response: ServerResponse): RequestEnd {
  const status = response.headersSent ? response.statusCode : null;
  return response.writableEnded ? { status } : { status, errorOf: () => 'disconnected' };
}
