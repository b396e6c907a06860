import { fileURLToPath } from 'node:url';
import { expect, it } from 'vitest';
import { signJwt } from '../../src/client/index.js';
import { HOUR } from '../../src/core/limits.js';
import { DOWN, startRelay } from '../support/relay.js';
import { scriptOf, startChild } from './child.js';
import { Load } from './load.js';
import { pairProcesses, startProcess } from './node-process.js';
import { report, size } from './sizes.js';

const LEASE_MS = size('CLOCK_LEASE_MS', { short: 1500, full: 10_000 });
/** A slow machine can use up the lease before the step. Such a round is checked too, but does not count. */
const ATTEMPTS = 5;
const options = { flags: ['--lease', `${LEASE_MS}ms`, '--rate-limit', '0'], preloads: ['wall-clock'] };

/** The node that answers, behind a relay that notes when the last question to get an answer was asked. */
async function startAnswerer() {
  const node = await startProcess('globex.example', options);
  const relay = await startRelay(() => node.url);
  let lastAsked = 0;
  const mend = () => {
    relay.seen = [];
    relay.on['*'] = async ({ forward }) => {
      const asked = performance.now();
      const reply = await forward();
      lastAsked = Math.max(lastAsked, asked);
      return reply;
    };
  };
  const cut = () => {
    relay.on['*'] = DOWN;
    relay.cut();
    return lastAsked;
  };
  return { node, url: relay.url, mend, cut, polls: () => relay.count('feed') };
}

async function startPartner(answerer) {
  const node = await startProcess('acme.example', options);
  await pairProcesses(node, answerer.node, { bUrl: answerer.url });
  const ask = (agent, offset) =>
    node.admin.get(agent.id).then(
      ({ status, resolved }) => {
        expect(Date.parse(resolved.valid_until) - (Date.now() + offset)).toBeLessThanOrEqual(LEASE_MS);
        return status;
      },
      (error) => error.code,
    );
  return { child: node.child, ask, refusal: 'peer_unavailable', revoked: 'revoked' };
}

async function startGuard(answerer) {
  const child = startChild([fileURLToPath(scriptOf('guarded-service')), answerer.url], options);
  await expect.poll(() => child.output.stdout).toMatch(/\n$/);
  const ask = async ({ id, key }, offset) => {
    // The caller keeps the guard's time, so that only the lease can be the reason for a refusal.
    const headers = { authorization: `Bearer ${await signJwt(id, key, 'service', Date.now() + offset)}` };
    return (await (await fetch(child.output.stdout.trim(), { headers })).json()).code;
  };
  return { child, ask, refusal: 'unavailable', revoked: 'agent_cannot_act' };
}

async function setOffset(child, offset: number) {
  const before = Date.now();
  const { now } = await child.ask({ offset });
  expect(now - offset).toSatisfy((real) => real >= before && real <= Date.now());
}

/** Caches an answer, cuts the link, steps one clock, and revokes the agent. Times are this process's monotonic ones. */
async function round(answerer, asker, name: string, side: string, offset: number) {
  answerer.mend();
  const agent = await answerer.node.hire(name);
  await expect.poll(() => asker.ask(agent, 0)).toBe('active');
  // The third poll shows that the feed is back, and has renewed the lease.
  await expect.poll(answerer.polls, { timeout: 30_000 + LEASE_MS }).toBeGreaterThanOrEqual(3);
  await expect.poll(() => asker.ask(agent, 0)).toBe('active');
  const lastAsked = answerer.cut();
  const stepped = side === 'asker' ? asker.child : answerer.node.child;
  await setOffset(stepped, offset);

  const served: number[] = [];
  const call = async () => {
    const began = performance.now();
    const answer = await asker.ask(agent, side === 'asker' ? offset : 0);
    expect(['active', asker.refusal]).toContain(answer);
    if (answer === 'active') served.push(began);
  };
  const load = new Load({ one: call, two: call });
  // The answerer counts the lease too: it must neither confirm early nor wait out the hour.
  let confirmedAt = 0;
  const confirming = answerer.node.admin.revoke(name, {}, { confirm: true }).finally(() => {
    confirmedAt = performance.now();
  });
  await Promise.all([
    confirming,
    load.until(() => confirmedAt > 0 && performance.now() > lastAsked + LEASE_MS),
  ]);
  await load.run(LEASE_MS / 10);
  await load.stop();
  const lastServed = served.reduce((a, b) => Math.max(a, b), 0);
  expect(lastServed - lastAsked, 'served after its lease').toBeLessThan(LEASE_MS);
  expect(lastServed, 'served after the revocation was confirmed').toBeLessThan(confirmedAt);

  await setOffset(stepped, 0);
  answerer.mend();
  await expect.poll(() => asker.ask(agent, 0)).toBe(asker.revoked);
  return {
    lease_ms: LEASE_MS,
    calls: load.counts.one + load.counts.two,
    served_after_step: served.length,
    last_served_ms: Math.floor(lastServed - lastAsked),
    confirmed_ms: Math.floor(confirmedAt - lastAsked),
  };
}

it.each([
  ['partner', startPartner],
  ['guard', startGuard],
])(
  "a %s's lease does not grow when either wall clock steps an hour either way",
  async (kind, startAsker) => {
    const answerer = await startAnswerer();
    const asker = await startAsker(answerer);
    let agents = 0;
    for (const side of ['asker', 'answerer']) {
      for (const hours of [-1, 1]) {
        // To the holder of a lease, a step forward looks like sleep, and ends it.
        const endsLease = side === 'asker' && hours > 0;
        const next = () => round(answerer, asker, `bot-${agents++}`, side, hours * HOUR);
        let counts = await next();
        for (let attempt = 1; attempt < ATTEMPTS && !endsLease && counts.served_after_step === 0; attempt++)
          counts = await next();
        report(`wall clock, ${kind}, ${side} ${hours > 0 ? '+' : ''}${hours} h`, counts);
        expect(counts.served_after_step === 0).toBe(endsLease);
      }
    }
    await answerer.node.verify();
  },
  180_000 + 8 * ATTEMPTS * LEASE_MS,
);
