import { once } from 'node:events';
import { connect } from 'node:net';
import express from 'express';
import { describe, expect, it, onTestFinished } from 'vitest';
import { PrivateKey, requireAgent } from '../../src/client/index.js';
import { hire } from '../delegation/cast.js';
import { following, outcome, startPair } from '../support/nodes.js';
import { DOWN, HANG, startRelay } from '../support/relay.js';
import { AUDIENCE, guarded, headersOf } from './doors.js';

/** A stream that Globex's agent holds open at Acme, under a grant. */
async function streaming(options = {}, terms = (_now: number) => ({}), interceptors = {}) {
  const { acme, globex, clock } = await startPair({ lease: '3s' });
  await acme.admin.peers.update(globex.org, { trust_claims: false });
  await following(acme, globex);
  const bot = await hire(globex, 'bot');
  const grant = await acme.admin.grants.add({
    to: '*@globex.example',
    capabilities: ['feed:read'],
    ...terms(clock.now()),
  });
  const relay = await startRelay(() => acme.url);
  Object.assign(relay.on, interceptors);
  const guard = requireAgent({
    url: relay.url,
    audience: AUDIENCE,
    capability: 'feed:read',
    clock,
    ...options,
  });
  const served = [];
  const server = express()
    .get('/', guard, (request, response) => {
      served.push({ signal: request.agent.signal, response });
      response.write('first');
    })
    .listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(async () => {
    server.close().closeAllConnections();
    await guard.close();
  });
  const open = async (agent) => {
    const { body } = await fetch(`http://127.0.0.1:${server.address().port}/`, {
      headers: await headersOf(agent),
    });
    const { signal, response } = served.at(-1);
    return {
      state: () => [signal.aborted, response.destroyed],
      read: () => new Response(body).text().catch(() => 'cut'),
      response,
    };
  };
  return { acme, globex, clock, grant, relay, bot, server, served, open, stream: await open(bot) };
}

