import { statfs } from 'node:fs/promises';
import { expect, it, vi } from 'vitest';
import { DAY, HOUR, LIMITS, MINUTE } from '../../src/core/limits.js';
import { eventOf } from '../../src/registry/events.js';
import { startNode } from '../support/nodes.js';
import { allCalls, readCalls, TestStream } from './reporting.js';

vi.mock('node:fs/promises', { spy: true });

const iso = (ms: number) => new Date(ms).toISOString();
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

it('takes the rest of a report that has bad items, and leaves a gap for those', async () => {
  const acme = await startNode();
  const door = new TestStream(acme);
  const deep = JSON.parse(`${'{"a":'.repeat(40)}1${'}'.repeat(40)}`);
  const { body } = await door.send([
    door.call({ agent: 'not an ID' }),
    door.call({ agent: 'Bot', tool: 'half \ud800', arguments: { path: '\udc00' } }),
    door.call({ reporter: 'admin:someone' }),
    null,
    door.call({ arguments: deep }),
    door.call({ arguments: { text: 'x'.repeat(LIMITS.recordedArgumentsBytes) } }),
    door.call({ arguments: { '\ud800': 1 } }),
  ]);

  expect(body).toMatchObject({ next: 7, rejected: [{ item: 0 }, { item: 2 }, { item: 3 }] });
  expect(body.rejected[0].reason).toMatch(/is not an agent ID/);
  const { calls, gaps } = await readCalls(acme);
  expect(calls.at(-1)).toMatchObject({
    agent: 'bot@acme.example',
    tool: 'half \ufffd',
    arguments: { path: '\ufffd' },
  });
  expect(calls.slice(0, 3).map((call) => [call.arguments, call.truncated])).toEqual(
    Array(3).fill([undefined, true]),
  );
  expect(gaps).toMatchObject([{ why: 'skipped', service: 'files', count: 3 }]);
});

it('refuses a report that is too large or for another service, and keeps its place', async () => {
  const acme = await startNode();
  const { token } = await acme.admin.tokens.create('mail', 'guard', { service: 'mail' });
  const [door, confined] = [new TestStream(acme), new TestStream(acme, {}, token)];
  await door.report([{}]);
  const refusals = [
    await confined.send([door.call()]),
    await confined.send([door.call()], { service: undefined, stream: door.id, first: 1 }),
    await door.send([door.call()], { service: undefined }),
    await door.send(Array(LIMITS.reportItems + 1).fill({})),
    await door.send(Array(300).fill(door.call({ path: 'x'.repeat(1000) }))),
  ];
  expect(refusals.map(({ status }) => status)).toEqual([403, 409, 400, 400, 413]);

  await door.report([{}]);
  await confined.send([door.call()], { service: undefined, audience: 'files' });
  const { calls, gaps } = await readCalls(acme);
  expect(calls.map(({ service, reporter }) => `${service} ${reporter}`)).toEqual([
    'mail guard:mail',
    'files admin:admin',
    'files admin:admin',
  ]);
  expect(gaps).toEqual([]);
});

it("dates a call by the node's clock if the door's cannot be right", async () => {
  const acme = await startNode();
  const now = acme.clock.now();
  await new TestStream(acme).report([{ at: 0 }, { at: 8.64e15 }, { at: now + HOUR }, { at: now - DAY }]);
  expect((await allCalls(acme)).map(({ at, door_at }) => [at, door_at])).toEqual([
    [iso(now), iso(now + HOUR)],
    [iso(now), '9999-12-31T23:59:59.999Z'],
    [iso(now), iso(0)],
    [iso(now - DAY), undefined],
  ]);
});

it('never lets the time since a door last reported read as complete', async () => {
  const acme = await startNode();
  const { clock } = acme;
  const [killed, stopped] = [new TestStream(acme, { spooled: true }), new TestStream(acme)];
  const since = iso(clock.now());
  await killed.send([]);
  await stopped.send([], { closing: true });
  await stopped.send([]);
  clock.advance(1000);
  expect(await readCalls(acme)).toMatchObject({ gaps: [], complete_until: since });

  clock.advance(2 * LIMITS.reportHeartbeatMs);
  const gap = {
    org: 'acme.example',
    service: 'files',
    agent: null,
    since,
    why: 'silent',
    count: null,
    may_close: true,
  };
  expect((await readCalls(acme, { agent: 'bot' })).gaps).toEqual([{ ...gap, until: null }]);
  expect((await readCalls(acme, { service: 'mail' })).gaps).toEqual([]);
  expect((await readCalls(acme, { until: since })).gaps).toEqual([]);

  clock.advance(LIMITS.silentStreamMs);
  await expect.poll(async () => (await readCalls(acme)).gaps).toEqual([{ ...gap, until: iso(clock.now()) }]);
  expect((await readCalls(acme, { since: iso(clock.now() + 1) })).gaps).toEqual([]);
  await killed.report([{ at: Date.parse(since) }]);
  expect((await readCalls(acme)).gaps).toEqual([]);

  const back = iso(clock.now());
  clock.advance(5000);
  await killed.send([killed.call()], { first: 4 });
  expect((await readCalls(acme)).gaps).toMatchObject([
    { why: 'skipped', count: 3, since: back, until: iso(clock.now()) },
  ]);
});

