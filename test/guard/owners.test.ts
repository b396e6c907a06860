import { expect, test } from 'vitest';
import { LIMITS } from '../../src/core/limits.js';
import { Owners } from '../../src/guard/owners.js';
import { ManualClock } from '../support/clock.js';

test.each(['short', 'long'.repeat(1000)])(
  'an ID is its first claimant’s until it is forgotten (%#)',
  (id) => {
    const owners = new Owners();
    expect(owners.isOwnedBy(id, 'a')).toBe(false);
    expect([owners.claim(id, 'a'), owners.claim(id, 'b'), owners.claim(id, 'a')]).toEqual([
      true,
      false,
      true,
    ]);
    expect([owners.isOwnedBy(id, 'b'), owners.isOwnedBy(`${id}x`, 'a')]).toEqual([false, false]);
    owners.forget(id);
    expect(owners.isOwnedBy(id, 'a')).toBe(false);
  },
);

test('a caller past its share loses the ID that it used least lately, and nobody else loses any', () => {
  const owners = new Owners({ maxPerCaller: 2 });
  owners.claim('other', 'b');
  for (const id of ['1', '2', '1', '3']) owners.claim(id, 'a');
  expect(['1', '2', '3'].map((id) => owners.isOwnedBy(id, 'a'))).toEqual([true, false, true]);
  expect(owners.isOwnedBy('other', 'b')).toBe(true);
});

test('a full table gives up only the claimant’s own IDs, or abandoned ones', () => {
  const clock = new ManualClock();
  const owners = new Owners({ max: 2, clock });
  owners.claim('a1', 'a');
  owners.claim('b1', 'b');
  expect([owners.claim('c1', 'c'), owners.claim('b2', 'b')]).toEqual([false, true]);
  expect([owners.isOwnedBy('a1', 'a'), owners.isOwnedBy('b1', 'b')]).toEqual([true, false]);

  clock.advance(LIMITS.ownedIdIdleMs);
  owners.isOwnedBy('a1', 'a');
  expect(owners.claim('c1', 'c')).toBe(true);
  expect([owners.isOwnedBy('a1', 'a'), owners.isOwnedBy('b2', 'b')]).toEqual([true, false]);
});
