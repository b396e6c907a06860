import { expect, test } from 'vitest';
import { verifyReceipt } from '../../src/client/index.js';
import { decidePauseAgain } from '../../src/core/federation/pause.js';
import { hire, startThree, verdict } from '../delegation/cast.js';
import { callerAt, tokenFor } from '../guard/scene.js';
import { actingAcross, PUBLIC } from '../people/partner-scene.js';
import { collect, following, outcome, pair, startNode, startPair } from '../support/nodes.js';
import { HANG, startRelayedPair } from '../support/relay.js';
import { checked, guarded, headersOf } from './doors.js';

test('a pause cuts the calls of agents and people while their node hangs, and a resume restores every grant', async () => {
  const { acme, globex, relay } = await startRelayedPair({ lease: 30_000 });
  await following(globex, acme);
  const { planner, guard, actFor, stillOpen } = await actingAcross(acme, globex);
  const local = await hire(acme, 'local');
  for (const to of ['*@globex.example', 'local'])
    await acme.admin.grants.add({ to, capabilities: ['files:read'] });
  const grants = await collect(acme.admin.grants.list());
  const person = await actFor('analyst');
  const [agent, ours] = [
    callerAt(guard.localUrl, await tokenFor(planner, acme, PUBLIC)),
    callerAt(guard.localUrl, await tokenFor(local, acme, PUBLIC)),
  ];
  const streams = [await person.stream(), await agent.stream('/planner/stream')];
  await ours.stream('/local/stream');

  // The clock stands still, so anything that waited for Globex would never end.
  relay.on['*'] = HANG;
  const paused = await acme.admin.peers.pause(globex.org, { confirm: true, reason: 'odd traffic' });
  expect(paused).toMatchObject({ state: 'trusted', gateways: 'acknowledged', partners: [] });
  expect(verifyReceipt(paused.receipt).entry).toMatchObject({
    registry_action: 'peer.pause',
    reason: 'odd traffic',
  });
  expect(await Promise.all(streams.map(({ ended }) => ended))).toEqual(['broken', 'broken']);
  await expect.poll(stillOpen).toBe('local');
  expect([await agent.status('/'), await person.status(), await ours.status('/')]).toEqual([403, 403, 200]);
  await expect(tokenFor(planner, acme, PUBLIC)).rejects.toThrow(/paused/);

  relay.on['*'] = undefined;
  expect((await acme.admin.peers.resume(globex.org)).paused_at).toBeNull();
  await acme.admin.confirm();
  expect([await agent.status('/'), await person.status()]).toEqual([200, 200]);
  const terms = (all) => all.map(({ grant_id, status }) => [grant_id, status]);
  expect(terms(await collect(acme.admin.grants.list()))).toEqual(terms(grants));
  expect(stillOpen()).toBe('local');
  await acme.verify();
});

// A call that is answered without the feed holds up the partner's next confirmation for a whole lease.
test("a pause and a resume keep the partner's feed and what it has said", async () => {
  const { acme, globex, relay } = await startRelayedPair({ lease: 30_000 });
  const { id } = await hire(globex, 'bot');
  await following(acme, globex);
  await acme.admin.get(id);

  relay.on['*'] = HANG;
  for (const [change, status] of [
    ['pause', 'suspended'],
    ['resume', 'active'],
  ]) {
    await acme.admin.peers[change](globex.org);
    expect((await acme.admin.peers.get(globex.org)).feed.live).toBe(true);
    expect((await acme.admin.get(id)).status).toBe(status);
  }
});

