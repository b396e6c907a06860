/** What an operator needs after the first reply is gone, and while a partner is down. */
import { expect, it } from 'vitest';
import { describePeer } from '../../src/cli/peers/view.js';
import { PrivateKey, verifyReceipt } from '../../src/client/index.js';
import { LIMITS } from '../../src/core/limits.js';
import { hire, startThree } from '../delegation/cast.js';
import { collect } from '../support/nodes.js';
import { DOWN, startRelayedPair } from '../support/relay.js';

it('gives the receipt of an earlier change to a reader, and logs nothing', async () => {
  const { acme, globex } = await startRelayedPair();
  const [bot, helper] = [await hire(globex, 'bot'), await hire(globex, 'helper')];
  const { token_id } = await helper.issue(bot);
  const { grant_id } = await globex.admin.grants.add({ to: 'helper', capabilities: ['files:read'] });
  await globex.admin.delegations.revoke(token_id);
  await globex.admin.grants.remove(grant_id);
  await globex.admin.suspend(`gone@${acme.org}`);
  await globex.admin.suspend('bot', { reason: 'first' });
  await globex.admin.revoke('bot', { reason: 'second' });
  const { audit } = globex.client({ token: (await globex.admin.tokens.create('r', 'reader')).token });
  const before = await audit.checkpoint();
  const checked = async (query) => verifyReceipt(await audit.receipt(query));

  const revocation = await checked({ agent_id: 'bot' });
  expect(revocation).toMatchObject({ entry: { reason: 'second' }, partners: [{ state: 'signed' }] });
  expect((await checked({ seq: revocation.entry.seq - 1 })).entry.reason).toBe('first');
  expect((await checked({ token_id })).entry.registry_action).toBe('delegation.revoke');
  expect(await checked({ grant_id })).toMatchObject({
    entry: { registry_action: 'grant.remove' },
    partners: [],
  });
  expect((await checked({ agent_id: `gone@${acme.org}` })).entry.registry_action).toBe('here.suspend');
  for (const query of [{ agent_id: 'helper' }, { agent_id: 'nobody' }, { seq: 1e6 }, { grant_id: 'x' }])
    await expect(audit.receipt(query)).rejects.toMatchObject({ code: 'not_found' });
  for (const query of [{}, { seq: 1, agent_id: 'bot' }])
    await expect(audit.receipt(query)).rejects.toMatchObject({ code: 'invalid_request' });
  expect(await audit.checkpoint()).toBe(before);
});

it('says since when a partner is down, lists what is suspended here, and forgets the error after', async () => {
  const { acme, globex, clock, relay } = await startRelayedPair();
  await acme.admin.suspend(`typo@${globex.org}`);
  await acme.admin.suspend(`brief@${globex.org}`, { until: clock.now() + 1000 });
  expect(await acme.admin.get(`typo@${globex.org}`)).toMatchObject({ missing_at_home: true });
  const peer = () => acme.admin.peers.get(globex.org);
  const since = new Date(clock.now()).toISOString();
  relay.on.feed = DOWN;
  relay.cut();
  await expect.poll(peer).toMatchObject({ down_since: since, feed: { live: true } });
  clock.advance(LIMITS.peerBackoffMs);
  await expect.poll(async () => Date.parse((await peer()).last_error.at)).toBe(clock.now());
  expect(describePeer(await peer()).join('\n')).toContain(`down since ${since}`);
  const suspended = async (query) =>
    (await collect(acme.admin.peers.suspensions(query))).map((one) => one.agent_id);
  expect(await suspended({ org: globex.org })).toEqual([`typo@${globex.org}`]);
  expect(await suspended({ org: 'x.example' })).toEqual([]);
  expect(await suspended({ agent_id: `other@${globex.org}` })).toEqual([]);

  delete relay.on.feed;
  clock.advance(LIMITS.peerBackoffMs);
  await expect.poll(peer).toMatchObject({ down_since: null, last_error: null });
  expect(describePeer(await peer()).join('\n')).toMatch(/Last error:? +none/);
});

it('drops the error of a pending peer once it is trusted', async () => {
  const { acme, globex } = await startRelayedPair();
  await globex.admin.peers.remove(acme.org);
  await globex.admin.peers.add(acme.anchor);
  await expect
    .poll(() => acme.admin.peers.get(globex.org))
    .toMatchObject({ state: 'trusted', last_error: null });
});

it('marks an open delegation as void only if it can never work again', async () => {
  const { acme, globex } = await startThree();
  const [lead, worker, other, thief] = await Promise.all(
    ['lead', 'worker', 'other', 'thief'].map((id) => hire(acme, id)),
  );
  const remote = await hire(globex, 'remote');
  const parent = await lead.issue(worker);
  const issued = {
    orphan: await worker.issue(other, { parent_token_id: parent.token_id }),
    paused: await lead.issue(other),
    subjectGone: await lead.issue(remote),
    keyReplaced: await thief.issue(other),
  };
  await acme.admin.delegations.revoke(parent.token_id);
  await acme.admin.recover('thief', {}, { newKey: PrivateKey.generate() });
  await acme.admin.suspend('lead');
  await globex.admin.revoke('remote', {}, { confirm: true });
  const listed = await collect(acme.admin.delegations.list({ check: true }));
  const reasonOf = ({ token_id }) => listed.find((one) => one.token_id === token_id).void_reason;
  expect(Object.values(issued).map(reasonOf)).toEqual([
    expect.stringMatching(/is revoked/),
    undefined,
    'remote@globex.example is revoked.',
    expect.stringMatching(/no longer valid/),
  ]);
  expect(await acme.admin.delegations.get(issued.orphan.token_id, { check: true })).toMatchObject({
    status: 'pending',
    void_reason: reasonOf(issued.orphan),
  });
});

it('counts each of 70 tasks once, at every moment of their move', async () => {
  const { acme } = await startRelayedPair();
  const [lead, worker] = [await hire(acme, 'lead'), await hire(acme, 'worker')];
  await hire(acme, 'spare');
  await Promise.all(Array.from({ length: 70 }, (_, n) => lead.issue(worker, { task: { n } })));
  const revoked = acme.admin.revoke('worker');
  const totals = new Set();
  const moved = async () => {
    const counts = await acme.admin.delegations.countTasks('worker');
    totals.add(Object.values(counts).reduce((a, b) => a + b));
    return counts.pending_tasks_reassigned;
  };
  await expect.poll(moved, { interval: 1 }).toBe(70);
  expect([...totals]).toEqual([70]);
  await revoked;
});
