import { expect, test } from 'vitest';
import { PrivateKey, verifyReceipt } from '../../src/client/index.js';
import { signReceipt } from '../../src/core/federation/receipt.js';
import { LIMITS } from '../../src/core/limits.js';
import { hire } from '../delegation/cast.js';
import { signingKeyOf } from '../federation/scenes.js';
import { collect, outcome, startNode, startPair } from '../support/nodes.js';

const brief = (outcomes) => outcomes.map(({ agent_id, outcome, code }) => `${agent_id} ${code ?? outcome}`);

test('more agents than one request takes are suspended with one confirmation and one receipt', async () => {
  const { acme, globex } = await startPair();
  const ids = Array.from({ length: LIMITS.changedAtOnce + 4 }, (_, n) => `bot-${n}`);
  for (let from = 0; from < ids.length; from += 20)
    await Promise.all(ids.slice(from, from + 20).map((id) => acme.register(id)));
  await acme.admin.suspend('bot-7');
  const last = `${ids.at(-1)}@${acme.org}`;
  await globex.admin.get(last);

  const counts = [];
  const onCount = (done) => counts.push(done);
  const { outcomes, partners, receipt } = await acme.admin.many.change(
    [...ids, 'BOT-1@acme.example', 'nobody'],
    { action: 'suspend', reason: 'left' },
    { receipt: true, onCount },
  );
  expect(brief(outcomes).filter((line) => !line.endsWith(' changed'))).toEqual([
    'bot-7 unchanged',
    'nobody agent_not_found',
  ]);
  expect(counts).toEqual([LIMITS.changedAtOnce, ids.length + 1]);
  expect(partners).toEqual([{ org: globex.org, state: 'acknowledged' }]);
  expect((await globex.admin.get(last)).can_act).toBe(false);

  const found = verifyReceipt(receipt, { partners: { [globex.org]: globex.anchor.fingerprint } });
  expect([...found.earlier, found.entry].map(({ agent_id }) => agent_id).sort()).toEqual(ids.toSorted());
  await acme.verify();

  // Not even the node's own key can make a receipt cover what the partner's log lacks.
  const { signature: _old, earlier, ...rest } = receipt;
  const key = await signingKeyOf(acme);
  const [first, second] = earlier;
  for (const forged of [
    [{ ...first, proof: second.proof }],
    [{ ...first, entry: { ...first.entry, agent_id: 'other' } }],
    [first, first],
  ])
    expect(() => verifyReceipt(signReceipt({ ...rest, earlier: forged }, key))).toThrow(/not proved/);
});

test('a preview changes nothing and matches the outcome, and a second run changes nothing', async () => {
  const { acme, globex } = await startPair();
  for (const id of ['a', 'b', 'gone']) await acme.register(id);
  await acme.admin.revoke('gone');
  const ids = ['a', 'b', 'gone', 'nobody', (await hire(globex, 'bot')).id];
  for (const change of [
    { action: 'suspend', until: '2099-01-01T00:00:00Z' },
    { action: 'unsuspend' },
    { action: 'suspend' },
    { action: 'transfer', owner: 'payments' },
    { action: 'revoke' },
  ])
    for (const expected of ['a changed', 'a unchanged']) {
      const size = (await acme.entries()).length;
      const preview = brief(await acme.admin.many.preview(ids, change));
      expect(await acme.entries()).toHaveLength(size);
      const { outcomes } = await acme.admin.many.change(ids, change, { receipt: true });
      expect([change, preview[0], brief(outcomes)]).toEqual([change, expected, preview]);
      expect(await acme.entries()).toHaveLength(
        size + preview.filter((line) => line.endsWith(' changed')).length,
      );
    }
  await acme.verify();
});

test('each agent is decided by its own rule, and bad input changes nothing', async () => {
  const node = await startNode();
  const ownerKey = PrivateKey.generate();
  await node.admin.owners.add({ id: 'team', public_key: ownerKey.publicKey, capabilities: ['*'] });
  await node.register('mine', { owner: 'team' });
  await node.register('other');
  const both = ['mine', 'other'];
  expect((await collect(node.admin.many.ofOwner('team'))).map(({ agent_id }) => agent_id)).toEqual(['mine']);

  for (const [ids, change, options] of [
    [['mine', 'not an id'], { action: 'suspend' }],
    [both, { action: 'suspend', until: 'soon' }],
    [both, { action: 'revoke', until: '2099-01-01T00:00:00Z' }],
    [
      [...both, ...Array.from({ length: LIMITS.receiptChanges }, (_, n) => `n${n}`)],
      { action: 'revoke' },
      { receipt: true },
    ],
  ])
    expect(await outcome(node.admin.many.change(ids, change, options))).toBe('invalid_request');

  const signed = await node.anyone.many.change(both, { action: 'suspend' }, { ownerKey, receipt: true });
  expect(signed.outcomes.map((each) => each.outcome)).toEqual(['changed', 'failed']);
  expect(verifyReceipt(signed.receipt).entry.authenticated_as).toBe('owner:team');

  const responder = node.client({ token: (await node.admin.tokens.create('on-call', 'responder')).token });
  for (const change of [{ action: 'unsuspend' }, { action: 'transfer', owner: 'x' }])
    expect(brief((await responder.many.change(['mine'], change)).outcomes)).toEqual(['mine forbidden']);
  expect(brief((await responder.many.change(both, { action: 'revoke' })).outcomes)).toEqual([
    'mine changed',
    'other changed',
  ]);
  await node.verify();
});

test('a task moves to no agent that is revoked with its holder', async () => {
  const node = await startNode();
  const [lead, a] = [await hire(node, 'lead', ['deploy:*'], { owner: 'ops' }), await hire(node, 'a')];
  for (const id of ['b', 'spare']) await hire(node, id);
  await lead.issue(a, { task: { n: 1 } });
  await node.admin.many.change(['a', 'b'], { action: 'revoke' });
  const moves = async (id) =>
    (await collect(node.admin.audit.entries({ involving: id }))).filter(
      (entry) => entry.registry_action === 'delegation.reassign',
    );
  await expect.poll(() => moves('a')).toHaveLength(1);
  expect(await moves('b')).toEqual([]);
});

test('an agent whose suspension would end sooner is a failure, not a quiet success', async () => {
  const node = await startNode();
  await node.register('bot');
  await node.admin.suspend('bot', { until: '2099-01-01T00:00:00Z' });
  const { outcomes } = await node.admin.many.change(['bot'], { action: 'suspend' });
  expect(outcomes).toMatchObject([{ outcome: 'failed', detail: expect.stringMatching(/only until 2099/) }]);
  expect(await node.admin.many.preview(['bot'], { action: 'suspend' })).toEqual(outcomes);
});
