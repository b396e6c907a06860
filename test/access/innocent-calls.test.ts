/** A call is cut only when its own right ends, or its lease does. */
import { describe, expect, it } from 'vitest';
import { keyIdOf } from '../../src/core/crypto/public-key.js';
import { rollOver } from '../../src/core/federation/identity.js';
import { LIMITS } from '../../src/core/limits.js';
import { SharedRights } from '../../src/enforce/shared-rights.js';
import { hire } from '../delegation/cast.js';
import { identityOf, inTime, rootKeyOf, signingKeyOf } from '../federation/scenes.js';
import { startGuard } from '../guard/harness.js';
import { callerAt, startService, tokenFor } from '../guard/scene.js';
import { following, startNode, startPair, type TestNode } from '../support/nodes.js';
import { DOWN, gated, HANG, startRelay, startRelayedPair } from '../support/relay.js';

const confirm = true;

async function rotateKey(node: TestNode, isCompromised = false) {
  const compromised = isCompromised ? [keyIdOf((await signingKeyOf(node)).publicKey)] : [];
  const signingKey = node.folder.keys.createSigningKey().publicKey;
  await node.admin.updateIdentity(
    rollOver(await identityOf(node), rootKeyOf(node), { signingKey, compromised }),
  );
}

/** Agents of Globex, each with a stream open through a guard at Acme. */
async function streaming(count: number) {
  const { acme, globex, clock } = await startPair({ rateLimit: 0 });
  await following(acme, globex);
  const grant = await acme.admin.grants.add({ to: '*@globex.example', capabilities: ['feed:read'] });
  const relay = await startRelay(() => acme.url);
  const service = await startService();
  const guard = await startGuard(acme, service.url, { node: { url: relay.url }, capability: 'feed:read' });
  const open = async (_: unknown, index: number) => {
    const caller = callerAt(guard.url, await tokenFor(await hire(globex, `bot-${index}`), acme, guard.url));
    // Kept, since a response that is collected closes its connection.
    return { ...caller, ...(await caller.stream()) };
  };
  const callers = await Promise.all(Array.from({ length: count }, open));
  const cuts = () => guard.lines.filter(({ verdict }) => verdict === 'cut').map(({ agent }) => agent);
  /** Once this is confirmed, the guard has judged all its calls on everything that came before. */
  const stop = async (id: string) => {
    let isDone = false;
    const stopped = acme.admin
      .suspend(`${id}@globex.example`, {}, { confirm })
      .finally(() => (isDone = true));
    await inTime(clock, () => isDone, 5).toBe(true);
    return stopped;
  };
  return { acme, globex, clock, grant, relay, service, callers, cuts, stop };
}

it('keeps many streams through changes that narrow nothing, and reads their callers again in batches', async () => {
  const count = LIMITS.factsBatch + 20;
  const { acme, globex, relay, service, cuts, stop } = await streaming(count);
  const changes = [
    () => acme.admin.grants.add({ to: '*@globex.example', capabilities: ['other:thing'] }),
    () => acme.admin.peers.update(globex.org, { publish: false }),
    () => rotateKey(acme),
    () => rotateKey(globex),
    () => acme.restart(),
    () => globex.restart(),
  ];
  const singles = relay.count('facts');
  for (const [index, change] of changes.entries()) {
    await change();
    expect((await stop(`bot-${index}`)).gateways).toBe('acknowledged');
    expect(cuts()).toEqual(Array.from({ length: index + 1 }, (_, at) => `bot-${at}@globex.example`));
  }
  await expect.poll(() => service.open.size).toBe(count - changes.length);
  expect(relay.count('facts') - singles).toBe(0);
  expect(relay.count('batch')).toBeLessThan(count / 2);
});

it('reads nobody again for a new owner, and one caller by the route that a busy node serves first', async () => {
  const { acme, relay, stop, cuts } = await streaming(3);
  const singles = relay.count('facts');
  await acme.admin.owners.add({ id: 'new-team', type: 'team', capabilities: [] });
  await stop('bot-0');
  expect([cuts().length, relay.count('facts') - singles, relay.count('batch')]).toEqual([1, 0, 1]);
});

it("lets no new call in on a retired key's token, and cuts its streams once any key is compromised", async () => {
  const { acme, callers, cuts, stop } = await streaming(2);
  await rotateKey(acme);
  await stop('bot-0');
  expect([await callers[1].status('/'), cuts().length]).toEqual([401, 1]);
  await rotateKey(acme, true);
  expect(await callers[1].ended).toBe('broken');
});

it('ends a call with its own grant and not with another, though it cannot ask the node then', async () => {
  const { acme, clock, grant, relay, cuts, stop } = await streaming(4);
  const began = clock.monotonic();
  const give = (to: string, capability: string, ms: number) => {
    const until = new Date(clock.now() + ms).toISOString();
    return acme.admin.grants.add({ to: `${to}@globex.example`, capabilities: [capability], until });
  };
  await give('*', 'other:thing', 8000);
  await give('bot-1', 'feed:read', 8000);
  await give('bot-2', 'feed:read', 12_000);
  await acme.admin.grants.add({ to: 'bot-3@globex.example', capabilities: ['feed:read'] });
  await acme.admin.grants.remove(grant.grant_id);
  await stop('bot-0');
  Object.assign(relay.on, { facts: DOWN, batch: DOWN });
  const cutsAfter = async (ms: number) => {
    await inTime(clock, () => clock.monotonic() - began, 400).toBeGreaterThan(ms);
    return cuts().map((id) => id.split('@')[0]);
  };
  expect(await cutsAfter(6000)).toEqual(['bot-0']);
  expect(await cutsAfter(11_000)).toEqual(['bot-0', 'bot-1']);
  expect(await cutsAfter(15_000)).toEqual(['bot-0', 'bot-1', 'bot-2']);
});

