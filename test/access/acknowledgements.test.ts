/** What a guard has acknowledged stays true. federation/leases.pml has a broken variant for each of these. */
import { expect, it } from 'vitest';
import { Leases } from '../../src/federation/serve/leases.js';
import { hire } from '../delegation/cast.js';
import { inTime } from '../federation/scenes.js';
import { ManualClock } from '../support/clock.js';
import { DOWN, gated, startRelayedPair } from '../support/relay.js';
import { guarded, headersOf } from './doors.js';

async function world(options = {}) {
  const { acme, globex, clock, relay: toGlobex } = await startRelayedPair(options);
  const [builder, tester] = await Promise.all([hire(globex, 'builder'), hire(globex, 'tester')]);
  const { call, relay } = await guarded(acme, { timeoutMs: 120_000 });
  const asks = async (agent) => call(await headersOf(agent));

  /** Begins a call, and holds the node's first answer about it back. Returns the function that lets it go on. */
  async function callSlowly(agent) {
    const [read, release] = [gated(), gated()];
    relay.on.facts = async ({ forward }) => {
      relay.on.facts = undefined;
      const reply = await forward();
      read.resolve();
      return release.promise.then(() => reply);
    };
    const outcome = asks(agent);
    await read.promise;
    return () => {
      release.resolve();
      return outcome;
    };
  }
  const polls = () => relay.seen.filter(({ op }) => op === 'feed').map(({ body }) => JSON.parse(body));
  return { acme, globex, clock, toGlobex, relay, builder, tester, asks, callSlowly, polls };
}

it("a partner's guard is waited for 1% longer than its lease, as its clock may be slow", () => {
  const clock = new ManualClock();
  const leases = new Leases({ clock, replica: { others: { all: [] } } }, 30_000);
  leases.relay('globex.example', 'a-guard-that-is-cut-off', 30_000, 0);
  clock.advance(30_299);
  expect(leases.isRelaying('globex.example')).toBe(true);
  clock.advance(2);
  expect(leases.isRelaying('globex.example')).toBe(false);
});

it("a late answer is refused after a confirmation, though the guard has since dropped that partner's stream", async () => {
  const { globex, relay, builder, tester, asks, callSlowly, polls } = await world();
  expect(await asks(tester)).toMatch(/^200/);
  const finish = await callSlowly(builder);
  const { partners } = await globex.admin.revoke(builder.agentId, {}, { confirm: true });
  expect(partners).toMatchObject([{ state: 'acknowledged' }]);

  // As a replica answers whose own feed from Globex is not live.
  const intercepted = gated();
  relay.on.feed = async ({ forward }) => {
    intercepted.resolve();
    const { status, body } = await forward();
    const { [globex.org]: _left, ...streams } = JSON.parse(body).streams;
    return { status, body: JSON.stringify({ streams }) };
  };
  await hire(globex, 'one');
  await intercepted.promise;
  await hire(globex, 'two');
  await expect.poll(() => polls().at(-1).cursors).not.toHaveProperty([globex.org]);
  expect(await finish()).toBe('403 agent_cannot_act');
});

it('a late answer from before the node followed the partner is refused after a confirmation', async () => {
  const { acme, globex, clock, toGlobex, builder, tester, asks, callSlowly } = await world({ feed: false });
  const finish = await callSlowly(builder);
  toGlobex.on.feed = undefined;
  await inTime(clock, async () => (await acme.admin.peers.get(globex.org)).feed.live, 250).toBe(true);
  expect(await asks(tester)).toMatch(/^200/);

  let outcome: Promise<string> | undefined;
  const revoked = globex.admin
    .revoke(builder.agentId, {}, { confirm: true })
    .finally(() => (outcome = finish()));
  await inTime(clock, () => outcome !== undefined, 250).toBe(true);
  await revoked;
  expect(await outcome).not.toMatch(/^200/);
});

it('a guard that is answered from behind what it acknowledged takes a new name, and only then', async () => {
  const { acme, clock, relay, tester, asks, polls } = await world();
  expect(await asks(tester)).toMatch(/^200/);
  const names = () => new Set(polls().map(({ follower }) => follower)).size;
  const failOnce = async (next) => {
    const before = polls().length;
    relay.on.feed = (passing) => {
      relay.on.feed = next;
      return DOWN(passing);
    };
    relay.cut();
    await inTime(clock, () => polls().length, 50).toBeGreaterThanOrEqual(before + 3);
  };
  await failOnce(undefined);
  expect(names()).toBe(1);

  // As a replica answers that lags by one entry.
  await failOnce(async ({ forward }) => {
    relay.on.feed = undefined;
    const { status, body } = await forward();
    const { streams } = JSON.parse(body);
    streams[acme.org].cursor--;
    return { status, body: JSON.stringify({ streams }) };
  });
  expect(names()).toBe(2);
  expect(await asks(tester)).toMatch(/^200/);
});
