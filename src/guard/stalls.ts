/** The deadline of every write. It looks at the connections now and then, which costs a call nothing. */
import type { Socket } from 'node:net';
import { LIMITS } from '../core/limits.js';
import type { Clock } from '../core/time/clock.js';

const CHECK_MS = LIMITS.guardWriteMs / 10;

export class StallWatch {
  /** For a connection that has bytes waiting: how many it had sent, and when that was first seen. */
  readonly #sockets = new Map<Socket, { sent: number; at: number } | undefined>();
  #cancel: (() => void) | undefined;

  constructor(private readonly clock: Clock) {}

  /** Closes `socket` if bytes wait on it and none are taken for `guardWriteMs`. Silence alone never does. */
  watch(socket: Socket): void {
    if (this.#sockets.has(socket) || socket.destroyed) return;
    this.#sockets.set(socket, undefined);
    if (this.#sockets.size === 1) this.#checkLater();
    socket.once('close', () => {
      this.#sockets.delete(socket);
      if (this.#sockets.size === 0) this.#cancel?.();
    });
  }

  #checkLater(): void {
    this.#cancel = this.clock.after(CHECK_MS, () => {
      this.#checkLater();
      const at = this.clock.monotonic();
      for (const [socket, before] of this.#sockets) {
        const sent = socket.writableLength > 0 ? socket.bytesWritten - socket.writableLength : undefined;
        if (sent === undefined) this.#sockets.set(socket, undefined);
        else if (sent !== before?.sent) this.#sockets.set(socket, { sent, at });
        else if (at - before.at >= LIMITS.guardWriteMs) socket.destroy();
      }
    });
  }
}