describe('requireAgent ends an open response', () => {
  const confirm = true;
  it.each([
    ['a revocation', ({ globex }) => globex.admin.revoke('bot', {}, { confirm })],
    ['a suspension', ({ globex }) => globex.admin.suspend('bot', {}, { confirm })],
    [
      'a recovery',
      ({ globex }) => globex.admin.recover('bot', {}, { newKey: PrivateKey.generate(), confirm }),
    ],
    ['a suspension here', ({ acme }) => acme.admin.suspend('bot@globex.example', {}, { confirm })],
    ["its grant's removal", ({ acme, grant }) => acme.admin.grants.remove(grant.grant_id, { confirm })],
  ])('before %s is confirmed', async (_event, change) => {
    const world = await streaming();
    expect(world.stream.state()).toEqual([false, false]);
    await change(world);
    expect([world.stream.state(), await world.stream.read()]).toEqual([[true, true], 'cut']);
  });

  it('when its lease runs out, and not before', async () => {
    const { clock, relay, stream } = await streaming();
    relay.on['*'] = HANG;
    relay.cut();
    clock.advance(2999);
    expect(stream.state()).toEqual([false, false]);
    clock.advance(1);
    expect(stream.state()).toEqual([true, true]);
  });

  it.each([
    ['expires', (now) => ({ until: now + 900 })],
    [
      'has a condition that time makes false',
      (now) => ({ when: `now < timestamp('${new Date(now + 900).toISOString()}')` }),
    ],
  ])('when its grant %s', async (_event, terms) => {
    const { clock, stream } = await streaming({}, terms);
    clock.advance(1000);
    await expect.poll(stream.state).toEqual([true, true]);
  });

  it('at the moment when its grant expires, though its node does not answer', async () => {
    const { clock, relay, stream } = await streaming({}, (now) => ({ until: now + 900 }));
    Object.assign(relay.on, { facts: HANG, batch: HANG });
    clock.advance(899);
    expect(stream.state()).toEqual([false, false]);
    clock.advance(1);
    expect(stream.state()).toEqual([true, true]);
  });

  it('but leaves it alone through changes that take nothing from its caller', async () => {
    const { acme, globex, open, stream } = await streaming();
    const other = await open(await hire(globex, 'other'));
    await globex.admin.update('bot', { tags: ['new'] });
    await acme.admin.grants.add({ to: '*@globex.example', capabilities: ['feed:write'] });
    await acme.admin.peers.update(globex.org, { share: ['deploy:*'] });
    await following(acme, globex);
    await acme.admin.suspend('other@globex.example', {}, { confirm });
    expect([other.state(), stream.state()]).toEqual([
      [true, true],
      [false, false],
    ]);
    stream.response.end(' last');
    expect(await stream.read()).toBe('first last');
  });

  it.each([
    ['here', ({ acme }) => acme.admin.suspend('bot@globex.example', {}, { confirm })],
    ['at home', ({ globex }) => globex.admin.revoke('bot', {}, { confirm })],
  ])('before a change %s is confirmed, even if no poll of its feed gets through', async (_where, change) => {
    const world = await streaming({}, undefined, { feed: DOWN });
    const confirmed = change(world).then(world.stream.state, world.stream.state);
    // Nothing tells the guard, so the confirmation has to wait until time has passed.
    await expect.poll(async () => (await world.acme.anyone.get(world.bot.id)).can_act).toBe(false);
    await following(world.acme, world.globex);
    let state: boolean[] | undefined;
    void confirmed.then((seen) => (state = seen));
    await expect.poll(() => state ?? void world.clock.advance(250), { timeout: 20_000 }).toBeDefined();
    expect(state).toEqual([true, true]);
  });

  it('but not for one failed request to its node', async () => {
    const { acme, clock, relay, stream } = await streaming();
    relay.on.batch = (passing) => {
      relay.on.batch = undefined;
      return DOWN(passing);
    };
    const before = relay.count('batch');
    await acme.admin.peers.update('globex.example', { share: ['deploy:*'] });
    await expect.poll(() => relay.count('batch')).toBe(before + 1);
    const asked = () => {
      clock.advance(10);
      return relay.count('batch');
    };
    await expect.poll(asked, { timeout: 20_000 }).toBe(before + 2);
    expect(stream.state()).toEqual([false, false]);
  });

  it('and forgets pipelined calls whose connection has gone', async () => {
    const { globex, bot, server, served, stream } = await streaming();
    const socket = connect(server.address().port, '127.0.0.1');
    for (let call = 0; call < 15; call += 1)
      socket.write(
        `GET / HTTP/1.1\r\nhost: a\r\nauthorization: ${(await headersOf(bot)).authorization}\r\n\r\n`,
      );
    await expect.poll(() => served.length).toBe(16);
    const closed = once(served[1].response.req.socket, 'close').catch(() => {});
    socket.destroy();
    await closed;
    await globex.admin.revoke('bot', {}, { confirm });
    expect([stream.state(), served.filter(({ signal }) => signal.aborted).length]).toEqual([[true, true], 1]);
  });

  it('unless told not to, and then only the signal says so', async () => {
    const { globex, stream } = await streaming({ keepOpen: true });
    await globex.admin.revoke('bot', {}, { confirm });
    expect(stream.state()).toEqual([true, false]);
  });
});

it("counts a guard's decisions outside the log, for a partner's agent too, and none for a stranger", async () => {
  const { acme, globex, clock } = await startPair();
  const [bot, idle] = [await hire(globex, 'bot'), await hire(acme, 'idle')];
  const { call, guard } = await guarded(acme, { capability: (request) => request.query.for });
  const { length } = await acme.entries();
  for (const wanted of ['deploy:a', 'deploy:a', 'files:wipe'])
    await call(await headersOf(bot), `for=${wanted}`);
  await call(await headersOf({ ...idle, key: PrivateKey.generate() }), 'for=deploy:a');
  const first = new Date(clock.now()).toISOString();
  clock.advance(5000);
  await expect.poll(async () => (await acme.anyone.activity(bot.id)).activity).toHaveLength(2);
  await call(await headersOf(bot), 'for=deploy:a');
  await guard.close();
  expect((await acme.anyone.activity(bot.id)).activity).toEqual([
    { capability: 'deploy:a', verdict: 'allowed', count: 3, last_at: new Date(clock.now()).toISOString() },
    { capability: 'files:wipe', verdict: 'refused', count: 1, last_at: first },
  ]);
  expect([await acme.anyone.activity('idle'), await outcome(acme.anyone.activity('nobody'))]).toEqual([
    { agent_id: 'idle', activity: [] },
    'agent_not_found',
  ]);
  const counts = [{ agent_id: 'nobody', capability: 'a', verdict: 'allowed', count: 1, last_at: first }];
  expect((await acme.http('POST', '/v1/gateway/activity', { body: { counts } })).body).toEqual({ taken: 0 });
  expect(await acme.entries()).toHaveLength(length);
});
