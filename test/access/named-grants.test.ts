import { expect, it } from 'vitest';
import { hire } from '../delegation/cast.js';
import { collect, outcome, startNode } from '../support/nodes.js';

const READERS = { name: 'readers', to: 'bot', capabilities: ['files:read', 'files:list'] };

async function scene() {
  const node = await startNode();
  await hire(node, 'bot', []);
  await hire(node, 'other', []);
  return { node, grants: node.admin.grants };
}

it('adding a name again changes nothing with the same terms, and replaces it in one entry with others', async () => {
  const { node, grants } = await scene();
  const first = await grants.add(READERS);
  const size = (await node.entries()).length;
  const again = await grants.add({ ...READERS, to: 'BOT', capabilities: ['files:list', 'files:read'] });
  expect(again.grant_id).toBe(first.grant_id);
  const second = await grants.add({ ...READERS, to: 'other' });
  expect((await node.entries()).slice(size)).toMatchObject([{ registry_action: 'grant.add', version: 3 }]);
  expect(await collect(grants.list())).toEqual([second]);
  expect(await grants.get('readers')).toEqual(second);
  expect(await grants.get(first.grant_id)).toMatchObject({ status: 'removed', replaced_by: second.grant_id });
  expect((await node.admin.rights('bot')).rights).toEqual([]);
  await node.verify();
});

it('of many that are added at once under one name, one is in force', async () => {
  const { node, grants } = await scene();
  await Promise.all([1, 2, 3, 4, 5].map((n) => grants.add({ ...READERS, capabilities: [`files:${n}`] })));
  expect(await collect(grants.list())).toHaveLength(1);
  await node.verify();
});

it('removing a replaced grant is refused while its heir is in force, and its name removes the heir', async () => {
  const { node, grants } = await scene();
  const first = await grants.add(READERS);
  const { grant_id } = await grants.add({ ...READERS, reason: 'renewed' });
  await expect(grants.remove(first.grant_id, { confirm: true })).rejects.toThrow(`replaced by ${grant_id}`);
  expect(await grants.remove('readers', { confirm: true })).toMatchObject({
    status: 'removed',
    receipt: { entry: { registry_action: 'grant.remove', records: [{ id: grant_id }] } },
  });
  expect((await grants.remove(first.grant_id)).status).toBe('removed');
  await node.verify();
});

it('a replacement that names the grant that it read does not undo a removal made meanwhile', async () => {
  const { grants } = await scene();
  const { grant_id } = await grants.add(READERS, { replacing: 'none' });
  const wider = { ...READERS, capabilities: ['files:*'] };
  await expect(grants.add(wider, { replacing: 'none' })).rejects.toThrow('meanwhile');
  await grants.remove(grant_id);
  await expect(grants.add(wider, { replacing: grant_id })).rejects.toThrow('meanwhile');
  expect(await collect(grants.list())).toEqual([]);
});

it('a name cannot look like an ID, and a refused replacement leaves the old grant', async () => {
  const { grants } = await scene();
  const first = await grants.add(READERS);
  expect(await outcome(grants.add({ ...READERS, name: first.grant_id }))).toContain('invalid_request');
  expect(await outcome(grants.add({ ...READERS, to: 'nobody' }))).toContain('agent_not_found');
  expect(await collect(grants.list())).toEqual([first]);
});
