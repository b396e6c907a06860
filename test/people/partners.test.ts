/** A consent's standing between nodes. */
import { decodeJwt } from 'jose';
import { expect, test } from 'vitest';
import { signQuestion } from '../../src/core/federation/messages.js';
import { HOUR, SECOND } from '../../src/core/limits.js';
import { oauthOutcome } from '../access/oauth-client.js';
import { backUp, inTime, resigned, signingKeyOf } from '../federation/scenes.js';
import { ManualClock } from '../support/clock.js';
import { collect, following, pair, startNode, type TestNode } from '../support/nodes.js';
import { claimsOf, DOWN, startRelayedPair } from '../support/relay.js';
import { actingAcross, PUBLIC } from './partner-scene.js';
import { exchanged } from './tokens.js';

const LEASE = 30 * SECOND;

async function start(people = {}, options = {}) {
  const pair = await startRelayedPair({ lease: LEASE, ...options });
  await following(pair.globex, pair.acme);
  return { ...pair, ...(await actingAcross(pair.acme, pair.globex, people)) };
}

/** What `home` answers when `partner` asks it about a consent. */
async function standingFor(partner: TestNode, home: TestNode, consent_id: string) {
  const { jws } = signQuestion(
    { from: partner.org, to: home.org, op: 'consent', nonce: crypto.randomUUID() },
    { consent_id, follower: 'a-follower-of-this-test', lease_ms: 100, known: null },
    await signingKeyOf(partner),
    partner.clock.now(),
  );
  const { status, text } = await home.http('POST', '/v1/federation/consent', { body: { message: jws } });
  if (status !== 200) throw new Error(text);
  return claimsOf(text).body.standing;
}

test('a partner learns her name and shared groups only under a consent at it, and its readers learn neither', async () => {
  const { acme, globex, clock, actFor, signIn, planner } = await start({}, { reads: 'open' });
  const initech = await startNode('initech.example', { clock });
  await pair(globex, initech);
  const { her, consent, facts } = await actFor('analyst', ['finance', 'team-red', 'teams', 'layoffs']);
  const told = { id: her.id, name: her.name, groups: ['finance', 'team-red'] };
  expect((await standingFor(acme, globex, consent.consent_id)).terms.person).toEqual(told);
  expect((await facts()).body.consent.person).toMatchObject(told);

  const atHome = await her.consent('planner', ['files:*']);
  const atInitech = await her.consent('planner', ['files:*'], { at: initech.org });
  expect([
    await standingFor(acme, globex, atHome.consent_id),
    await standingFor(acme, globex, atInitech.consent_id),
    await standingFor(initech, globex, consent.consent_id),
    await standingFor(acme, globex, `cns_${'0'.repeat(24)}@globex.example`),
  ]).toEqual([null, null, null, null]);
  expect((await standingFor(initech, globex, atInitech.consent_id)).terms.person).toEqual({
    ...told,
    groups: [],
  });
  await initech.admin.grants.add({ to: planner.id, acting_for: '*', capabilities: ['files:read'] });
  expect(await oauthOutcome(exchanged(initech, planner, consent, PUBLIC))).toBe('invalid_request');

  const { facts_key } = decodeJwt((await actFor('clerk')).token);
  const reader = (await acme.admin.tokens.create('reader', 'reader')).token;
  for (const reply of [await facts({}), await facts({}, reader), await facts({ facts_key }, reader)]) {
    expect(reply.body).toMatchObject({ consent: { valid: false }, rights: [] });
    expect(reply.text).not.toMatch(/analyst|finance|team-red|person:/);
  }
  for (const node of [acme, globex, initech])
    expect(JSON.stringify(await node.entries())).not.toMatch(/analyst|team-red|layoffs/);

  await her.http('DELETE', `/v1/consents/${consent.consent_id}`);
  expect(await standingFor(acme, globex, consent.consent_id)).toEqual({ status: 'revoked', terms: null });
  const stranger = await (await signIn('clerk')).http('POST', '/v1/consents', {
    ...{ to: 'planner', capabilities: ['files:*'], at: 'umbrella.example' },
  });
  expect(stranger.status).toBe(404);
});

