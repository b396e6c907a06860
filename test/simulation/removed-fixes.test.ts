/** Each test takes one protection out of the product, and the simulation must notice. */
import { afterEach, describe, expect, it, vi } from 'vitest';
import { GatewayCache } from '../../src/client/gateway-cache.js';
import { Basis } from '../../src/core/access/basis.js';
import * as ownChanges from '../../src/core/agent/own-changes.js';
import * as clocks from '../../src/core/time/clock.js';
import * as signers from '../../src/delegation/signers.js';
import { TaskMover } from '../../src/delegation/task-mover.js';
import { Cache } from '../../src/federation/resolve/cache.js';
import { Agents } from '../../src/registry/agents.js';
import { Credentials } from '../../src/registry/credentials.js';
import { OtherReplicas } from '../../src/replicas/presence.js';
import { simulate } from './story.js';

/** Any change to the product or the story can move a fault to another seed, so later ones are tried too. */
const FURTHER_SEEDS = 60;

afterEach(() => void vi.restoreAllMocks());

/** Returns those of `rules` that no run broke. */
async function unbroken(knownSeed: number, ...rules: string[]) {
  const left = new Set(rules);
  for (let seed = knownSeed; left.size > 0 && seed <= knownSeed + FURTHER_SEEDS; seed++) {
    const run = await simulate(seed, (violations) => {
      for (const { rule } of violations) left.delete(rule);
      return left.size === 0;
    });
    expect(run.violations.filter(({ rule }) => rule === 'internal')).toEqual([]);
    // A spy keeps its calls, and with them the run.
    vi.clearAllMocks();
    if (left.size === 0 && seed > knownSeed) console.info(`Start at seed ${seed} to find ${rules} sooner.`);
  }
  return [...left];
}

describe('the simulation finds', () => {
  it.each([
    ['owner', 'owner refused', 1],
    ['admin', 'admin refused', 3],
  ])('a thief that holds off the %s', async (_actor, rule, seed) => {
    vi.spyOn(ownChanges, 'oldestSignableRevision').mockImplementation(async ({ revision }) => revision);
    expect(await unbroken(seed, rule)).toEqual([]);
  });

  it("an owner's request that is applied twice", async () => {
    vi.spyOn(ownChanges, 'oldestSignableRevision').mockResolvedValue(0);
    expect(await unbroken(1, 'replay')).toEqual([]);
  });

  it('a suspended agent that rejects its tasks', async () => {
    const { authenticate } = signers;
    vi.spyOn(signers, 'authenticate').mockImplementation((registry, call) =>
      authenticate(registry, call).catch((error) => {
        if (call.action !== 'delegation.reject' || error.extra.agent_status !== 'suspended') throw error;
        return { type: 'agent', id: `${call.name}@${registry.context.org}`, actor: `agent:${call.name}` };
      }),
    );
    expect(await unbroken(1, 'task')).toEqual([]);
  });

  it('a suspended agent that cannot revoke itself', async () => {
    const { identify } = Credentials.prototype;
    vi.spyOn(Credentials.prototype, 'identify').mockImplementation(function (authorization, basis) {
      return identify.call(this, authorization, basis, false);
    });
    expect(await unbroken(1, 'agent refused')).toEqual([]);
  });

  it('a guard that does not look again after a late reply', async () => {
    const { facts } = GatewayCache.prototype;
    vi.spyOn(GatewayCache.prototype, 'facts').mockImplementation(function (agentId, token) {
      return facts.call(this, agentId, token, new Basis());
    });
    expect(await unbroken(4, 'guard: lease')).toEqual([]);
  });

  it.each([
    ["a search's slowest word", 'ARD search: confirmation', 1],
    ["a guard's slow constraint", 'guard with a constraint: confirmation', 9],
    ["a reader's body", 'reader token: confirmation', 1],
  ])('an answer that is not checked again after %s', async (_wait, rule, seed) => {
    vi.spyOn(Basis.prototype, 'holds', 'get').mockReturnValue(true);
    expect(await unbroken(seed, rule)).toEqual([]);
  });

  it.each([
    ['node', 'lookup: lease', 7],
    ['guard', 'guard: lease', 9],
  ])('a lease that stands still while a %s sleeps', async (_machine, rule, seed) => {
    vi.spyOn(clocks, 'leaseClock').mockImplementation((clock) => clock);
    expect(await unbroken(seed, rule)).toEqual([]);
  });

  it('a revocation that moves every task before it reports and confirms', async () => {
    const movers = new Map();
    const { start } = TaskMover.prototype;
    vi.spyOn(TaskMover.prototype, 'start').mockImplementation(function () {
      movers.set(this.registry.agents, this);
      start.call(this);
    });
    const { ensure } = Agents.prototype;
    vi.spyOn(Agents.prototype, 'ensure').mockImplementation(async function (request) {
      const outcome = await ensure.call(this, request);
      if (request.action !== 'revoke') return outcome;
      const unlimited = vi.spyOn(clocks, 'atMost').mockImplementationOnce((_clock, _ms, work) => work);
      const moving = movers.get(this).moveTasks(request.agentId);
      unlimited.mockRestore();
      return moving.then(() => outcome);
    });
    expect(await unbroken(2, 'slow commit', 'slow confirmation')).toEqual([]);
  });

  it('a cache that does not check the lease', async () => {
    const { get } = Cache.prototype;
    vi.spyOn(Cache.prototype, 'get').mockImplementation(function (org, id) {
      // The cache reads its clock for that check alone.
      this.clock = { monotonic: () => Number.NEGATIVE_INFINITY };
      return get.call(this, org, id);
    });
    expect(await unbroken(1, 'lookup: lease', 'lookup: confirmation')).toEqual([]);
  });

  it('a restart that forgets the leases that were granted', async () => {
    vi.spyOn(OtherReplicas.prototype, 'refresh').mockResolvedValue();
    expect(await unbroken(3, 'lookup: confirmation')).toEqual([]);
  });

  it('an answer that undoes what the feed said meanwhile', async () => {
    const { put } = Cache.prototype;
    vi.spyOn(Cache.prototype, 'put').mockImplementation(function (watch, id, fact) {
      put.call(this, { ...watch, changes: new Map() }, id, fact);
    });
    expect(await unbroken(1, 'lookup: confirmation')).toEqual([]);
  });
});
