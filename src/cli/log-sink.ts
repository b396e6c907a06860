import { writeSync } from 'node:fs';
import { LIMITS } from '../core/limits.js';

const RETRY_MS = 100;

/**
 * Takes log lines, and writes those of one turn of the event loop together. If the disk is full or the
 * reader has stalled, it holds a bounded amount and drops the rest: a node does not stop for its log.
 */
export class LogSink {
  #lines = '';
  #unwritten = Buffer.alloc(0);
  #dropped = 0;
  #isDue = false;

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
    try {
      while (this.#unwritten.length > 0 || this.#lines !== '') {
        if (this.#unwritten.length === 0) [this.#unwritten, this.#lines] = [Buffer.from(this.#lines), ''];
        this.#unwritten = this.#unwritten.subarray(writeSync(this.fd, this.#unwritten));
      }
    } catch {
      setTimeout(() => this.flush(), RETRY_MS).unref();
      return;
    }
    const dropped = this.#dropped;
    [this.#isDue, this.#dropped] = [false, 0];
    if (dropped > 0) this.onRecovery(dropped);
  }
}
