import fc from 'fast-check';
import { expect, test } from 'vitest';
import { LIMITS } from '../../src/core/limits.js';
import { Budget } from '../../src/guard/budget.js';
import { Turns } from '../../src/guard/turns.js';
import { ManualClock } from '../support/clock.js';

const MIB = 2 ** 20;
const settle = () => new Promise(setImmediate);

/** Three agents hold all the common room, in bodies of 4 MiB. */
function fullBudget() {
  const clock = new ManualClock();
  const budget = new Budget(clock);
  const dropped: string[] = [];
  const accounts = ['a', 'b', 'c'].flatMap((caller) =>
    Array.from({ length: 8 }, () => {
      const account = budget.open(caller);
      account.onDrop = () => dropped.push(caller);
      expect(account.claim(4 * MIB)).toBeUndefined();
      return account;
    }),
  );
  return { clock, budget, dropped, accounts };
}

test('one caller cannot use up the budget, and a call that ends gives its share back', () => {
  const { budget, accounts } = fullBudget();
  expect(() => budget.open('a').claim(1)).toThrow('This agent has too much');
  for (const account of accounts) account.close();
  expect(budget.total.bytes).toBe(0);
  for (let calls = 0; calls < LIMITS.guardCallsPerCaller; calls++) budget.open('f');
  expect(() => budget.open('f')).toThrow('This agent has too much');
});

test.for([
  ['has stalled', true, LIMITS.guardGiveWayMs],
  ['has not stalled', false, LIMITS.guardRoomMs],
] as const)(
  'a caller over its share that %s gives way, and a small body never waits',
  async ([, stalls, ms]) => {
    const { clock, budget, dropped, accounts } = fullBudget();
    for (const account of accounts) account.awaitCaller(stalls);
    expect(budget.open('small').claim(1000)).toBeUndefined();
    const waiting = budget.open('large').claim(MIB);
    await settle();
    clock.advance(ms - 1000);
    expect(dropped).toEqual([]);
    clock.advance(1000);
    await waiting;
    expect(dropped).toHaveLength(1);
  },
);

test('when nobody holds more than a newcomer would, the newcomer is refused and no call is dropped', async () => {
  const clock = new ManualClock();
  const budget = new Budget(clock);
  const claims = Array.from({ length: 25 }, (_, caller) => budget.open(`${caller}`).claim(4 * MIB));
  await settle();
  clock.advance(LIMITS.guardRoomMs);
  await expect(claims[24]).rejects.toThrow('The guard holds all');
  expect(budget.total).toMatchObject({ calls: 25, bytes: 96 * MIB });
});

test('replies that arrive together all finish, within the total, while the clock stands still', async () => {
  const replies = fc.array(fc.tuple(fc.nat(5), fc.integer({ min: 1, max: 256 })), {
    maxLength: 40,
    size: 'max',
  });
  const property = fc.asyncProperty(replies, async (all) => {
    const budget = new Budget(new ManualClock());
    let peak = 0;
    const reply = async ([caller, pieces]: [number, number]) => {
      const account = budget.open(`${caller}`);
      for (let piece = 0; piece < pieces; piece++) {
        await account.roomForReply();
        account.hold(LIMITS.guardPieceBytes);
        peak = Math.max(peak, budget.total.bytes);
      }
      account.hold(-pieces * LIMITS.guardPieceBytes);
      account.hold(pieces * LIMITS.guardPieceBytes);
      account.setSending(true);
      await settle();
      account.close();
    };
    await Promise.all(all.map(reply));
    expect(peak).toBeLessThanOrEqual(LIMITS.guardHeldBytes);
    expect(budget.total).toMatchObject({ bytes: 0, sending: 0, finisher: undefined });
  });
  await fc.assert(property, { seed: 1, numRuns: 25 });
});

/** One agent keeps 1,000 calls open for two seconds, and then another calls once. */
async function flood(answerAt: (now: number) => number) {
  const clock = new ManualClock();
  const turns = new Turns(clock);
  let answers = 0;
  const call = async (caller: string) => {
    const began = clock.monotonic();
    const turn = turns.take(caller);
    await turn.ready;
    await new Promise<void>((done) => clock.after(answerAt(clock.monotonic()) - clock.monotonic(), done));
    turns.end(turn, true);
    answers += 1;
    return clock.monotonic() - began;
  };
  const run = async (ms: number) => {
    for (let passed = 0; passed < ms; passed += 5) {
      await settle();
      clock.advance(5);
    }
  };
  const again = (): unknown => call('flooder').then(again);
  for (let connection = 0; connection < 1000; connection++) again();
  await run(2000);
  const before = answers;
  const other = call('other');
  await run(1000);
  return { otherMs: await Promise.race([other, Infinity]), perSecond: answers - before };
}

test("a flood waits in the guard, and not in a busy upstream's queue", async () => {
  let freeAt = 0;
  const { otherMs, perSecond } = await flood((now) => (freeAt = Math.max(freeAt, now) + 5));
  // Behind the whole flood it would take 5,000 ms.
  expect(otherMs).toBeLessThan(500);
  expect(perSecond).toBeGreaterThanOrEqual(199);
});

test.for([100, 500])('calls of %i ms each are not held back at an upstream that has room', async (ms) => {
  expect((await flood((now) => now + ms)).perSecond).toBeGreaterThan((0.9 * 1000 * 1000) / ms);
});
