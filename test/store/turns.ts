import { onTestFinished } from 'vitest';

/** Adds up work, in all and for the busiest turn of the event loop. */
export function meterTurns() {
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
      inTurn += amount;
      this.total += amount;
      this.most = Math.max(this.most, inTurn);
    },
  };
}