it('widens the gaps that a reply has no room for, and drops none', async () => {
  const acme = await startNode();
  const door = new TestStream(acme);
  const now = acme.clock.now();
  const lost = (n: number) => ({
    type: 'gap',
    agent: `a${n}`,
    since: now - n * MINUTE,
    until: now,
    why: 'overflow',
    count: 2,
  });
  await door.send(Array.from({ length: 150 }, (_, n) => lost(n)));
  const { gaps } = await readCalls(acme);
  expect(gaps).toHaveLength(LIMITS.gapsPerReply + 1);
  expect(gaps.at(-1)).toMatchObject({ agent: null, since: iso(now - 149 * MINUTE), count: 100 });
  expect((await readCalls(acme, { agent: 'a149' })).gaps).toMatchObject([
    { agent: 'a149@acme.example', count: 2 },
  ]);
});

it('holds a caller and a partner to their shares, until their records have aged', async () => {
  const acme = await startNode('acme.example', { callsSize: '256KB', keepCalls: '2h' });
  const [door, spooling] = [new TestStream(acme), new TestStream(acme, { spooled: true })];
  const partners = Array.from({ length: 700 }, (_, n) => ({ agent: `a${n}@globex.example` }));
  await door.report([...Array(400).fill({}), ...partners]);
  const callers = ['bot', 'new@globex.example', 'quiet'].map((agent) => door.call({ agent, tool: 'later' }));
  const over = { agents: ['bot@acme.example'], orgs: ['globex.example'] };
  expect((await door.send(callers)).body.over_share).toEqual(over);
  expect((await spooling.send(callers)).body.over_share).toEqual(over);

  const { calls, gaps } = await readCalls(acme, { limit: 5 });
  expect(calls.map(({ agent, tool }) => tool && agent.split('@')[0])).toEqual([
    'quiet',
    'new',
    'bot',
    'quiet',
    null,
  ]);
  expect(gaps.map(({ why, agent, count }) => `${why} ${agent} ${count}`).sort()).toEqual([
    'over_share bot@acme.example 1',
    'over_share new@globex.example 1',
  ]);

  acme.clock.advance(5 * MINUTE);
  await door.send([]);
  await acme.register('after');
  const alerts = (await acme.entries()).map((entry) => eventOf(entry, acme.org)).filter(({ alert }) => alert);
  expect(alerts.map(({ type, subject }) => `${type} ${subject}`)).toEqual([
    'share.exceed bot@acme.example',
    'share.exceed *@globex.example',
  ]);
  await acme.verify();

  acme.clock.advance(2 * HOUR);
  await expect.poll(async () => (await door.send([])).body.over_share).toEqual({ agents: [], orgs: [] });
  expect(await allCalls(acme)).toEqual([]);
});

it("keeps a flood of refusals from filling more than a caller's or a partner's share", async () => {
  const acme = await startNode('acme.example', { callsSize: '256KB' });
  const door = new TestStream(acme, { spooled: true });
  const refused = (agent: string) => ({
    agent,
    verdict: 'refused',
    why: 'over_share',
    path: '/'.repeat(1000),
  });
  for (let round = 0; round < 30; round++)
    await door.report(Array.from({ length: 20 }, (_, n) => refused(n % 2 ? 'bot' : `a${n}@globex.example`)));

  const later = await door.send([door.call({ agent: 'quiet' }), door.call({ tool: 'ran' })]);
  expect(later.body.over_share).toEqual({ agents: ['bot@acme.example'], orgs: ['globex.example'] });
  const { calls, gaps } = await readCalls(acme, { limit: 1000 });
  expect(calls.slice(0, 2)).toMatchObject([{ tool: 'ran' }, { agent: 'quiet@acme.example' }]);
  expect(gaps.reduce((sum, { count }) => sum + count, calls.length)).toBe(602);
});

it('leaves spooled calls in their spool once the record is well past its size', async () => {
  const acme = await startNode('acme.example', { callsSize: '64KB' });
  const door = new TestStream(acme, { spooled: true });
  await door.report(Array.from({ length: 1000 }, (_, n) => ({ agent: `a${n}` })));
  expect(await door.send([door.call()])).toMatchObject({
    status: 503,
    text: expect.stringMatching(/--calls-size/),
  });
  expect((await door.send([])).body).toEqual({
    next: 1000,
    over_share: { agents: [], orgs: ['acme.example'] },
  });
});

it('refuses reports while the disk is nearly full, and goes on with searches and revocations', async () => {
  const acme = await startNode();
  await acme.register('bot');
  const door = new TestStream(acme);
  await door.report([{}]);
  vi.mocked(statfs).mockResolvedValueOnce({ blocks: 1e6, bavail: 100, bsize: 4096 } as never);
  expect(await door.send([door.call()])).toMatchObject({
    status: 503,
    text: expect.stringMatching(/nearly full/),
  });
  expect((await acme.admin.revoke('bot')).status).toBe('revoked');
  expect(await allCalls(acme)).toHaveLength(1);

  await door.report([{}]);
  expect(await readCalls(acme)).toMatchObject({ calls: [{}, {}], gaps: [] });
});
