import { setImmediate as turnEnd } from 'node:timers/promises';
import { expect, it } from 'vitest';
import { LIMITS } from '../../src/core/limits.js';
import { Intake } from '../../src/network/intake.js';
import { ManualClock } from '../support/clock.js';
import { outcome } from '../support/nodes.js';

function start() {
  const clock = new ManualClock();
  const intake = new Intake(clock, turnEnd);
  const served = [];
  /** A request that keeps the thread for `ms`. */
  const ask = (name, ms, lane = 'ordinary') => {
    const serve = async () => {
      const turn = intake.waitInLine(lane, clock.monotonic());
      if (turn) await turn;
      served.push(name);
      clock.advance(ms);
    };
    return outcome(serve());
  };
  return { clock, intake, ask, served };
}

it('starts requests at once until a slice is used, and the rest in order, a slice at each turn', async () => {
  const { ask, served } = start();
  const all = Promise.all([...'abcdefg'].map((name) => ask(name, 0.6 * LIMITS.sliceMs)));
  expect(served.join('')).toBe('ab');
  await turnEnd();
  expect(served.join('')).toBe('abcd');
  expect(await all).toEqual(Array(7).fill('ok'));
  expect(served.join('')).toBe('abcdefg');
  await turnEnd();
  void ask('h', 0);
  expect(served.at(-1)).toBe('h');
});

it('starts a batch together, but lines it up while more requests are held behind it', async () => {
  const { intake, ask, served } = start();
  const asked = [];
  const hold = (count) => {
    for (let at = 0; at < count; at++) intake.hold(() => asked.push(ask(at, 0)));
  };
  hold(LIMITS.intakeRequests);
  await turnEnd();
  expect(served.splice(0)).toHaveLength(LIMITS.intakeRequests);
  hold(LIMITS.intakeRequests + 1);
  await turnEnd();
  expect([asked.length, served.length]).toEqual([2 * LIMITS.intakeRequests, 0]);
  await turnEnd();
  expect(new Set(await Promise.all(asked))).toEqual(new Set(['ok']));
  expect(served).toEqual(Array.from({ length: LIMITS.intakeRequests + 1 }, (_, at) => at));
});

it('gives each lane every other turn', async () => {
  const { ask, served } = start();
  const ordinary = [...'abcd'].map((name) => ask(name, LIMITS.sliceMs));
  await Promise.all([...ordinary, ...[...'XYZ'].map((name) => ask(name, 1, 'urgent'))]);
  expect(served.join('')).toBe('aXbYcZd');
});

it('refuses newcomers to a line that is long, but not to the other', async () => {
  const { ask } = start();
  const waiting = [
    ask('first', LIMITS.sliceMs),
    ...Array.from({ length: LIMITS.waitingRequests }, () => ask('', 0)),
  ];
  expect(await Promise.all([ask('late', 0), ask('urgent', 0, 'urgent')])).toEqual(['unavailable', 'ok']);
  expect(new Set(await Promise.all(waiting))).toEqual(new Set(['ok']));
  expect(await ask('afterwards', 0)).toBe('ok');
});

it('refuses newcomers to a line that is slow, and those that have waited too long, until it is short', async () => {
  const { clock, ask } = start();
  const waiting = [ask('a', LIMITS.sliceMs), ask('b', LIMITS.waitingMs / 2), ask('c', 0)];
  const rest = Array.from({ length: LIMITS.shortLine }, () => ask('', 0));
  clock.advance(LIMITS.waitingMs / 2 + 1);
  expect(await Promise.all([...waiting, ask('d', 0)])).toEqual(['ok', 'ok', 'unavailable', 'unavailable']);
  expect(new Set(await Promise.all(rest))).toEqual(new Set(['ok']));
});

it('refuses nobody in a short line after a stall', async () => {
  const { ask } = start();
  const all = [ask('a', LIMITS.sliceMs), ask('stall', 10 * LIMITS.waitingMs), ask('c', 0)];
  expect(await Promise.all(all)).toEqual(['ok', 'ok', 'ok']);
});
