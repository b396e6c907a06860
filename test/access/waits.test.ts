/** Whatever a request waits for, its answer is true when it is sent. */
import { once } from 'node:events';
import { request } from 'node:http';
import { describe, expect, it } from 'vitest';
import { OPERATIONS, type Operation } from '../../src/core/api/operations.js';
import { hire } from '../delegation/cast.js';
import { outcome, startNode, startPair } from '../support/nodes.js';
import { DOWN, gated, HANG, startRelayedPair } from '../support/relay.js';
import { guarded, headersOf } from './doors.js';

/** Holds back the first reply to `op`, once the node has made it. */
function holdBack(relay, op: string) {
  const [made, released] = [gated(), gated()];
  let isHeld = false;
  relay.on[op] = async ({ forward }) => {
    const reply = await forward();
    if (isHeld) return reply;
    isHeld = true;
    made.resolve();
    await released.promise;
    return reply;
  };
  return { made: made.promise, release: released.resolve };
}

describe('a guard', () => {
  it.each([
    ['after its lease', 2100],
    ['within its lease', 0],
  ])('refuses on facts that a revocation overtook, %s', async (_when, ms) => {
    const node = await startNode('acme.example', { lease: '2s' });
    const bot = await hire(node, 'bot');
    const { call, relay } = await guarded(node);
    const facts = holdBack(relay, 'facts');
    const answer = call(await headersOf(bot));
    await facts.made;
    // A confirmation would wait for the lease that came with those facts.
    await node.admin.revoke('bot');
    node.clock.advance(ms);
    facts.release();
    expect(await answer).toBe('403 agent_cannot_act');
  });

  it('with no feed uses facts only within their lease', async () => {
    const node = await startNode('acme.example', { lease: '2s' });
    const bot = await hire(node, 'bot');
    const { call, relay } = await guarded(node);
    relay.on.feed = DOWN;
    expect(await call(await headersOf(bot))).toBe('200 bot');
    const facts = holdBack(relay, 'facts');
    const answer = call(await headersOf(bot));
    await facts.made;
    await node.admin.revoke('bot');
    node.clock.advance(2000);
    facts.release();
    expect(await answer).toBe('403 agent_cannot_act');
  });

  it.each([true, false])(
    'looks again after a slow constraint (feed: %s), and evaluates it once',
    async (feed) => {
      const node = await startNode();
      const [planner, builder] = [await hire(node, 'planner'), await hire(node, 'builder')];
      const token = await planner.issue(builder, { scope: { constraints: ['office-hours'] } });
      let [evaluations, meanwhile] = [0, async () => {}];
      const constraint = async () => {
        evaluations += 1;
        await meanwhile();
        return true;
      };
      const { call, relay } = await guarded(node, { constraint });
      if (!feed) relay.on.feed = DOWN;
      expect([await call(await headersOf(builder, token)), evaluations]).toEqual(['200 builder', 1]);
      meanwhile = () => node.admin.revoke('planner', {}, { confirm: feed });
      expect(await call(await headersOf(builder, token))).toBe('403 agent_revoked');
    },
  );

  it('that has slept through its lease asks again', async () => {
    const node = await startNode('acme.example', { lease: '2s' });
    const bot = await hire(node, 'bot');
    const { call, relay } = await guarded(node);
    expect(await call(await headersOf(bot))).toBe('200 bot');
    Object.assign(relay.on, { feed: HANG, facts: DOWN });
    expect(await call(await headersOf(bot))).toBe('200 bot');
    node.clock.step(2000);
    expect(await call(await headersOf(bot))).toBe('503 unavailable');
  });
});