test("a node's word counts only for its own people and agents, and only for the asker", async () => {
  const { acme, globex, relay, signIn, planner } = await start();
  const her = await signIn('analyst', ['finance']);
  const key = await signingKeyOf(globex);
  const statusAfter = async (edit) => {
    const consent = await her.consent('planner', ['files:*'], { at: acme.org });
    relay.on.consent = resigned(key, ({ standing }) => void edit(standing.terms));
    return exchanged(acme, planner, consent, PUBLIC).then(
      () => 200,
      (error) => error.status ?? error.cause.status,
    );
  };
  expect(await statusAfter(() => {})).toBe(200);
  for (const edit of [
    (terms) => (terms.person.id = her.id.replace(globex.org, acme.org)),
    (terms) => (terms.to = 'planner@acme.example'),
    (terms) => (terms.at = 'initech.example'),
    (terms) => (terms.person.name = 'analyst\r\nAgent-Id: admin'),
  ])
    expect(await statusAfter(edit), String(edit)).toBe(503);
});

test('a confirmed revocation or suspension has cut her calls at the partner, and no others', async () => {
  const { acme, globex, actFor, stillOpen } = await start();
  const [revokes, leaves, erased, stays] = [
    await actFor('revokes'),
    await actFor('leaves'),
    await actFor('erased'),
    await actFor('stays'),
  ];
  for (const each of [revokes, leaves, erased, stays]) await each.stream();
  const { people, consents } = globex.admin;
  const confirm = { confirm: true };
  for (const [caller, change, action, left] of [
    [
      revokes,
      () => consents.revoke(revokes.consent.consent_id, confirm),
      'consent.revoke',
      'leaves erased stays',
    ],
    [leaves, () => people.suspend(leaves.her.name, confirm), 'person.suspend', 'erased stays'],
    [erased, () => people.erase(erased.her.name, confirm), 'person.erase', 'stays'],
  ]) {
    const { partners, receipt } = await change();
    expect(await caller.status()).toBe(401);
    expect(partners).toMatchObject([{ org: acme.org, state: 'acknowledged' }]);
    expect(receipt.entry.registry_action).toBe(action);
    await expect.poll(stillOpen).toBe(left);
  }
  await people.unsuspend(leaves.her.name);
  await globex.admin.confirm();
  expect([await leaves.status(), await stays.status()]).toEqual([401, 200]);
  await globex.verify();
});

test('a partner that hears nothing cuts her call when its lease ends, and the suspension waits for that', async () => {
  const { acme, globex, clock, relay, actFor, stillOpen } = await start();
  const analyst = await actFor('analyst');
  await analyst.stream();
  relay.on['*'] = DOWN;
  relay.cut();

  const { people } = globex.admin;
  const began = clock.now();
  let confirmed: { partners: object[]; receipt: object };
  void people.suspend(analyst.her.id, { confirm: true }).then((reply) => (confirmed = reply));
  await expect.poll(() => people.get(analyst.her.id)).toMatchObject({ status: 'suspended' });
  expect([await analyst.status(), confirmed]).toEqual([200, undefined]);
  await inTime(clock, () => confirmed, SECOND / 2).toBeDefined();
  expect(clock.now() - began).toBeGreaterThanOrEqual(LEASE);
  expect(confirmed.partners).toMatchObject([{ org: acme.org, state: 'lease_expired' }]);
  expect(confirmed.receipt).toMatchObject({ entry: { registry_action: 'person.suspend' } });
  await expect.poll(stillOpen).toBe('');
  expect(await analyst.status()).toBe(503);

  relay.on['*'] = undefined;
  await inTime(clock, analyst.status, SECOND / 2).toBe(401);
});

test('a change of her groups, or of those that are shared, reaches her open call', async () => {
  const { acme, globex, clock, actFor, signIn, stillOpen } = await start();
  const [moves, stays] = [await actFor('moves'), await actFor('stays')];
  for (const each of [moves, stays]) await each.stream();
  clock.step(SECOND);
  await signIn('stays', ['finance', 'team-blue']);
  await signIn('moves', ['sales']);
  await globex.admin.confirm();
  expect([await moves.status(), await stays.status()]).toEqual([403, 200]);
  await expect.poll(stillOpen).toBe('stays');
  expect((await stays.facts()).body.consent.person.groups).toEqual(['finance', 'team-blue']);

  await globex.admin.peers.update(acme.org, { share_groups: ['team-*'] });
  await globex.admin.confirm();
  expect(await stays.status()).toBe(403);
  await expect.poll(stillOpen).toBe('');
});

