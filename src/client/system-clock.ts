import type { Clock } from '../core/time/clock.js';

export const systemClock: Clock = {
  now: () => Date.now(),
  monotonic: () => performance.now(),
  after(ms: number, callback: () => void): () => void {
    const timer = setTimeout(callback, Math.ceil(ms));
    return () => clearTimeout(timer);
  },
};

/** Its timers do not keep the process alive. */
export const backgroundClock: Clock = {
  ...systemClock,
  after(ms: number, callback: () => void): () => void {
    const timer = setTimeout(callback, Math.ceil(ms)).unref();
    return () => clearTimeout(timer);
  },
};
