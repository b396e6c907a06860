import { writeSync } from 'node:fs';
import { LIMITS } from '../core/limits.js';

const LONGEST_RETRY_MS = 100;
const EXIT_TRIES = 1000;

/**
 * Takes log lines, and writes those of one turn of the event loop together. If the disk is full or the
 * reader has stalled, it holds a bounded amount and drops the rest: a node does not stop for its log.
 */
export class LogSink {
  #lines = '';
  #unwritten = Buffer.alloc(0);
  #dropped = 0;
  #isDue = false;
  #retryMs = 1;

  constructor(
    private readonly fd: number,
    private readonly onRecovery: (dropped: number) => void,
  ) {}

  write(line: string): void {
    if (this.#unwritten.length + this.#lines.length > LIMITS.heldLogBytes) this.#dropped += 1;
    else this.#lines += line;
    if (this.#isDue) return;
    this.#isDue = true;
    setImmediate(() => this.flush());
  }

  flush(): void {
    if (this.#writeAll() !== undefined) {
      setTimeout(() => this.flush(), this.#retryMs).unref();
      this.#retryMs = Math.min(2 * this.#retryMs, LONGEST_RETRY_MS);
      return;
    }
    const dropped = this.#dropped;
    [this.#isDue, this.#dropped] = [false, 0];
    if (dropped > 0) this.onRecovery(dropped);
  }

  /** For when the process exits, and no timer will fire. A slow reader gets about a second. */
  finish(): void {
    if (this.#dropped > 0) this.flush();
    for (let tries = 0; tries < EXIT_TRIES && this.#writeAll() === 'EAGAIN'; tries++)
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1);
  }

  /** Returns the code of the error that stopped it, if one did. */
  #writeAll(): string | undefined {
    try {
      while (this.#unwritten.length > 0 || this.#lines !== '') {
        if (this.#unwritten.length === 0) [this.#unwritten, this.#lines] = [Buffer.from(this.#lines), ''];
        this.#unwritten = this.#unwritten.subarray(writeSync(this.fd, this.#unwritten));
        this.#retryMs = 1;
      }
      return undefined;
    } catch (error) {
      return String((error as NodeJS.ErrnoException).code);
    }
  }
}
