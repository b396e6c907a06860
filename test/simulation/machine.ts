import type { World } from './world.js';

const EPOCH = Date.parse('2026-05-26T12:00:00Z');
/** How far a monotonic clock may run fast or slow. */
export const DRIFT = 0.004;
/** How far a wall clock may be ahead or behind. */
export const SKEW_MS = 25_000;

/** A computer's clocks. While it sleeps nothing on it runs, and only its wall clock goes on. */
export class Machine {
  /** When it last woke, or will. */
  wakesAt = 0;
  steppedAt = 0;
  #sleptMs = 0;
  #wallOffset = 0;

  constructor(
    protected readonly world: World,
    readonly name: string,
  ) {
    this.stepWallClock();
  }

  get isAsleep() {
    return this.world.time.now < this.wakesAt;
  }

  now = () => Math.floor(EPOCH + this.world.time.now + this.#wallOffset);

  stepWallClock() {
    this.steppedAt = this.world.time.now;
    this.#wallOffset = this.world.dice.between(-SKEW_MS, SKEW_MS);
  }

  sleep(ms: number) {
    this.wakesAt = this.world.time.now + ms;
    this.#sleptMs += ms;
  }

  whenAwake(callback: () => void) {
    const { time } = this.world;
    if (this.isAsleep) time.after(this.wakesAt - time.now, () => this.whenAwake(callback));
    else callback();
  }

  /** Waits for `ms` of the time in which the machine is awake. */
  pause(ms: number) {
    return new Promise<void>((resolve) => this.#after(ms, resolve));
  }

  /** The clock of one process, whose timers fire for as long as it `isAlive`. */
  newClock(isAlive = () => true) {
    const { dice } = this.world;
    const [origin, rate] = [dice.between(0, 1e6), 1 + dice.between(-DRIFT, DRIFT)];
    return {
      now: this.now,
      monotonic: () => origin + this.#awakeMs() * rate,
      after: (ms: number, callback: () => void) =>
        this.#after(Math.ceil(ms) / rate, () => isAlive() && callback()),
    };
  }

  #awakeMs() {
    return Math.max(this.world.time.now, this.wakesAt) - this.#sleptMs;
  }

  #after(ms: number, callback: () => void) {
    const { time } = this.world;
    let cancel: () => void;
    const wait = (left: number) => {
      const slept = this.#sleptMs;
      cancel = time.after(left, () => (slept === this.#sleptMs ? callback() : wait(this.#sleptMs - slept)));
    };
    wait(Math.max(0, ms) + Math.max(0, this.wakesAt - time.now));
    return () => cancel();
  }
}
