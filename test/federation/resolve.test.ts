import { describe, expect, it } from 'vitest';
import { PrivateKey, signMessage } from '../../src/client/index.js';
import { outcome, pair, startNode, startPair } from '../support/nodes.js';
import { DOWN, gated, HANG, startRelay, startRelayedPair } from '../support/relay.js';

const BOT = 'deploy-bot@globex.example';

describe("resolving a partner's agent", () => {
  it('asks once, caches, and stops vouching after a revocation', async () => {
    const { acme, globex } = await startPair();
    const key = await globex.register('deploy-bot');
    const first = await acme.anyone.get(BOT);
    expect(first).toMatchObject({
      agent_id: BOT,
      org: 'globex.example',
      status: 'active',
      can_act: true,
      public_key: key.publicKey,
    });
    expect(first.resolved).toEqual({
      cache: 'miss',
      as_of: '2026-05-26T12:00:00.000Z',
      valid_until: '2026-05-26T12:00:30.000Z',
    });
    expect((await acme.anyone.get(BOT)).resolved.cache).toBe('hit');

    await globex.admin.revoke('deploy-bot');
    await expect.poll(async () => (await acme.anyone.get(BOT)).status).toBe('revoked');
    expect(await acme.anyone.get(BOT)).toMatchObject({
      can_act: false,
      keys: [],
      resolved: { cache: 'hit' },
    });
    await Promise.all([acme.verify(), globex.verify()]);
  });

  it('reads the ID in any case, percent-encoded or not, and its own name as local', async () => {
    const { acme, globex } = await startPair();
    await globex.register('deploy-bot');
    await acme.register('mine');
    for (const id of ['Deploy-Bot@GLOBEX.example', 'deploy-bot%40globex.example']) {
      expect((await acme.http('GET', `/v1/registry/${id}`)).body.agent_id).toBe(BOT);
      expect((await acme.http('GET', `/v1/identity/${id}`)).body.agent_id).toBe(BOT);
    }
    expect((await acme.anyone.get('mine@acme.example')).agent_id).toBe('mine');
    expect(await outcome(acme.anyone.get('deploy-bot'))).toBe('agent_not_found');
    expect(await outcome(acme.admin.revoke(BOT))).toBe('forbidden');
  });

  it('shares only what the protocol lists, and keeps private agents home', async () => {
    const { acme, globex } = await startPair();
    const metadata = {
      description: 'Deploys',
      version: '2.1.0',
      endpoint: { deep: 'object' },
      host: 'build-01.internal',
    };
    await globex.register('deploy-bot', {
      metadata,
      tools: ['terminal'],
      models: ['secret-model'],
      tags: ['ci'],
    });
    await globex.register('hidden', { visibility: 'private' });

    const seen = await acme.http('GET', `/v1/registry/${BOT}`);
    expect(seen.body.metadata).toEqual({ description: 'Deploys', version: '2.1.0' });
    expect(seen.body.tags).toEqual(['ci']);
    expect(seen.text).not.toMatch(/terminal|secret-model|build-01/);
    const [hidden, missing] = await Promise.all(
      ['hidden', 'absent'].map((id) => acme.http('GET', `/v1/registry/${id}@globex.example`)),
    );
    expect(hidden.status).toBe(404);
    expect(hidden.text.replace('hidden', 'absent')).toBe(missing.text);
  });

  it("verifies a partner's agent's messages, under either spelling of its ID", async () => {
    const { acme, globex, clock } = await startPair();
    const key = await globex.register('deploy-bot');
    const from = (id: string, signer = key) =>
      acme.anyone.verify({ ...signMessage(id, signer, 'hi', clock.now()), agent_id: BOT });
    expect(await from(BOT)).toEqual({ valid: true, agent_id: BOT, status: 'active', reason: null });
    expect((await from('deploy-bot')).valid).toBe(true);
    expect((await from('deploy-bot@acme.example')).reason).toBe('agent_mismatch');
    expect((await from(BOT, PrivateKey.generate())).reason).toBe('invalid_signature');
    await globex.admin.suspend('deploy-bot', {}, { confirm: true });
    expect(await from(BOT)).toMatchObject({ valid: false, status: 'suspended', reason: 'agent_suspended' });
  });
});

