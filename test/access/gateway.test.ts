import { SignJWT } from 'jose';
import { describe, expect, it } from 'vitest';
import { PrivateKey, signJwt } from '../../src/client/index.js';
import { hire } from '../delegation/cast.js';
import { inTime } from '../federation/scenes.js';
import { startPair } from '../support/nodes.js';
import { DOWN, HANG, startRelayedPair } from '../support/relay.js';

import { AUDIENCE, checked, guarded, headersOf } from './doors.js';

describe.each([
  ['/v1/gateway/check', checked],
  ['requireAgent', guarded],
])('%s', (_name, start) => {
  async function world() {
    const { acme, globex, clock } = await startPair();
    const [planner, builder, thief] = await Promise.all([
      hire(acme, 'planner'),
      hire(globex, 'builder'),
      hire(globex, 'thief'),
    ]);
    return { acme, globex, clock, planner, builder, thief, ...(await start(acme)) };
  }

  it('lets in an agent that holds the capability, once for each JWT', async () => {
    const { acme, planner, builder, call } = await world();
    expect(await call(await headersOf(planner))).toBe('200 planner');
    const headers = await headersOf(builder);
    expect((await Promise.all([call(headers), call(headers)])).sort()).toEqual([
      '200 builder@globex.example',
      '401 replayed',
    ]);
    expect(await call(await headersOf(await hire(acme, 'reader', ['deploy:production'])))).toBe(
      '403 no_right',
    );
  });

  it('does not take a JWT again in the fraction of a second after it has expired', async () => {
    const { planner, clock, call } = await world();
    const claims = {
      iss: 'planner',
      sub: 'planner',
      aud: AUDIENCE,
      exp: clock.now() / 1000 + 0.2,
      jti: crypto.randomUUID(),
    };
    const headers = {
      authorization: `Bearer ${await new SignJWT(claims).setProtectedHeader({ alg: 'EdDSA' }).sign(planner.key.toKeyObject())}`,
    };
    expect(await call(headers)).toBe('200 planner');
    clock.step(500);
    expect(await call(headers)).toBe('401 invalid_token');
  });

  it('does not take a JWT again after the clock has stepped an hour forward and back', async () => {
    const { planner, clock, call } = await world();
    const headers = await headersOf(planner);
    expect(await call(headers)).toBe('200 planner');
    clock.step(3_600_000);
    for (let second = 0; second < 5; second++) {
      clock.advance(1000);
      expect(await call(await headersOf(planner))).toBe('200 planner');
    }
    clock.step(-3_600_000);
    expect(await call(headers)).toBe('401 replayed');
  });

  it('refuses a JWT that proves nothing', async () => {
    const { planner, clock, call } = await world();
    const now = clock.now() / 1000;
    const jwt = async (claims, key = planner.key) => {
      const payload = {
        iss: 'planner',
        sub: 'planner',
        aud: AUDIENCE,
        iat: now,
        exp: now + 60,
        jti: crypto.randomUUID(),
        ...claims,
      };
      return call({
        authorization: `Bearer ${await new SignJWT(payload).setProtectedHeader({ alg: 'EdDSA' }).sign(key.toKeyObject())}`,
      });
    };
    expect(await jwt({})).toBe('200 planner');
    const bad = [
      { aud: 'other' },
      { sub: 'other' },
      { exp: now + 61 },
      { exp: now },
      { exp: undefined },
      { jti: undefined },
      { iss: 'ghost', sub: 'ghost' },
      { iss: '!', sub: '!' },
      { iss: 'builder', sub: 'builder' },
    ];
    const refusals = await Promise.all([
      ...bad.map((claims) => jwt(claims)),
      jwt({}, PrivateKey.generate()),
      call({}),
      call({ authorization: `Bearer ${planner.node.token}` }),
    ]);
    expect(new Set(refusals)).toEqual(new Set(['401 invalid_token']));
    expect(await jwt({ iat: now + 3600, exp: now + 3660 })).toBe('401 clock_skew');
    expect(await jwt({ iss: 'x@stranger.example', sub: 'x@stranger.example' })).toBe('401 invalid_token');
  });

  it('holds a call to its token: its subject, resources and constraints', async () => {
    const { planner, builder, thief, call } = await world();
    const token = await planner.issue(builder, { scope: { resources: ['repo:app'] } });
    expect(await call(await headersOf(builder, token), 'resource=repo:app')).toBe(
      '200 builder@globex.example',
    );
    expect(await call(await headersOf(thief, token), 'resource=repo:app')).toBe('403 wrong_subject');
    expect(await call(await headersOf(builder, token), 'resource=repo:app-evil')).toBe(
      '403 resource_not_allowed',
    );
    expect(await call(await headersOf(builder, token))).toBe('403 resource_not_allowed');
    expect(
      await call(await headersOf(builder, await planner.issue(builder, { actions: ['deploy:production'] }))),
    ).toBe('403 action_not_allowed');
    expect(
      await call(
        await headersOf(builder, await planner.issue(builder, { scope: { constraints: ['weekday'] } })),
      ),
    ).toBe('403 constraint_not_met');
  });

  it('refuses the very next call after a confirmed revocation, at home or at a partner', async () => {
    const { acme, globex, planner, builder, thief, call } = await world();
    const token = await planner.issue(thief);
    const calls = async () => [
      await call(await headersOf(builder)),
      await call(await headersOf(thief, token)),
      await call(await headersOf(planner)),
    ];
    expect((await calls()).map((result) => result.slice(0, 3))).toEqual(['200', '200', '200']);
    expect((await globex.admin.revoke('builder', {}, { confirm: true })).partners).toEqual([
      { org: acme.org, state: 'acknowledged' },
    ]);
    await acme.admin.delegations.revoke(token.token_id, undefined, { confirm: true });
    expect(await calls()).toEqual(['403 agent_cannot_act', '403 token_revoked', '200 planner']);
    await acme.admin.suspend('planner', {}, { confirm: true });
    expect(await call(await headersOf(planner))).toBe('403 agent_cannot_act');
  });
});

