import { onTestFinished } from 'vitest';
import { LIMITS } from '../../src/core/limits.js';

/** Stops the time that pacers go by. The function that it returns spends a share of one slice. */
export function stopPacerTime() {
  let now = Math.ceil(performance.now());
  // This is not a spy, which would keep every call.
  performance.now = () => now;
  onTestFinished(() => void delete performance.now);
  return (share: number) => {
    now += share * LIMITS.sliceMs;
  };
}

/**
 * Adds up work, in all and for the busiest turn of the event loop. With `perSlice`, that much work takes a
 * pacer's slice, and nothing else takes any time.
 */
export function meterTurns(perSlice?: number) {
  const spend = perSlice && stopPacerTime();
  let inTurn = 0;
  const reset = () => {
    inTurn = 0;
    pending = setImmediate(reset);
  };
  let pending = setImmediate(reset);
  onTestFinished(() => clearImmediate(pending));
  return {
    total: 0,
    most: 0,
    add(amount: number) {
      if (spend) spend(amount / perSlice);
      inTurn += amount;
      this.total += amount;
      this.most = Math.max(this.most, inTurn);
    },
  };
}