describe('a node', () => {
  it("that has slept through a partner's lease fails closed, even if the clock is then put back", async () => {
    const { acme, globex, clock, relay } = await startRelayedPair({ feed: false, lease: '2s' });
    await globex.register('bot');
    await acme.admin.get('bot@globex.example');
    relay.on['*'] = DOWN;
    clock.step(1900);
    expect(await outcome(acme.admin.get('bot@globex.example'))).toBe('ok');
    clock.step(100);
    expect(await outcome(acme.admin.get('bot@globex.example'))).toBe('peer_unavailable');
    clock.step(-2000);
    expect(await outcome(acme.admin.get('bot@globex.example'))).toBe('peer_unavailable');
  });

  it.each(['acme', 'globex'])(
    'leaves out of an ARD search an agent of %s that is revoked while a reply waits',
    async (home) => {
      const world = await startRelayedPair();
      const { acme, relay } = world;
      for (const id of ['gone', 'kept']) await world[home].register(id, { tags: ['quick'] });
      const slow = holdBack(relay, 'search');
      const found = acme.http('POST', '/ard/search', { body: { query: { text: 'quick slow' } } });
      await slow.made;
      // A whole search of its own, by when the first has read this node's agents.
      await acme.admin.list({ org: '*', q: 'quick' });
      await world[home].admin.revoke('gone', {}, { confirm: true });
      slow.release();
      expect((await found).body.results.map(({ displayName }) => displayName)).toEqual(['kept']);
    },
  );

  it('refuses a search whose token is revoked while a partner is slow', async () => {
    const { acme, relay } = await startRelayedPair({ reads: 'token' });
    const { token } = await acme.admin.tokens.create('audit', 'reader');
    const slow = holdBack(relay, 'search');
    const found = outcome(acme.client({ token }).list({ org: '*' }));
    await slow.made;
    await acme.admin.tokens.revoke('audit');
    slow.release();
    expect(await found).toBe('invalid_token');
  });

  it('refuses, on every route, a body that comes after its token was revoked', async () => {
    const { acme } = await startPair({ reads: 'token' });
    const { token } = await acme.admin.tokens.create('leaked', 'admin');
    const routes = Object.values<Operation>(OPERATIONS)
      .filter(({ body, authorization }) => body && authorization !== 'ignored')
      // A route that only a person may call refuses a token before it reads the body.
      .filter(({ access, roles }) => access !== 'person' || roles?.includes('admin'))
      .map(({ route }) => route.replace('PATCH|', '').replace('{id}', 'bot'))
      .concat('POST /ard/search', 'POST /mcp');
    const begin = async (route: string) => {
      const [method, path] = route.split(' ');
      const headers = { authorization: `Bearer ${token}`, expect: '100-continue', 'content-length': 2 };
      const call = request(acme.url + path, { method, headers, agent: false });
      await once(call, 'continue');
      return async () => {
        const [response] = await once(call.end('{}'), 'response');
        return [route, JSON.parse(Buffer.concat(await response.toArray()).toString()).code];
      };
    };
    const begun = await Promise.all(routes.map(begin));
    await acme.admin.tokens.revoke('leaked');
    expect(await Promise.all(begun.map((finish) => finish()))).toEqual(
      routes.map((route) => [route, 'invalid_token']),
    );
  });
});

describe('a revocation', () => {
  /** Acme's agent holds tasks from Globex, which takes for ever to move one. */
  async function busy() {
    const { acme, globex, clock, relay } = await startRelayedPair({ lease: '2s' });
    const [planner, worker] = [await hire(globex, 'planner'), await hire(acme, 'worker')];
    await hire(acme, 'spare');
    for (const turn of [1, 2, 3]) await planner.issue(worker, { task: { turn } });
    const moving = holdBack(relay, 'delegation-act');
    return { acme, globex, clock, moving };
  }

  it('is reported and confirmed while its tasks are still moving', async () => {
    const { acme, clock, moving } = await busy();
    const steps = [];
    const revoked = acme.admin.revoke(
      'worker',
      {},
      { confirm: true, onProgress: (step) => steps.push(step) },
    );
    await moving.made;
    await expect
      .poll(() => steps)
      .toMatchObject([{ committed: { status: 'revoked' } }, { partner: { state: 'acknowledged' } }]);
    clock.advance(1000);
    expect(await revoked).toMatchObject({ pending_tasks_reassigned: 0, pending_tasks_deferred: 3 });

    moving.release();
    const again = () => acme.admin.revoke('worker', {}, { confirm: true });
    await expect
      .poll(again)
      .toMatchObject({ pending_tasks_reassigned: 3, partners: [{ org: 'globex.example' }] });
  });

  it('can be confirmed again, by those who could make it or by any reader, and logs nothing more', async () => {
    const { acme, globex } = await startPair();
    await Promise.all(['bot', 'other'].map((id) => acme.register(id)));
    await globex.admin.get('bot@acme.example');
    await acme.admin.revoke('bot');
    await acme.admin.suspend('other');
    const { length } = await acme.entries();
    const partners = [{ org: 'globex.example', state: 'acknowledged' }];
    expect(await acme.anyone.confirm()).toEqual({ log_size: length, partners });
    expect(await acme.admin.revoke('bot', {}, { confirm: true })).toMatchObject({
      status: 'revoked',
      partners,
    });
    expect(await acme.admin.suspend('other', {}, { confirm: true })).toMatchObject({
      status: 'suspended',
      partners,
    });

    expect(await outcome(acme.admin.revoke('bot'))).toBe('invalid_transition');
    expect(await outcome(acme.admin.suspend('bot', {}, { confirm: true }))).toBe('invalid_transition');
    expect(await outcome(acme.anyone.revoke('bot', {}, { confirm: true }))).toBe('unauthorized');
    expect(await acme.entries()).toHaveLength(length);
  });
});
