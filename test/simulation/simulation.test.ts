import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { Cache } from '../../src/federation/resolve/cache.js';
import { OtherReplicas } from '../../src/replicas/presence.js';
import { simulate } from './story.js';

const FIRST = Number(process.env.SIMULATION_FIRST_SEED ?? 1);
const COUNT = Number(process.env.SIMULATION_SEEDS ?? 10);
const seeds = (first: number, count: number) => Array.from({ length: count }, (_, index) => first + index);

/** A run in which any of these never happened has proved little. */
const EXERCISED = [
  ...['cache hit', 'cache miss', 'whole search', 'partial search', 'peer_unavailable', 'peer_not_trusted'],
  ...['acknowledged', 'lease_expired', 'refused', 'refused, confirmed', 'stale, within the lease'],
  ...['dropped', 'delayed', 'repeated', 'replayed answer', 'cut off', 'crash', 'clean restart'],
  ...['key', 'root', 'clock', 'share', 'accept', 'trust'].map((what) => `change of ${what}`),
  ...['judged under a narrow policy', 'compared'],
];

describe('five nodes in a storm', () => {
  const total: Record<string, number> = {};

  it.each(seeds(FIRST, COUNT))('keep every promise with seed %i', async (seed) => {
    const { violations, tally } = await simulate(seed);
    for (const [what, count] of Object.entries(tally)) total[what] = (total[what] ?? 0) + count;
    expect(violations).toEqual([]);
  });

  it.skipIf(COUNT < 10)('meet every fault and every outcome', () => {
    if (process.env.SIMULATION_SEEDS) console.table(total);
    expect(EXERCISED.filter((what) => !total[what])).toEqual([]);
  });

  it('do the same again with the same seed', async () => {
    expect(await simulate(FIRST)).toEqual(await simulate(FIRST));
  });
});

describe('the simulation fails', () => {
  async function expectBroken(...rules: string[]) {
    onTestFinished(() => void vi.restoreAllMocks());
    const unbroken = new Set(rules);
    for (const seed of seeds(1, 40)) {
      for (const { rule } of (await simulate(seed)).violations) unbroken.delete(rule);
      if (unbroken.size === 0) break;
    }
    expect([...unbroken]).toEqual([]);
  }

  it('if the cache does not check the lease', async () => {
    const { get } = Cache.prototype;
    vi.spyOn(Cache.prototype, 'get').mockImplementation(function (org, id) {
      // The cache reads its clock for that check alone.
      this.clock = { monotonic: () => Number.NEGATIVE_INFINITY };
      return get.call(this, org, id);
    });
    await expectBroken('lease', 'confirmation');
  });

  it('if a restart forgets the leases that were granted', async () => {
    vi.spyOn(OtherReplicas.prototype, 'refresh').mockResolvedValue();
    await expectBroken('confirmation');
  });

  it('if an answer may undo what the feed said meanwhile', async () => {
    const { put } = Cache.prototype;
    vi.spyOn(Cache.prototype, 'put').mockImplementation(function (watch, id, fact) {
      put.call(this, { ...watch, changes: new Map() }, id, fact);
    });
    await expectBroken('confirmation');
  });
});