it('refuses a forged JWT in the same words, whether or not its agent exists', async () => {
  const { acme } = await startPair();
  await hire(acme, 'planner');
  const refusal = async (alg, iss) => {
    const parts = [{ alg }, { iss, sub: iss }].map((part) =>
      Buffer.from(JSON.stringify(part)).toString('base64url'),
    );
    return (await acme.http('GET', '/v1/gateway/check?audience=api', { token: `${parts.join('.')}.AAAA` }))
      .body;
  };
  for (const alg of ['none', 'EdDSA'])
    expect(await refusal(alg, 'ghost')).toEqual(await refusal(alg, 'planner'));
});

it("a gateway's lease is not for an agent to take", async () => {
  const { acme, clock } = await startPair({ reads: 'token' });
  const token = await signJwt('bot', (await hire(acme, 'bot')).key, acme.org, clock.now());
  const body = { follower: 'f'.repeat(16), cursors: {}, wait_ms: 0 };
  expect((await acme.http('POST', '/v1/gateway/feed', { body, token })).status).toBe(403);
});

describe('requireAgent', () => {
  async function warm(options = {}) {
    const { acme, globex, clock, relay: toGlobex } = await startRelayedPair(options);
    const [planner, builder] = await Promise.all([hire(acme, 'planner'), hire(globex, 'builder')]);
    const token = await planner.issue(builder, { scope: { constraints: ['weekday'] }, ttl_minutes: 0.2 });
    const service = await guarded(acme, { constraint: (text) => text === 'weekday' });
    const asks = async (agent, delegation = undefined) => service.call(await headersOf(agent, delegation));
    expect(
      [await asks(planner), await asks(builder), await asks(builder, token)].map((result) =>
        result.slice(0, 3),
      ),
    ).toEqual(['200', '200', '200']);
    return { acme, globex, clock, toGlobex, planner, builder, token, asks, ...service };
  }

  it('makes no network call when warm, for as long as the feeds run, and heeds an expiry by itself', async () => {
    const { clock, relay, planner, builder, token, asks } = await warm();
    const before = relay.count('facts');
    expect([await asks(builder, token), await asks(builder), await asks(planner)]).toEqual([
      '200 builder@globex.example',
      '200 builder@globex.example',
      '200 planner',
    ]);
    expect(relay.count('facts')).toBe(before);
    await inTime(clock, () => clock.monotonic(), 250).toBeGreaterThan(45_000);
    expect([await asks(builder), await asks(planner)]).toEqual(['200 builder@globex.example', '200 planner']);
    expect(relay.count('facts')).toBe(before);
    expect(await asks(builder, token)).toBe('403 token_expired');
  });

  it('fails closed when its lease runs out', async () => {
    const { clock, relay, planner, asks } = await warm();
    relay.on['*'] = DOWN;
    relay.cut();
    clock.advance(29_000);
    expect(await asks(planner)).toBe('200 planner');
    clock.advance(1000);
    expect(await asks(planner)).toBe('503 unavailable');
  });

  it("holds a partner's agent no longer than its node does", async () => {
    const { clock, toGlobex, planner, builder, asks } = await warm();
    toGlobex.on['*'] = DOWN;
    toGlobex.cut();
    await inTime(clock, () => clock.monotonic(), 250).toBeGreaterThanOrEqual(30_000);
    expect([await asks(builder), await asks(planner)]).toEqual(['503 peer_unavailable', '200 planner']);
  });

  it.each([
    [
      'its own node',
      ({ acme, planner }) => [acme, planner],
      { partners: [{ state: 'acknowledged' }], gateways: 'lease_expired' },
    ],
    ['a partner', ({ globex, builder }) => [globex, builder], { partners: [{ org: 'acme.example' }] }],
  ])('that is cut off is waited for by a confirmed revocation at %s', async (_where, pick, outcome) => {
    const world = await warm();
    const [node, agent] = pick(world);
    world.relay.on['*'] = DOWN;
    world.relay.on.feed = HANG;
    world.relay.cut();
    let next: Promise<string>;
    const revoked = node.admin
      .revoke(agent.agentId, {}, { confirm: true })
      .finally(() => (next = world.asks(agent)));
    await expect.poll(async () => (await world.acme.anyone.get(agent.id)).status).toBe('revoked');
    expect(await world.asks(agent)).toMatch(/^200/);
    await inTime(world.clock, () => next !== undefined, 250).toBe(true);
    expect(await next).toBe('503 unavailable');
    expect(await revoked).toMatchObject(outcome);
  });

  it('follows a change of policy, and is waited for no more once closed', async () => {
    const { acme, globex, builder, guard, asks } = await warm();
    await acme.admin.peers.update(globex.org, { accept: ['monitor:*'] });
    await expect.poll(() => asks(builder)).toBe('403 no_right');
    await guard.close();
    expect((await acme.admin.revoke('planner', {}, { confirm: true })).gateways).toBeUndefined();
    expect((await globex.admin.revoke('builder', {}, { confirm: true })).partners[0].state).toBe(
      'acknowledged',
    );
  });
});