test('it stops delegations that start at the partner or pass through it, and tasks from it', async () => {
  const { acme, globex, initech } = await startThree();
  const [lead, worker, middle, outer] = [
    await hire(acme, 'lead'),
    await hire(acme, 'worker'),
    await hire(globex, 'middle'),
    await hire(initech, 'outer'),
  ];
  const lent = await lead.issue(middle);
  const through = await middle.issue(outer, { parent_token_id: lent.token_id });
  const [from, apart] = [await middle.issue(outer), await lead.issue(outer)];
  const doors = [await guarded(acme), await checked(acme)];
  const answers = async () => {
    const all = [];
    for (const token of [through, from, apart])
      for (const door of doors) all.push((await door.call(await headersOf(outer, token))).slice(0, 3));
    return all.join(' ');
  };
  expect(await answers()).toBe('200 200 200 200 200 200');

  await acme.admin.peers.pause(globex.org, { confirm: true });
  expect(await answers()).toBe('403 403 403 403 200 200');
  expect([await verdict(acme, through), await verdict(initech, through)]).toEqual([
    'peer_not_trusted',
    'valid',
  ]);
  const task = await middle.issue(worker, { task: { n: 1 } }).catch((error) => error);
  expect(JSON.stringify([task, task.message])).toMatch(/takes no delegations from globex.example/);

  await acme.admin.peers.resume(globex.org);
  await acme.admin.confirm();
  expect(await answers()).toBe('200 200 200 200 200 200');
});

test('it shows in lookups, and outlasts a restart, an edit and pairing again', async () => {
  const { acme, globex } = await startPair();
  const [bot, held] = [await hire(globex, 'bot'), await hire(globex, 'held')];
  await acme.admin.get(bot.id);
  await acme.admin.suspend(held.id);
  const { paused_at } = await acme.admin.peers.pause(globex.org);
  expect(await acme.admin.get(bot.id)).toMatchObject({ can_act: false, keys: [], status_at_home: 'active' });
  expect((await acme.admin.list({ org: globex.org, status: 'suspended' })).agents).toHaveLength(2);
  await expect(acme.admin.unsuspend(bot.id)).rejects.toThrow(/paused/);

  await acme.admin.peers.update(globex.org, { publish: true });
  await acme.admin.peers.add(globex.anchor);
  await acme.restart();
  expect((await acme.admin.peers.pause(globex.org)).paused_at).toBe(paused_at);
  await acme.admin.peers.resume(globex.org);
  expect([(await acme.admin.get(bot.id)).can_act, (await acme.admin.get(held.id)).can_act]).toEqual([
    true,
    false,
  ]);

  await acme.admin.peers.remove(globex.org);
  expect(await outcome(acme.admin.peers.pause(globex.org))).toBe('invalid_transition');
  expect(await outcome(acme.admin.peers.pause('nobody.example'))).toBe('peer_not_found');
});

test('a responder pauses, only an admin resumes, and an audit allows the pause no other effect', async () => {
  const { acme, globex } = await startPair();
  const responder = acme.client({ token: (await acme.admin.tokens.create('on-call', 'responder')).token });
  await responder.peers.pause(globex.org);
  expect(await outcome(responder.peers.resume(globex.org))).toBe('forbidden');
  await acme.verify();

  const entry = (await acme.entries()).find(({ registry_action }) => registry_action === 'peer.pause');
  const { paused_at: _since, ...before } = entry.records[0].value;
  const [expected] = await decidePauseAgain(entry, { get: async () => ({ ...before, accept: [] }) });
  expect([entry.version, expected.value.accept]).toEqual([3, []]);
});

test('a paused hub introduces nobody until it is resumed', async () => {
  const { acme, globex: hub, clock } = await startPair();
  const initech = await startNode('initech.example', { clock });
  await pair(hub, initech);
  await acme.admin.peers.update(hub.org, { introduces: 'initech.example' });
  await acme.admin.peers.pause(hub.org);
  await hub.admin.peers.update(initech.org, { publish: true });
  // By the second confirmation, Acme has polled again after reading the list.
  for (const id of ['first', 'second']) {
    await hub.register(id);
    await hub.admin.suspend(id, {}, { confirm: true });
  }
  expect(await outcome(acme.admin.peers.get(initech.org))).toBe('peer_not_found');
  await acme.admin.peers.resume(hub.org);
  await expect.poll(() => outcome(acme.admin.peers.get(initech.org))).toBe('ok');
});
