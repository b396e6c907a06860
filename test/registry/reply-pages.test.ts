import { expect, it, vi } from 'vitest';
import { MINUTE } from '../../src/core/limits.js';
import { ReplyCache } from '../../src/registry/reply-cache.js';
import { startNode } from '../support/nodes.js';
import { startWithBot } from './cast.js';

it('gives the pages that a search by words gives, and reads each agent once', async () => {
  const node = await startNode();
  for (const id of ['a', 'b', 'c'])
    await node.register(id, { tags: ['ci'], metadata: { description: 'é ships' } });
  const reads = vi.spyOn(ReplyCache.prototype, 'list');
  const get = async (query: string) => (await node.http('GET', `/v1/registry?tag=ci&${query}`)).body;
  const { next_cursor } = await get('limit=2');
  for (const query of ['limit=2', `cursor=${next_cursor}`, 'limit=3', 'owner=nobody'])
    expect(await get(query), query).toEqual(await get(`${query}&q=ships`));
  expect(await get(`cursor=${next_cursor}`)).toMatchObject({ agents: [{ agent_id: 'c' }] });
  expect(reads).toHaveBeenCalledTimes(3);
  reads.mockRestore();
});

it('follows heartbeats, time and changes', async () => {
  const { node, anyone, key, clock } = await startWithBot();
  await node.admin.update('bot', { tags: ['ci'] });
  const listed = async (filter = {}) => (await anyone.list({ tag: 'ci', ...filter })).agents;
  expect(await listed()).toMatchObject([{ last_seen: null }]);
  await anyone.heartbeat('bot', { key });
  expect(await listed({ stale: false })).toMatchObject([{ last_seen: '2026-05-26T12:00:00.000Z' }]);
  clock.step(5 * MINUTE);
  expect(await listed({ stale: false })).toEqual([]);
  await node.admin.suspend('bot', { until: clock.now() + MINUTE, on_expiry: 'revoke' });
  expect(await listed()).toMatchObject([{ status: 'suspended' }]);
  clock.step(MINUTE);
  expect(await listed()).toMatchObject([{ status: 'revoked' }]);
});

it('neither shows nor keeps an agent as it was before a change that came during the read', async () => {
  const { node, anyone } = await startWithBot();
  await node.admin.update('bot', { tags: ['ci'] });
  const { list } = ReplyCache.prototype;
  const overtaken = vi.spyOn(ReplyCache.prototype, 'list').mockImplementationOnce(async function (...read) {
    await node.admin.revoke('bot');
    return list.apply(this, read);
  });
  expect((await anyone.list({ tag: 'ci' })).agents).toMatchObject([{ status: 'revoked' }]);
  expect(overtaken).toHaveBeenCalled();
  expect(await anyone.get('bot')).toMatchObject({ status: 'revoked' });
  overtaken.mockRestore();
});
