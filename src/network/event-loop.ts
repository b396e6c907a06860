/** Two immediates, since one that is set while handling I/O runs before any more I/O is looked for. */
export function nextTurn(): Promise<void> {
  return new Promise((resolve) => setImmediate(() => setImmediate(resolve)));
}

/** Resolves, in this turn, once the work that has been started has run as far as it can. */
export function untilWaiting(): Promise<void> {
  return new Promise((resolve) => queueMicrotask(() => process.nextTick(resolve)));
}
