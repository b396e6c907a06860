import { expect, it } from 'vitest';
import { signMessage } from '../../src/client/index.js';
import { hire, startThree, verdict } from '../delegation/cast.js';
import { outcome, startPair } from '../support/nodes.js';
import { DOWN, HANG, startRelayedPair } from '../support/relay.js';
import { checked, guarded, headersOf } from './doors.js';

const HERE = { status: 'suspended', can_act: false, keys: [], suspended_here: true };

it('holds in lookups, search, verification and every guard, across a restart, until it is lifted', async () => {
  const { acme, globex, clock } = await startPair();
  const [bot] = [await hire(globex, 'bot'), await hire(globex, 'other')];
  const doors = [await checked(acme), await guarded(acme)];
  const knock = () => Promise.all(doors.map(async ({ call }) => call(await headersOf(bot))));
  const listed = async (status) =>
    (await acme.admin.list({ org: globex.org, status })).agents.map(({ agent_id }) => agent_id);
  expect(await knock()).toEqual(Array(2).fill(`200 ${bot.id}`));

  expect(await acme.admin.suspend(bot.id, { reason: 'noisy' }, { confirm: true })).toMatchObject({
    ...HERE,
    gateways: 'acknowledged',
  });
  expect(await knock()).toEqual(Array(2).fill('403 agent_cannot_act'));
  await acme.restart();
  for (const _cache of ['miss', 'hit'])
    expect(await acme.admin.get(bot.id)).toMatchObject({ ...HERE, status_at_home: 'active' });
  expect((await acme.http('GET', `/v1/identity/${bot.id}`)).body).toMatchObject(HERE);
  expect([await listed('active'), await listed('suspended')]).toEqual([['other@globex.example'], [bot.id]]);
  expect((await acme.http('POST', '/ard/search', { body: { query: { text: 'bot' } } })).body.results).toEqual(
    [],
  );
  expect((await acme.admin.verify(signMessage(bot.id, bot.key, 1, clock.now()))).reason).toBe(
    'agent_suspended',
  );
  expect((await acme.admin.rights(bot.id)).rights).toEqual([]);

  expect(await acme.admin.unsuspend(bot.id)).toMatchObject({ status: 'active', can_act: true });
  expect(await doors[0].call(await headersOf(bot))).toBe(`200 ${bot.id}`);
  expect((await acme.entries()).slice(-2)).toMatchObject([
    { version: 2, registry_action: 'here.suspend', reason: 'noisy', agent_id: null },
    { registry_action: 'here.unsuspend' },
  ]);
  await acme.verify();
});

it('holds in delegation, both ways, and no other node hears of it', async () => {
  const { acme, globex, initech } = await startThree();
  const [ours, bot] = [await hire(acme, 'ours'), await hire(globex, 'bot')];
  const [lent, given] = [await ours.issue(bot), await bot.issue(ours, { task: { ship: 1 } })];
  await acme.admin.suspend(bot.id, {}, { confirm: true });

  expect([await verdict(acme, lent), await verdict(acme, given)]).toEqual([
    'agent_suspended',
    'agent_suspended',
  ]);
  expect([await outcome(ours.issue(bot)), await outcome(bot.issue(ours))]).toEqual([
    'agent_cannot_act',
    'forbidden',
  ]);
  expect(await outcome(globex.anyone.delegations.accept(lent.token_id, bot.signer))).toBe(
    'invalid_transition',
  );
  expect(await outcome(acme.anyone.delegations.accept(given.token_id, ours.signer))).toBe('forbidden');
  for (const node of [globex, initech])
    expect([(await node.admin.get(bot.id)).status, await verdict(node, lent)]).toEqual(['active', 'valid']);
});

it('is made, confirmed and answered while the partner is down, for an agent never seen too', async () => {
  const { acme, globex, clock, relay } = await startRelayedPair();
  const bot = await hire(globex, 'bot');
  await acme.admin.get(bot.id);
  relay.on['*'] = HANG;
  await globex.stop();
  for (const id of [bot.id, 'unseen@globex.example'])
    expect(await acme.admin.suspend(id, {}, { confirm: true })).toMatchObject({ ...HERE, agent_id: id });
  relay.on['*'] = DOWN;
  relay.cut();
  clock.advance(30_000);
  expect(await acme.admin.get(bot.id)).toMatchObject({
    ...HERE,
    status_at_home: null,
    public_key: bot.key.publicKey,
  });
  expect(await acme.admin.get('unseen@globex.example')).toMatchObject({ ...HERE, public_key: '' });
  expect(await acme.admin.unsuspend(bot.id)).toMatchObject({
    can_act: false,
    notice: expect.stringMatching(/no longer suspended here/),
  });
});

it('ends at its time, at a guard too', async () => {
  const { acme, globex, clock } = await startPair();
  const bot = await hire(globex, 'bot');
  const { call } = await guarded(acme);
  await acme.admin.suspend(bot.id, { until: clock.now() + 500 });
  expect(await call(await headersOf(bot))).toBe('403 agent_cannot_act');
  clock.advance(500);
  expect(await call(await headersOf(bot))).toBe(`200 ${bot.id}`);
  clock.advance(500);
  await expect.poll(async () => (await acme.entries()).at(-1).registry_action).toBe('here.expire');
  await acme.verify();
});

it('is for an admin, and refuses bad input', async () => {
  const { acme, globex, clock } = await startPair();
  const bot = await hire(globex, 'bot');
  const { length } = await acme.entries();
  expect(await outcome(acme.anyone.suspend(bot.id))).toBe('unauthorized');
  expect(
    (
      await acme.http('POST', `/v1/registry/${bot.id}/suspend`, {
        body: { signature: 'x' },
        token: acme.token,
      })
    ).status,
  ).toBe(403);
  expect(await outcome(acme.admin.suspend('bot@initech.example'))).toBe('peer_not_found');
  expect(await outcome(acme.admin.suspend(bot.id, { until: clock.now() }))).toBe('invalid_request');
  expect(await outcome(acme.admin.suspend(bot.id, { until: clock.now() + 1, on_expiry: 'revoke' }))).toBe(
    'invalid_request',
  );
  expect([await outcome(acme.admin.unsuspend(bot.id)), await outcome(acme.admin.revoke(bot.id))]).toEqual([
    'invalid_transition',
    'forbidden',
  ]);
  expect(await acme.entries()).toHaveLength(length);

  await acme.admin.suspend(bot.id);
  expect([
    await outcome(acme.admin.suspend(bot.id)),
    await outcome(acme.admin.suspend(bot.id, {}, { confirm: true })),
  ]).toEqual(['invalid_transition', 'ok']);
});
