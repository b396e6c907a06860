import type { IncomingHttpHeaders } from 'node:http';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';

/** Completes a WebSocket's handshake, and copies bytes both ways at the slower end's pace. */
export function tunnel(caller: Socket, service: Duplex, headers: IncomingHttpHeaders): void {
  const lines = Object.entries({ ...headers, connection: 'Upgrade', upgrade: 'websocket' }).flatMap(
    ([name, value]) => [value ?? []].flat().map((one) => `${name}: ${one}\r\n`),
  );
  caller.write(`HTTP/1.1 101 Switching Protocols\r\n${lines.join('')}\r\n`, 'latin1');
  service.on('error', () => caller.destroy());
  // What the service sent last may still be on its way to the caller.
  service.on('close', () => caller.destroySoon());
  caller.pipe(service).pipe(caller);
}
