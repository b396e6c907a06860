import { describe, expect, it } from 'vitest';
import { ManualClock } from '../support/clock.js';
import { outcome, pair, startNode, startPair, type TestNode } from '../support/nodes.js';
import { DOWN, startRelay, startRelayedPair } from '../support/relay.js';

/** The checks that fail, each with its explanation. */
async function faults(node: TestNode, target: object) {
  const { ok, checks } = await node.admin.peers.diagnose(target);
  const failed = checks.filter((check) => !check.ok).map(({ check, detail }) => `${check}: ${detail}`);
  expect(ok).toBe(failed.length === 0);
  return failed.join('\n');
}

async function startStrangers() {
  return { acme: await startNode('acme.example'), globex: await startNode('globex.example') };
}

describe("a peer's status", () => {
  it('shows each direction of trust', async () => {
    const { acme, globex } = await startStrangers();
    expect(await acme.admin.peers.add(globex.anchor)).toMatchObject({
      state: 'pending',
      we_trust: true,
      they_trust: false,
      feed: { live: false, lag_ms: null, lease_remaining_ms: 0 },
    });
    await globex.admin.peers.add(acme.anchor);
    const status = () => acme.admin.peers.get(globex.org);
    expect(await status()).toMatchObject({ state: 'trusted', we_trust: true, they_trust: true });
    await globex.admin.peers.remove(acme.org);
    expect(await status()).toMatchObject({ state: 'withdrawn', we_trust: true, they_trust: false });
  });

  it('shows the lag, the lease and the last error as a feed dies', async () => {
    const { acme, globex, relay, clock } = await startRelayedPair();
    const status = () => acme.admin.peers.get(globex.org);
    relay.on['*'] = DOWN;
    relay.cut();
    clock.advance(12_000);
    await expect.poll(async () => (await status()).last_error?.code).toBe('peer_unavailable');
    expect((await status()).feed).toMatchObject({ live: true, lag_ms: 12_000, lease_remaining_ms: 18_000 });
    clock.advance(18_000);
    expect((await status()).feed).toMatchObject({ live: false, lag_ms: 30_000, lease_remaining_ms: 0 });
  });

  it("shows the clock's offset", async () => {
    const { acme, globex } = await startStrangers();
    globex.clock.step(-7000);
    await pair(acme, globex);
    expect((await acme.admin.peers.get(globex.org)).clock_offset_ms).toBe(-7000);
  });
});

describe('the doctor', () => {
  it('passes a sound pairing', async () => {
    const { acme, globex } = await startPair();
    const { ok, checks, anchor } = await acme.admin.peers.diagnose({ org: globex.org });
    expect([ok, anchor]).toEqual([true, globex.anchor]);
    expect(checks.map(({ check }) => check).join(' ')).toBe(
      'address tls anchor name fingerprint clock our_trust their_trust',
    );
    expect(await outcome(acme.admin.peers.diagnose({ org: 'unlisted.example' }))).toBe('peer_not_found');
  });

  it('tells a dead address, from plain HTTP on a TLS port, from a server that is no registry', async () => {
    const { acme, globex } = await startStrangers();
    const relay = await startRelay(() => globex.url);
    relay.on['*'] = DOWN;
    expect(await faults(acme, { url: relay.url })).toMatch(/^anchor: .*HTTP 502/);
    relay.on['*'] = async () => ({ status: 200, body: '<html>' });
    expect(await faults(acme, { url: relay.url })).toMatch(/^anchor: /);
    expect(await faults(acme, { url: globex.url.replace('http:', 'https:') })).toMatch(
      /^tls: .*serves HTTPS/,
    );
    await globex.stop();
    expect(await faults(acme, { url: globex.url })).toMatch(/^address: .*ECONNREFUSED/);
  });

  it('names a wrong name and a wrong fingerprint, which adding refuses too', async () => {
    const { acme, globex } = await startStrangers();
    const misnamed = { ...globex.anchor, org: 'initech.example' };
    const mistaken = { ...globex.anchor, fingerprint: acme.node.fingerprint };
    expect(await faults(acme, misnamed)).toMatch(/^name: It is globex.example, not initech.example/);
    expect(await faults(acme, mistaken)).toMatch(
      `fingerprint: Its fingerprint is ${globex.node.fingerprint}`,
    );
    for (const anchor of [misnamed, mistaken])
      expect(await outcome(acme.admin.peers.add(anchor))).toBe('anchor_mismatch');
  });

  it('measures a clock that is too far off', async () => {
    const acme = await startNode('acme.example');
    const globex = await startNode('globex.example', { clock: new ManualClock(acme.clock.now() + 90_000) });
    await globex.admin.peers.add(acme.anchor);
    expect(await acme.admin.peers.add(globex.anchor)).toMatchObject({
      state: 'pending',
      clock_offset_ms: 90_000,
    });
    expect(await faults(acme, { org: globex.org })).toMatch(/^clock: Its clock is 90.0 s ahead/);
  });

  it('says whose operator has yet to act', async () => {
    const { acme, globex } = await startStrangers();
    expect(await faults(acme, { url: globex.url })).toMatch(/^our_trust: .*Add it/);
    await acme.admin.peers.add(globex.anchor);
    expect(await faults(acme, { org: globex.org })).toMatch(
      new RegExp(`^their_trust: .*must add acme.example, with the fingerprint ${acme.node.fingerprint}`),
    );
    await globex.admin.peers.add(acme.anchor);
    await globex.admin.peers.remove(acme.org);
    expect(await faults(acme, { org: globex.org })).toMatch(/^their_trust: .*has removed this node/);
  });

  it("blames a proxy that passes only the anchor, and not the partner's operator", async () => {
    const { acme, globex, relay } = await startRelayedPair();
    relay.on.hello = async () => ({ status: 404, body: 'Not Found' });
    const found = await faults(acme, { org: globex.org });
    expect(found).toContain('/v1/federation/hello reaches the node');
    expect(found).not.toContain('must add');
  });
});