test('her call at a partner ends when `recheck` lapses, unless she has signed in again', async () => {
  const { acme, clock, actFor, signIn, stillOpen, planner } = await start({ recheck: 60 }, { lease: HOUR });
  const [lapses, renews] = [await actFor('lapses'), await actFor('renews')];
  for (const each of [lapses, renews]) await each.stream();
  const began = clock.now();
  const elapsed = () => (clock.now() - began) / SECOND;
  clock.advance(30 * SECOND);
  await signIn('renews', ['finance']);

  // Each step waits for the nodes, so that no answer is late by the test's clock alone.
  const exchange = ({ consent }) => oauthOutcome(exchanged(acme, planner, consent, PUBLIC));
  while (elapsed() < 59) {
    clock.advance(SECOND);
    if (elapsed() > 48) expect([await lapses.status(), await renews.status()]).toEqual([200, 200]);
  }
  expect(stillOpen()).toBe('lapses renews');
  clock.advance(2 * SECOND);
  await expect.poll(stillOpen).toBe('renews');
  expect([await exchange(lapses), await exchange(renews)]).toEqual(['invalid_request', 'ok']);

  await signIn('lapses', ['finance']);
  expect(await exchange(lapses)).toBe('ok');
  expect(stillOpen()).toBe('renews');
  clock.advance(30 * SECOND);
  await expect.poll(stillOpen).toBe('');
});

test('a door may rely on her facts to the end of her sign-in, so that an outage just before cuts nothing', async () => {
  const { clock, actFor } = await start({ recheck: 60 }, { lease: HOUR, reads: 'open' });
  const { facts } = await actFor('analyst');
  clock.advance(52 * SECOND);
  // A door that cannot ask again cuts a call soon after this has passed.
  expect((await facts()).body.valid_for_ms).toBe(8 * SECOND);
});

test('a door is told when her sign-in lapses by the clock of its own node, though that is behind', async () => {
  const [behind, ahead] = [new ManualClock(), new ManualClock()];
  ahead.step(9 * SECOND);
  const acme = await startNode('acme.example', { clock: behind, reads: 'open' });
  const globex = await startNode('globex.example', { clock: ahead });
  await pair(acme, globex);
  const { facts } = await (await actingAcross(acme, globex, { recheck: 60 })).actFor('analyst');
  const { as_of, consent } = (await facts()).body;
  expect(Date.parse(consent.until) - Date.parse(as_of)).toBe(60 * SECOND);
});

test('a restore ends every consent, at home and at the partner', async () => {
  const { acme, globex, clock, actFor, planner, stillOpen } = await start();
  const analyst = await actFor('analyst');
  const atHome = await analyst.her.consent('planner', ['files:*']);
  await globex.admin.grants.add({ to: 'planner', acting_for: '*', capabilities: ['files:read'] });
  expect(await oauthOutcome(exchanged(globex, planner, atHome, PUBLIC))).toBe('ok');
  await analyst.stream();
  await globex.stop();
  await (await backUp(globex))();
  await globex.start();

  expect(await oauthOutcome(exchanged(globex, planner, atHome, PUBLIC))).toBe('invalid_request');
  await inTime(clock, analyst.status).toBe(401);
  await expect.poll(stillOpen).toBe('');
  const statuses = async () =>
    (await collect(globex.admin.consents.list({ status: 'all' }))).map(({ status }) => status);
  await expect.poll(statuses).toEqual(['revoked', 'revoked']);

  // A consent that she gives afterwards is good, also after a restart.
  const again = await analyst.her.consent('planner', ['files:*'], { at: acme.org });
  await globex.restart();
  await inTime(clock, () => oauthOutcome(exchanged(acme, planner, again, PUBLIC))).toBe('ok');
  await globex.verify();
});
