/** Time is passed in, so that rules stay pure and tests never sleep. */
export interface Clock {
  /** Wall time in Unix milliseconds. It may step. */
  now(): number;
  /** Milliseconds from an arbitrary origin. It never steps, but it stops while the machine sleeps. */
  monotonic(): number;
  /** Calls `callback` once, after `ms` of monotonic time. Returns a function that cancels it. */
  after(ms: number, callback: () => void): () => void;
}

/** Resolves after `ms`, or as soon as `signal` aborts. */
export function sleep(clock: Clock, ms: number, signal: AbortSignal): Promise<void> {
  return new Notifier().wait(clock, ms, signal);
}

/** Resolves when `work` has ended, however it did, or after `ms`. The work goes on either way. */
export function atMost(clock: Clock, ms: number, work: Promise<unknown>): Promise<void> {
  return new Promise((resolve) => {
    const cancel = clock.after(ms, resolve);
    const done = (): void => {
      cancel();
      resolve();
    };
    work.then(done, done);
  });
}

/**
 * Reads the wall clock, but counts a step forward only once it has lasted `ms`. What has expired by it can be
 * forgotten, even if the clock is then put back. It must be read often, since it sees a step only by comparing.
 */
export function steadyWallClock(clock: Clock, ms: number): () => number {
  const DRIFT_MS = 1000;
  let agreedAt = clock.monotonic();
  let offset = clock.now() - agreedAt;
  return () => {
    const at = clock.monotonic();
    const current = clock.now() - at;
    if (current <= offset + DRIFT_MS || at - agreedAt >= ms) [offset, agreedAt] = [current, at];
    return at + offset;
  };
}

/** The two clocks are read in turn, and one only to the millisecond, so their offset wavers. */
export const CLOCK_JITTER_MS = 2;

/**
 * The clock for whoever holds a lease. Its monotonic time also counts each step forward of the wall clock,
 * which is how sleep shows, so a lease ends when either clock says so. Whoever waits for another's lease to
 * end must not use it: a step would cut that wait short.
 */
export function leaseClock(clock: Clock): Clock {
  let offset = clock.now() - clock.monotonic();
  let slept = 0;
  const monotonic = (): number => {
    const at = clock.monotonic();
    const gain = clock.now() - at - offset;
    if (Math.abs(gain) > CLOCK_JITTER_MS) {
      offset += gain;
      slept += Math.max(0, gain);
    }
    return at + slept;
  };
  return {
    now: () => clock.now(),
    monotonic,
    after: (ms, callback) => clock.after(ms, callback),
  };
}

/** Exponential backoff with jitter: between half of the step and all of it. */
export function backoff(failures: number, firstMs: number, capMs: number, random: () => number): number {
  const step = Math.min(capMs, firstMs * 2 ** Math.min(failures, 30));
  return step / 2 + (random() * step) / 2;
}

/** Wakes whoever waits for something to change. Every wait has a deadline. */
export class Notifier {
  readonly #waiters = new Set<() => void>();

  notify(): void {
    for (const wake of [...this.#waiters]) wake();
  }

  /** Resolves at the next `notify`, after `ms`, or when `signal` aborts, whichever comes first. */
  wait(clock: Clock, ms: number, signal: AbortSignal): Promise<void> {
    if (signal.aborted) return Promise.resolve();
    return new Promise((resolve) => {
      const wake = (): void => {
        cancel();
        this.#waiters.delete(wake);
        signal.removeEventListener('abort', wake);
        resolve();
      };
      const cancel = clock.after(ms, wake);
      this.#waiters.add(wake);
      signal.addEventListener('abort', wake);
    });
  }
}

/**
 * Runs `work` with a signal that aborts when any of `signals` does. Unlike `AbortSignal.any`, it
 * leaves nothing behind on a long-lived signal.
 */
export async function withSignals<T>(
  signals: AbortSignal[],
  work: (signal: AbortSignal, abort: () => void) => Promise<T>,
): Promise<T> {
  const controller = new AbortController();
  const abort = (): void => controller.abort();
  for (const signal of signals) {
    if (signal.aborted) abort();
    signal.addEventListener('abort', abort);
  }
  try {
    return await work(controller.signal, abort);
  } finally {
    for (const signal of signals) signal.removeEventListener('abort', abort);
  }
}

/** Runs `work` with a signal that aborts after `ms`, or when `signal` does. */
export function withDeadline<T>(
  clock: Clock,
  ms: number,
  signal: AbortSignal | undefined,
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  return withSignals(signal ? [signal] : [], (inner, abort) => work(inner).finally(clock.after(ms, abort)));
}

/** Settles as `work` does, or rejects as soon as `signal` aborts. */
export function untilAborted<T>(signal: AbortSignal, work: T | Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal.reason);
    if (signal.aborted) abort();
    signal.addEventListener('abort', abort);
    Promise.resolve(work)
      .then(resolve, reject)
      .finally(() => signal.removeEventListener('abort', abort));
  });
}