describe('the lease, with no feed', () => {
  it('bounds both a found and a not-found answer', async () => {
    const { acme, globex, clock, relay } = await startRelayedPair({ feed: false });
    await globex.register('deploy-bot');
    await acme.anyone.get(BOT);
    expect(await outcome(acme.anyone.get('late@globex.example'))).toBe('agent_not_found');
    await globex.admin.revoke('deploy-bot');
    await globex.register('late');

    clock.advance(29_999);
    expect((await acme.anyone.get(BOT)).status).toBe('active');
    expect(await outcome(acme.anyone.get('late@globex.example'))).toBe('agent_not_found');
    expect(relay.count('resolve')).toBe(2);
    clock.advance(1);
    expect((await acme.anyone.get(BOT)).status).toBe('revoked');
    expect((await acme.anyone.get('late@globex.example')).status).toBe('active');
  });

  it('counts from when the question was sent, on the monotonic clock', async () => {
    const { acme, globex, clock, relay } = await startRelayedPair({ feed: false });
    await globex.register('deploy-bot');
    relay.on.resolve = ({ forward }) => forward().finally(() => clock.advance(4000));
    expect((await acme.anyone.get(BOT)).resolved.valid_until).toBe('2026-05-26T12:00:30.000Z');
    relay.on.resolve = DOWN;
    clock.step(-3_600_000);
    clock.advance(26_000);
    expect(await outcome(acme.anyone.get(BOT))).toBe('peer_unavailable');
  });

  it.each([
    ['asker', '5s', '30s'],
    ['answerer', '30s', '5s'],
  ])("is the %s's, if that is the shorter", async (_side, ours, theirs) => {
    const { acme, globex } = await startRelayedPair({ feed: false });
    await acme.restart({ lease: ours });
    await globex.restart({ lease: theirs });
    await globex.register('deploy-bot');
    expect((await acme.anyone.get(BOT)).resolved.valid_until).toBe('2026-05-26T12:00:05.000Z');
  });

  it('refuses an answer that arrives after its lease', async () => {
    const { acme, globex, clock, relay } = await startRelayedPair({ feed: false });
    // Only the partner's lease is short: a replica with one as short would lose its own too.
    await globex.restart({ lease: '1s' });
    await globex.register('deploy-bot');
    relay.on.resolve = ({ forward }) => forward().finally(() => clock.advance(1000));
    expect(await outcome(acme.anyone.get(BOT))).toBe('peer_unavailable');
  });

  it("ends at the agent's own deadline", async () => {
    const { acme, globex, clock } = await startRelayedPair({ feed: false, rotationWindow: '10s' });
    const key = await globex.register('deploy-bot');
    const unproved = globex.sign(
      'rotate',
      'deploy-bot',
      1,
      { new_public_key: PrivateKey.generate().publicKey },
      { signed_by_old_key: key },
    );
    await globex.http('POST', '/v1/registry/deploy-bot/rotate', { body: unproved });
    expect((await acme.anyone.get(BOT)).keys).toHaveLength(2);
    clock.advance(10_000);
    expect(await acme.anyone.get(BOT)).toMatchObject({ status: 'revoked', keys: [] });
  });
});

describe('failures', () => {
  it('stay distinct, and none is cached as absence', async () => {
    const { acme, globex, relay } = await startRelayedPair({ feed: false });
    await globex.register('deploy-bot');
    const ask = async (id = BOT) => {
      const { status, body } = await acme.http('GET', `/v1/registry/${id}`);
      return [status, body.code];
    };
    expect(await ask('nobody@globex.example')).toEqual([404, 'agent_not_found']);
    expect(await ask('deploy-bot@stranger.example')).toEqual([403, 'peer_not_trusted']);
    relay.on.resolve = DOWN;
    expect(await ask()).toEqual([503, 'peer_unavailable']);
    const unsigned = {
      type: 'about:blank',
      title: 'Not Found',
      status: 404,
      code: 'agent_not_found',
      detail: 'No.',
    };
    relay.on.resolve = async () => ({ status: 404, body: JSON.stringify(unsigned) });
    expect(await ask()).toEqual([503, 'peer_unavailable']);
    relay.on.resolve = async () => ({
      status: 307,
      body: '',
      headers: { location: `${globex.url}/v1/federation/resolve` },
    });
    expect(await ask()).toEqual([503, 'peer_unavailable']);
    for (const body of ['garbage', '{}', '{"message":"a.b.c"}', ' '.repeat(5_000_000)]) {
      relay.on.resolve = async () => ({ status: 200, body });
      expect(await ask()).toEqual([502, 'peer_answer_invalid']);
    }
    relay.on.resolve = undefined;
    expect(await ask()).toEqual([200, undefined]);
  });

  it('make a message invalid, and say which', async () => {
    const { acme, globex, clock, relay } = await startRelayedPair({ feed: false });
    const signed = signMessage(BOT, await globex.register('deploy-bot'), 'hi', clock.now());
    relay.on.resolve = DOWN;
    expect(await acme.anyone.verify(signed)).toMatchObject({
      valid: false,
      status: null,
      reason: 'peer_unavailable',
    });
  });

  it('of one peer delay no other, and many callers share one fetch', async () => {
    const { acme, globex, clock, relay } = await startRelayedPair({ feed: false });
    const initech = await startNode('initech.example', { clock });
    await pair(acme, initech);
    await Promise.all([globex.register('deploy-bot'), initech.register('quick')]);

    const gate = gated();
    relay.on.resolve = ({ forward }) => gate.promise.then(forward);
    const waiting = Array.from({ length: 25 }, () => acme.anyone.get(BOT));
    await expect.poll(() => relay.count('resolve')).toBe(1);
    expect((await acme.anyone.get('quick@initech.example')).status).toBe('active');
    gate.resolve();
    expect((await Promise.all(waiting)).map(({ status }) => status)).toEqual(Array(25).fill('active'));
    expect(relay.count('resolve')).toBe(1);
  });

  it('include a peer that hangs, after five seconds', async () => {
    const { acme, clock, relay } = await startRelayedPair({ feed: false });
    relay.on.resolve = HANG;
    const waiting = outcome(acme.anyone.get(BOT));
    await expect.poll(() => relay.count('resolve')).toBe(1);
    clock.advance(5000);
    expect(await waiting).toBe('peer_unavailable');
  });
});

it('works behind a path prefix, whether or not the proxy strips it', async () => {
  const acme = await startNode('acme.example');
  const relay = await startRelay(() => globex.url);
  const globex = await startNode('globex.example', { clock: acme.clock, url: `${relay.url}/registry/` });
  await pair(acme, globex);
  await globex.register('deploy-bot');
  expect(globex.anchor.url).toBe(`${relay.url}/registry`);
  expect((await acme.anyone.get(BOT)).status).toBe('active');
});
