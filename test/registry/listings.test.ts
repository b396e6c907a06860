import { expect, it, onTestFinished } from 'vitest';
import { LIMITS } from '../../src/core/limits.js';
import { hire } from '../delegation/cast.js';
import { collect, startNode } from '../support/nodes.js';

const newest = { order: 'newest' } as const;
const reasons = async (list) => (await collect(list)).map(({ reason }) => reason);

function lower(limits) {
  const before = { ...LIMITS };
  Object.assign(LIMITS, limits);
  onTestFinished(() => void Object.assign(LIMITS, before));
}

async function withGrants(count: number) {
  const node = await startNode();
  await node.register('bot');
  const add = (n: number) => {
    node.clock.advance(1);
    return node.admin.grants.add({ to: 'bot', capabilities: [`files:${n}`], reason: `Ticket-${n}.` });
  };
  const grants = [];
  for (let n = 0; n < count; n++) grants.unshift(await add(n));
  return { node, add, grants };
}

it.each([250, 3])('lists grants newest first, when %i are sorted on the spot', async (sortedRecords) => {
  lower({ sortedRecords, listedRecordsRead: 4 });
  const { node, add, grants } = await withGrants(12);
  const all = grants.map(({ reason }) => reason);
  await node.restart();
  expect(await reasons(node.admin.grants.list(newest))).toEqual(all);

  await add(12);
  await node.admin.grants.remove(grants[5].grant_id);
  expect(await reasons(node.admin.grants.list(newest))).toEqual(['Ticket-12.', ...all.toSpliced(5, 1)]);
  expect(await reasons(node.admin.grants.list({ ...newest, status: 'all' }))).toEqual(['Ticket-12.', ...all]);
  for (const order of ['newest', 'id'])
    expect(await reasons(node.admin.grants.list({ order, q: 'TICKET-0 bot' }))).toEqual(['Ticket-0.']);

  const ids = (await collect(node.admin.grants.list())).map(({ grant_id }) => grant_id);
  expect(ids).toEqual(ids.toSorted());
});

it('bounds what one request reads, and says where the order ends', async () => {
  lower({ sortedRecords: 2, listedRecordsRead: 3, orderedRecords: 5 });
  const { node } = await withGrants(7);
  const get = async (query: string) =>
    (
      await fetch(`${node.url}/v1/grants?${query}`, { headers: { authorization: `Bearer ${node.token}` } })
    ).json();
  expect(await get('order=newest&q=nothing')).toEqual({ grants: [], next_cursor: expect.any(String) });
  expect((await get('')).grants).toHaveLength(7);
  const { next_cursor } = await get('limit=1');
  expect(await get(`order=newest&cursor=${next_cursor}`)).toMatchObject({ code: 'invalid_request' });
  await expect(collect(node.admin.grants.list(newest))).rejects.toThrow('Only the newest 5 grants');
});

it('orders and searches approvals, and delegations of one second', async () => {
  lower({ sortedRecords: 2 });
  const node = await startNode();
  const boss = await hire(node, 'boss');
  const names = ['e', 'a', 'd', 'b', 'f', 'c'].map((letter) => `bot-${letter}`);
  for (const name of names) {
    node.clock.advance(1);
    const bot = await hire(node, name);
    await node.anyone.setCapabilities(name, { capabilities: ['mail:send'], reason: `For ${name}.` }, bot);
    await boss.issue(bot);
  }
  const asking = async (query) =>
    (await collect(node.admin.approvals.list(query))).map((one) => one.agent_id);
  const lent = async (query) =>
    (await collect(node.admin.delegations.list(query))).map((one) => one.subject_id);
  for (const list of [asking, lent]) {
    expect(await list(newest)).toEqual(names.toReversed());
    expect(await list({ ...newest, q: 'Bot-D' })).toEqual(['bot-d']);
  }
  expect(await lent({ ...newest, subject_id: 'bot-e' })).toEqual(['bot-e']);
});