it("keeps a call for its whole lease where no feed covers it, past another grant's end", async () => {
  const { acme, globex, clock } = await startRelayedPair({ feed: false });
  const [to, until] = ['*@globex.example', new Date(clock.now() + 3000).toISOString()];
  await acme.admin.grants.add({ to, capabilities: ['feed:read'] });
  await acme.admin.grants.add({ to, capabilities: ['other:thing'], until });
  const relay = await startRelay(() => acme.url);
  const service = await startService();
  const guard = await startGuard(acme, service.url, { node: { url: relay.url }, capability: 'feed:read' });
  const stream = await callerAt(
    guard.url,
    await tokenFor(await hire(globex, 'bot'), acme, guard.url),
  ).stream();
  relay.on['*'] = DOWN;
  clock.advance(29_000);
  expect(guard.lines.flatMap(({ verdict }) => verdict ?? [])).toEqual(['allowed']);
  clock.advance(1000);
  expect(await stream.ended).toBe('broken');
});

it('gives up a poll that was lost, while another can still renew the lease', async () => {
  const { acme, clock, relay, cuts, stop } = await streaming(2);
  let lostPoll: { wait_ms: number } | undefined;
  relay.on.feed = (passing) => {
    relay.on.feed = undefined;
    lostPoll = JSON.parse(passing.body);
    return HANG(passing);
  };
  await acme.register('news');
  await expect.poll(() => lostPoll).toBeDefined();
  const polls = relay.count('feed');
  clock.advance(lostPoll.wait_ms + LIMITS.peerRequestMs);
  await inTime(clock, () => relay.count('feed'), 2).toBeGreaterThan(polls);
  expect([(await stop('bot-0')).gateways, cuts()]).toEqual(['acknowledged', ['bot-0@globex.example']]);
});

it('leaves out of a batch the large parts of an agent that no decision reads', async () => {
  const node = await startNode('acme.example');
  await node.register('wordy', { tags: Array.from({ length: 200 }, (_, at) => `${at}`.padStart(200, '-')) });
  const reply = await fetch(`${node.url}/v1/gateway/facts/batch`, {
    method: 'POST',
    headers: { authorization: `Bearer ${node.token}`, 'content-type': 'application/json' },
    body: JSON.stringify({ callers: Array(LIMITS.factsBatch).fill({ agent_id: 'wordy' }) }),
  });
  const text = await reply.text();
  expect(JSON.parse(text).answers).toHaveLength(LIMITS.factsBatch);
  expect(text.length).toBeLessThan(LIMITS.factsBatchBytes);
});

describe('while it cannot read its callers again', () => {
  async function behind(interceptor) {
    const world = await streaming(3);
    Object.assign(world.relay.on, { facts: interceptor, batch: interceptor });
    let isConfirmed = false;
    const removed = world.acme.admin.grants
      .remove(world.grant.grant_id, { confirm })
      .finally(() => (isConfirmed = true));
    await expect.poll(() => world.relay.count('batch')).toBeGreaterThan(0);
    return { ...world, removed, isConfirmed: () => isConfirmed };
  }

  it('a guard goes on polling, and acknowledges nothing until it has cut', async () => {
    const release = gated();
    const { clock, relay, cuts, removed, isConfirmed } = await behind(({ forward }) =>
      release.promise.then(forward),
    );
    const polls = relay.count('feed');
    await inTime(clock, () => relay.count('feed'), 20).toBeGreaterThan(polls + 2);
    expect([isConfirmed(), cuts()]).toEqual([false, []]);
    release.resolve();
    expect([(await removed).gateways, cuts().length]).toEqual(['acknowledged', 3]);
  });

  it('it cuts at the end of their old lease, before any confirmation', async () => {
    const { clock, cuts, isConfirmed } = await behind(DOWN);
    const began = clock.monotonic();
    await inTime(clock, () => clock.monotonic() - began, 500).toBeGreaterThan(10_000);
    expect(cuts()).toEqual([]);
    await inTime(clock, isConfirmed, 500).toBe(true);
    expect([cuts().length, clock.monotonic() - began < 35_000]).toEqual([3, true]);
  });
});

it('keeps one copy of a right that many callers have, and never takes one for another', () => {
  const shared = new SharedRights();
  const right = { capability: 'a', source: 'grant', grant_id: 'grt_1', when: 'true' };
  const [first] = shared.share([{ ...right }]);
  expect(shared.share([{ ...right }])[0]).toBe(first);
  const others = [
    { when: 'false' },
    { when: undefined },
    { until: '2030-01-01T00:00:00Z' },
    { grant_id: 'grt_2' },
  ];
  const variants = others.map((change) => ({ ...right, ...change }));
  expect(shared.share(variants)).toEqual(variants);
});
