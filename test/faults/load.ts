import { setTimeout as delay } from 'node:timers/promises';
import { onTestFinished } from 'vitest';

/** Only catches hangs: no test here measures speed. */
const PATIENCE_MS = 120_000;

/** Runs each step over and over, side by side. A step checks its own replies, and the first to throw ends them all. */
export class Load {
  /** How many times each step has passed. */
  readonly counts: Record<string, number> = {};
  readonly #loops: Promise<void>[];
  #failure: Error | undefined;
  #stopping = false;

  constructor(steps: Record<string, (turn: number) => Promise<unknown>>) {
    this.#loops = Object.entries(steps).map(async ([name, step]) => {
      try {
        for (this.counts[name] = 0; !this.#stopping; this.counts[name]++) await step(this.counts[name]);
      } catch (cause) {
        this.#failure ??= new Error(`The step "${name}" failed: ${cause.message}`, { cause });
        this.#stopping = true;
      }
    });
    onTestFinished(() => {
      this.#stopping = true;
    });
  }

  async until(isDone: () => unknown, patienceMs = PATIENCE_MS) {
    const deadline = performance.now() + patienceMs;
    while (!this.#failure && !(await isDone())) {
      if (performance.now() > deadline)
        throw new Error(`Gave up waiting for ${isDone}, after these turns: ${JSON.stringify(this.counts)}`);
      await delay(2);
    }
    if (this.#failure) throw this.#failure;
  }

  /** Goes on for `ms`, and until every step has been through a whole turn that began in that time. */
  async run(ms: number) {
    const [before, end] = [{ ...this.counts }, performance.now() + ms];
    const haveTurned = () => Object.keys(before).every((name) => this.counts[name] >= before[name] + 2);
    await this.until(() => performance.now() >= end && haveTurned(), Math.max(ms, 0) + PATIENCE_MS);
  }

  async stop() {
    this.#stopping = true;
    await Promise.all(this.#loops);
    if (this.#failure) throw this.#failure;
  }
}
