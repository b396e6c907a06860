import { expect, it } from 'vitest';
import { startNode } from '../support/nodes.js';
import { allCalls, readCalls, TestStream } from './reporting.js';

const outcome = { status: 200, error: null, ms: 7 };

it('takes each item once, however its reports are repeated, overlap or come late', async () => {
  const acme = await startNode();
  const door = new TestStream(acme);
  const items = ['a', 'b', 'c', 'd'].map((tool) => door.call({ tool }));
  expect((await door.send(items.slice(0, 2))).body).toEqual({
    next: 2,
    over_share: { agents: [], orgs: [] },
  });
  expect((await door.send(items.slice(0, 2), { first: 0 })).body.next).toBe(2);
  expect((await door.send(items.slice(1), { first: 1 })).body.next).toBe(4);
  await acme.restart();
  expect((await door.send(items.slice(0, 1), { first: 0 })).body.next).toBe(4);

  const page = await readCalls(acme);
  expect(page.calls.map(({ tool }) => tool)).toEqual(['d', 'c', 'b', 'a']);
  expect(page.calls[0]).toMatchObject({ id: `${door.id}-3`, org: 'acme.example', reporter: 'admin:admin' });
  expect(page.gaps).toEqual([]);
});

it('gives a call its outcome, from the same report or a later one, and only once', async () => {
  const acme = await startNode();
  const door = new TestStream(acme);
  const { after } = await readCalls(acme, {}, '/tail');
  await door.send([door.call(), door.call(), { type: 'outcome', call: 0, outcome }]);
  const again = { ...outcome, status: 500 };
  const ends = [1, 1, 0, 2, 99].map((call, at) => ({ type: 'outcome', call, outcome: at ? again : outcome }));
  const { body } = await door.send(ends);

  expect(body.rejected.map(({ item }) => item)).toEqual([4, 5, 6, 7]);
  expect((await allCalls(acme)).map((call) => call.outcome)).toEqual([outcome, outcome]);
  const tail = await readCalls(acme, { after }, '/tail');
  expect(tail.calls.map((call) => [call.id.at(-1), call.outcome])).toEqual([
    ['0', outcome],
    ['1', null],
    ['1', outcome],
  ]);
  expect((await readCalls(acme, { after: tail.after }, '/tail')).calls).toEqual([]);
});

it('finds calls on both sides of the index', async () => {
  const acme = await startNode();
  await new TestStream(acme).report(Array.from({ length: 10_000 }, (_, n) => ({ agent: `a${n % 100}` })));
  expect(await allCalls(acme, { agent: 'a7' })).toHaveLength(100);
  expect(await allCalls(acme, { agent: 'a7', capability: 'files:*', limit: 30 })).toHaveLength(100);
  expect((await readCalls(acme, {}, '/chart')).buckets.at(-1).allowed).toBe(10_000);
});
