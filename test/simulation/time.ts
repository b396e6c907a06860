import { setImmediate as microtasksDone } from 'node:timers/promises';

/** Many times what a run needs. It ends a loop in which no time passes. */
const MOST_EVENTS = 100_000;

/** A seeded source of chance (mulberry32). */
export class Dice {
  constructor(private state: number) {}

  next = () => {
    this.state = (this.state + 0x6d2b79f5) | 0;
    let mixed = Math.imul(this.state ^ (this.state >>> 15), 1 | this.state);
    mixed = (mixed + Math.imul(mixed ^ (mixed >>> 7), 61 | mixed)) ^ mixed;
    return ((mixed ^ (mixed >>> 14)) >>> 0) / 2 ** 32;
  };

  between(least: number, most: number) {
    return least + this.next() * (most - least);
  }

  chance(probability: number) {
    return this.next() < probability;
  }

  pick<T>(items: readonly T[]) {
    return items[Math.floor(this.next() * items.length)];
  }
}

/** True time, which no node can read. It jumps from one event to the next. */
export class Timeline {
  now = 0;
  /** Latest first. Events at one time keep their order. */
  readonly #events: { at: number; callback: (() => void) | undefined }[] = [];
  #outside: Promise<unknown> | undefined;

  after(ms: number, callback: () => void) {
    const event = { at: this.now + Math.max(0, ms), callback };
    const place = this.#events.findLastIndex(({ at }) => at > event.at) + 1;
    this.#events.splice(place, 0, event);
    return () => {
      event.callback = undefined;
    };
  }

  sleep(ms: number) {
    return new Promise<void>((resolve) => this.after(ms, resolve));
  }

  /** Time stands still for work that takes real time, such as loading a module. It must not wait for an event. */
  standStillFor<T>(work: Promise<T>) {
    this.#outside = work.catch(() => {}).then(() => microtasksDone());
    return work;
  }

  /** Fires events, each with all of its consequences, until `story` ends or the caller has seen enough. */
  async run(story: Promise<unknown>, limitMs = Number.POSITIVE_INFINITY, isEnough = () => false) {
    let ended = false;
    const end = () => (ended = true);
    story.then(end, end);
    await microtasksDone();
    for (let fired = 0; !ended; fired++) {
      if (this.#outside) await this.#outside;
      this.#outside = undefined;
      if (isEnough()) return;
      const event = this.#events.pop();
      if (!event || event.at > limitMs || fired > MOST_EVENTS)
        throw new Error(`The run is stuck at ${this.now} ms.`);
      if (!event.callback) continue;
      this.now = event.at;
      event.callback();
      await microtasksDone();
    }
    return story;
  }
}
