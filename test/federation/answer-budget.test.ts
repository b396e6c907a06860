import { setMaxListeners } from 'node:events';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { AnswerBudget } from '../../src/federation/resolve/answer-budget.js';

const MAX_BYTES = 100;
const stop = new AbortController().signal;
setMaxListeners(0, stop);

it('keeps the first answers that fit, in whatever order their parts arrive', async () => {
  const replies = fc.array(fc.array(fc.integer({ min: 1, max: 12 }), { minLength: 1, maxLength: 4 }), {
    minLength: 1,
    maxLength: 40,
    size: 'max',
  });
  await fc.assert(
    fc.asyncProperty(replies, fc.scheduler(), async (parts, scheduler) => {
      const orgs = parts.map((_, index) => `org${index}`);
      const budget = new AnswerBudget<number>(orgs, MAX_BYTES);
      const fetching = orgs.map((org, index) =>
        budget.fetch(org, stop, async (signal, onBytes) => {
          let length = 0;
          for (const bytes of parts[index]) {
            await scheduler.schedule(Promise.resolve());
            signal.throwIfAborted();
            await onBytes(bytes);
            length += bytes;
          }
          return length;
        }),
      );
      await scheduler.waitFor(Promise.all(fetching));

      const kept = orgs.map((org) => budget.get(org));
      expect(sum(kept.map((length) => length ?? 0))).toBeLessThanOrEqual(MAX_BYTES);
      const lengths = parts.map(sum);
      const fitting = lengths.filter((_, index) => sum(lengths.slice(0, index + 1)) <= MAX_BYTES);
      expect(kept.slice(0, fitting.length)).toEqual(fitting);
    }),
  );
});

it('reads no more until an answer that it dropped has left memory', async () => {
  const budget = new AnswerBudget<string>(['first', 'last'], MAX_BYTES);
  const events = [];
  let endChecks!: () => void;
  const last = budget.fetch('last', stop, async (_signal, onBytes) => {
    await onBytes(80);
    await new Promise<void>((resolve) => (endChecks = resolve));
    events.push('last is checked');
    return 'last';
  });
  const first = budget.fetch('first', stop, async (_signal, onBytes) => {
    await onBytes(80);
    events.push('first reads on');
    return 'first';
  });
  await new Promise(setImmediate);
  endChecks();
  await Promise.all([first, last]);
  expect(events).toEqual(['last is checked', 'first reads on']);
  expect([budget.get('first'), budget.get('last')]).toEqual(['first', undefined]);
});

function sum(numbers: number[]) {
  return numbers.reduce((total, number) => total + number, 0);
}
