import { setMaxListeners } from 'node:events';
import { messageOf } from '../core/errors.js';
import type { Logger } from '../core/ports/logger.js';

/** Work that no request waits for. Stopping the node cancels all of it, and waits for it to end. */
export class Background {
  readonly #controller = new AbortController();
  readonly #running = new Set<Promise<void>>();

  constructor(private readonly logger: Logger) {
    setMaxListeners(0, this.#controller.signal);
  }

  /** Aborts when the node starts to stop. */
  get signal(): AbortSignal {
    return this.#controller.signal;
  }

  /** It never rejects, and nobody need wait for it. */
  run(task: string, work: () => Promise<unknown>): Promise<void> {
    if (this.signal.aborted) return Promise.resolve();
    const running = this.attempt(task, work).finally(() => this.#running.delete(running));
    this.#running.add(running);
    return running;
  }

  /** Waits for `work`, and logs its failure in place of throwing it. */
  async attempt(task: string, work: () => Promise<unknown>): Promise<void> {
    try {
      await work();
    } catch (error) {
      if (!this.signal.aborted) this.logger.warn({ task, error: messageOf(error) }, 'background work failed');
    }
  }

  async stop(): Promise<void> {
    this.#controller.abort();
    await Promise.all(this.#running);
  }
}
