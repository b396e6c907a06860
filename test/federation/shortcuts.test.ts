/** What is kept for speed must never outlive what it was made from. */
import { expect, it, onTestFinished, vi } from 'vitest';
import * as ed25519 from '../../src/core/crypto/ed25519.js';
import { LIMITS } from '../../src/core/limits.js';
import { PrivateKey, signMessage } from '../../src/index.js';
import { SignaturePool } from '../../src/registry/signature-pool.js';
import { startNode, startPair } from '../support/nodes.js';
import { gated, startRelayedPair } from '../support/relay.js';
import { BOT, statusAt } from './scenes.js';

vi.mock('../../src/core/crypto/ed25519.js', async (original) => {
  const real = await original<typeof ed25519>();
  return { ...real, verifyOnPool: vi.fn(real.verifyOnPool) };
});

it('gives the same local agent by lookup as by list, after each thing that changes it', async () => {
  const node = await startNode('acme.example', { staleAfter: '5s' });
  const { admin, anyone, clock } = node;
  const [key, newKey] = [await node.register('bot'), PrivateKey.generate()];
  const steps = [
    () => anyone.heartbeat('bot', { key }),
    () => clock.step(5000),
    () => anyone.heartbeat('bot', { key }),
    () => admin.update('bot', { metadata: { description: 'é "€"' } }),
    () => admin.suspend('bot', { until: clock.now() + 1000 }),
    () => clock.step(1000),
    () => anyone.rotate('bot', {}, { key, newKey }),
    () => clock.step(LIMITS.rotationWindowMs),
    () => admin.revoke('bot'),
  ];
  let before = await anyone.get('bot');
  for (const step of steps) {
    await step();
    const [first, again] = [await anyone.get('bot'), await anyone.get('bot')];
    expect(first, String(step)).not.toEqual(before);
    expect([first, again]).toEqual(Array(2).fill((await anyone.list()).agents[0]));
    before = first;
  }
});

it("dates a partner's cached agent by the wall clock as it now is, and ends it with the lease", async () => {
  const { clock, acme, globex } = await startRelayedPair({ feed: false });
  await globex.register('deploy-bot');
  const { resolved, ...agent } = await acme.anyone.get(BOT);
  expect(await acme.anyone.get(BOT)).toEqual({ ...agent, resolved: { ...resolved, cache: 'hit' } });
  clock.step(-10_000);
  const stepped = (await acme.anyone.get(BOT)).resolved;
  expect(Date.parse(resolved.valid_until) - Date.parse(stepped.valid_until)).toBe(10_000);
  clock.advance(30_000);
  expect((await acme.anyone.get(BOT)).resolved.cache).toBe('miss');
});

it.each([
  ['revoked', 'agent_revoked', (node) => node.admin.revoke('deploy-bot', {}, { confirm: true })],
  [
    'recovered',
    'invalid_signature',
    (node) => node.admin.recover('deploy-bot', {}, { newKey: PrivateKey.generate(), confirm: true }),
  ],
])(
  'refuses a message whose agent is %s while its signature is on the thread pool',
  async (_name, reason, change) => {
    const { clock, acme, globex } = await startPair();
    const signed = signMessage(BOT, await globex.register('deploy-bot'), 'hi', clock.now());
    expect([await statusAt(acme), (await acme.anyone.verify(signed)).valid]).toEqual(['active', true]);

    const [pool, checking] = [gated(), vi.mocked(ed25519.verifyOnPool).mockClear()];
    checking.mockImplementation(() => pool.promise.then(() => true));
    onTestFinished(() => checking.mockReset());
    const verdicts = Promise.all([acme, globex].map((node) => node.anyone.verify(signed)));
    await expect.poll(() => checking.mock.calls.length).toBe(2);
    checking.mockReset();
    await change(globex);
    pool.resolve();
    expect(await verdicts).toMatchObject(Array(2).fill({ valid: false, reason }));
  },
);

it('checks signatures alike on the pool and past its backlog', async () => {
  const key = PrivateKey.generate();
  const signature = ed25519.formatSignature(key.sign('yes'));
  const texts = Array.from({ length: 2 * LIMITS.pooledChecks }, (_, turn) => (turn % 3 ? 'yes' : 'no'));
  const pool = new SignaturePool();
  const verdicts = await Promise.all(texts.map((text) => pool.verify(key.publicKey, text, signature)));
  expect(verdicts).toEqual(texts.map((text) => text === 'yes'));
});
