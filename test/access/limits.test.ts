import { expect, onTestFinished, test } from 'vitest';
import { parseLimit } from '../../src/core/access/terms.js';
import { HOUR, LIMITS, MINUTE } from '../../src/core/limits.js';
import { reviewRow, warningsOf } from '../../src/core/review/wording.js';
import { allCalls } from '../calls/reporting.js';
import { hire } from '../delegation/cast.js';
import { backUp, inTime } from '../federation/scenes.js';
import { startGuard } from '../guard/harness.js';
import { callerAt, startService, tokenFor } from '../guard/scene.js';
import { collect, startNode, startPair, type TestNode } from '../support/nodes.js';
import { DOWN, gated } from '../support/relay.js';
import { checked, guarded, headersOf } from './doors.js';

const PUBLIC = 'https://files.acme.example';
const hourly = (calls: number, each = false) => ({ calls, per: '1h', each });
const times = <T>(count: number, make: (at: number) => T) =>
  Array.from({ length: count }, (_, at) => make(at));
const tally = (all: unknown[]) =>
  Object.fromEntries([...new Set(all)].map((one) => [one, all.filter((other) => other === one).length]));
const usedOf = async (node: TestNode, id: string) => (await node.admin.grants.get(id)).limit_use.calls;

/** `bot` has no right but its grant, at a guard and at `requireAgent`, whose way to the node has a relay. */
async function startScene(terms: object, guardOptions = {}) {
  const node = await startNode();
  const bot = await hire(node, 'bot', ['other']);
  const grantOf = (more: object) =>
    node.admin.grants.add({ to: 'bot', capabilities: ['deploy:staging'], ...more });
  const grant = await grantOf(terms);
  const service = await startService();
  const options = { capability: 'deploy:staging', publicUrl: PUBLIC, ...guardOptions };
  const guard = await startGuard(node, service.url, options);
  const caller = callerAt(guard.localUrl, await tokenFor(bot, node, PUBLIC));
  const door = await guarded(node, { token: node.token });
  // The relay passes no headers on.
  door.relay.on['*'] = async ({ op, body }) => {
    const { status, text } = await node.http('POST', `/v1/gateway/${op}`, { body, token: node.token });
    return { status, body: text };
  };
  const atDoor = async () => door.call(await headersOf(bot));
  return { node, bot, grant, grantOf, service, guard, door, atDoor, ...caller };
}

test('reads a limit as people type it, and names what is wrong with any other', async () => {
  const read = ['100/1h', ' 100 / hour ', '100 per 60 minutes', '100 calls per H'].map((text) =>
    parseLimit(text, false),
  );
  expect(read).toEqual(times(4, () => hourly(100)));
  expect(parseLimit('1,000/2w', true)).toEqual({ calls: 1000, per: '14d', each: true });
  for (const [text, cause] of Object.entries({
    '0/1h': 'To allow none, remove the grant',
    '100': 'Write CALLS/PERIOD',
    '-1/1h': 'Write CALLS/PERIOD',
    '1.5/1h': 'Write CALLS/PERIOD',
    '5/fortnight': 'Use the unit s, m, h, d or w',
    '5/1M': 'Use the unit',
    '5/0h': 'from 1s to 366d',
    '5/1500ms': 'whole seconds',
    '5/400d': 'from 1s to 366d',
  }))
    expect(() => parseLimit(text, false), text).toThrow(cause);

  const node = await startNode();
  await hire(node, 'bot');
  const add = (terms: object) => node.admin.grants.add({ to: 'bot', capabilities: ['a'], ...terms });
  await expect(add({ limit: hourly(0) })).rejects.toThrow('"limit.calls": A limit is a whole number');
  await expect(add({ limit: { calls: 1, per: '1y' } })).rejects.toThrow('"limit.per": "1y" is not a period');
  await expect(add({ limit: '100/1h' })).rejects.toThrow('Write it as {"calls": 100, "per": "1h"}');
  await expect(add({ approvers: [] })).rejects.toThrow('Name at least one approver');
  const first = await add({ name: 'a', limit: { calls: 5, per: 'hour' } });
  expect((await add({ name: 'a', limit: { calls: 5, per: '60m', each: false } })).grant_id).toBe(
    first.grant_id,
  );
  await node.verify();
});

test('three kinds of door let exactly so many calls through, as the record shows, and then in the next window', async () => {
  const { node, bot, grant, service, guard, door, atDoor, status, call } = await startScene({
    limit: hourly(25),
  });
  const check = await checked(node);
  const asProxy = { 'gateway-authorization': `Bearer ${node.token}` };
  const doors = [
    () => status('/'),
    atDoor,
    async () => check.call({ ...(await headersOf(bot)), ...asProxy }),
  ];
  const outcomes = await Promise.all(times(60, (at) => doors[at % 3]()));
  expect(tally(outcomes.map((one) => Number.parseInt(`${one}`, 10)))).toEqual({ 200: 25, 429: 35 });
  expect(service.seen.length).toBe(outcomes.filter((one) => one === 200).length);

  node.clock.advance(MINUTE);
  const refused = await call('/');
  expect(refused.headers.get('retry-after')).toBe(`${59 * 60}`);
  expect(await refused.json()).toMatchObject({ code: 'rate_limited', why: 'over_limit' });
  const resets_at = '2026-05-26T13:00:00.000Z';
  expect((await node.admin.grants.get(grant.grant_id)).limit_use).toEqual({ calls: 25, resets_at });
  expect((await node.admin.rights('bot')).rights.at(-1)).toMatchObject({
    limit: hourly(25),
    limit_use: { calls: 25 },
  });
  const allowed = async () =>
    (await allCalls(node, { verdict: 'allowed' })).map(({ right }) => right.grant_id);
  await inTime(node.clock, allowed, 200).toEqual(times(25, () => grant.grant_id));

  await door.guard.close();
  await node.restart();
  await inTime(node.clock, () => status('/')).toBe(429);
  node.clock.advance(HOUR);
  const later = callerAt(guard.localUrl, await tokenFor(bot, node, PUBLIC));
  await inTime(node.clock, () => later.status('/')).toBe(200);
  expect(await usedOf(node, grant.grant_id)).toBe(1);
});

test('a call uses a plain right, then a conditional one, then each limited one that has calls left', async () => {
  const { node, grant, grantOf, status } = await startScene({ limit: hourly(1) });
  const other = await grantOf({ limit: hourly(2) });
  await grantOf({ when: 'method == "GET"' });
  await grantOf({ approvers: ['admin'] });
  const post = () => status('/', { method: 'POST' });
  expect([await status('/'), await usedOf(node, grant.grant_id), await usedOf(node, other.grant_id)]).toEqual(
    [200, 0, 0],
  );
  expect([await post(), await post(), await post(), await post(), await status('/')]).toEqual([
    200, 200, 200, 429, 200,
  ]);
});

test('no door that cannot count a call is given the right, nor is a token or a header', async () => {
  const { node, bot, token, service, status } = await startScene({ limit: hourly(5) });
  const claims = JSON.parse(Buffer.from(token.split('.')[1], 'base64url').toString());
  expect(claims).toMatchObject({ scope: 'other', limited_scope: 'deploy:staging' });
  const introspected = await node.http('POST', '/oauth/introspect', {
    token: node.token,
    body: `token=${token}`,
    headers: { 'content-type': 'application/x-www-form-urlencoded' },
  });
  expect(introspected.body.scope).toBe('other');
  expect(introspected.body).not.toHaveProperty('limited_scope');

  expect(await (await checked(node)).call(await headersOf(bot))).toBe('403 no_right');
  const reader = await node.admin.tokens.create('reader', 'reader');
  const reading = await startGuard(node, service.url, {
    ...{ capability: 'deploy:staging', publicUrl: PUBLIC },
    node: { url: node.url, token: reader.token },
  });
  expect(await callerAt(reading.localUrl, token).status('/')).toBe(403);
  await expect(bot.issue(await hire(node, 'helper', ['other']))).rejects.toThrow('deploy:staging');
  const body = { agent_id: 'bot', rights: true, honours: ['limit'] };
  const facts = (await node.http('POST', '/v1/gateway/facts', { body, token: node.token })).body;
  expect([facts.agent.capabilities, facts.rights.length]).toEqual([['other'], 2]);
  expect(await status('/')).toBe(200);
});

test('an open call is counted once through any change, and never moves to a limit that did not count it', async () => {
  const { node, grantOf, service, stream, status } = await startScene({ name: 'cap', limit: hourly(1) });
  const { ended } = await stream();
  const spare = await grantOf({ limit: hourly(1), when: 'path == "/stream"' });
  await grantOf({ name: 'cap', limit: hourly(2) });
  await node.admin.grants.remove((await grantOf({ limit: hourly(9), when: 'false' })).grant_id, {
    confirm: true,
  });
  expect([service.open.size, await usedOf(node, 'cap')]).toEqual([1, 1]);
  // The grant that took the name took the count too.
  expect([await status('/'), await status('/')]).toEqual([200, 429]);

  await node.admin.grants.remove('cap', { confirm: true });
  expect([await ended, await usedOf(node, spare.grant_id)]).toEqual(['broken', 0]);
});

test('a grant with no name keeps its count and its open calls when its exported entry is edited', async () => {
  const { node, service, stream, status } = await startScene({ limit: hourly(1) });
  await stream();
  const text = (await node.admin.setup.export()).replace('calls: 1', 'calls: 2');
  await node.admin.setup.apply([{ name: 'acme.yaml', text }]);
  await node.admin.confirm();
  expect([service.open.size, await status('/'), await status('/')]).toEqual([1, 200, 429]);
});

test('a call whose grant goes while it is being counted passes under another that has calls left', async () => {
  const { node, grant, grantOf, door, atDoor } = await startScene({ limit: hourly(1) });
  const pass = door.relay.on['*'];
  let successor: { grant_id: string } | undefined;
  door.relay.on.spend = async (passing) => {
    door.relay.on.spend = undefined;
    successor = await grantOf({ limit: hourly(1) });
    await node.admin.grants.remove(grant.grant_id, { confirm: true });
    return pass(passing);
  };
  expect([await atDoor(), await usedOf(node, successor.grant_id)]).toEqual(['200 bot', 1]);
});

test('an answer that is lost spends once, and with the node away a call is refused and costs nothing', async () => {
  const { node, grant, door, atDoor } = await startScene({ limit: hourly(3) });
  const pass = door.relay.on['*'];
  let losses = 1;
  door.relay.on.spend = async (passing) => {
    const reply = await pass(passing);
    return losses-- > 0 ? DOWN(passing) : reply;
  };
  expect([await atDoor(), await usedOf(node, grant.grant_id)]).toEqual(['200 bot', 1]);

  losses = Number.POSITIVE_INFINITY;
  expect(await atDoor()).toBe('503 not_counted');
  door.relay.on.spend = DOWN;
  expect(await atDoor()).toBe('503 not_counted');
  door.relay.on.spend = undefined;
  await inTime(node.clock, () => usedOf(node, grant.grant_id)).toBe(1);

  // Every earlier request arrives again, late.
  for (const { op, body } of door.relay.seen.filter((seen) => seen.op === 'spend'))
    expect((await pass({ op, body })).status).toBe(409);
  expect([await atDoor(), await atDoor(), await atDoor()]).toEqual(['200 bot', '200 bot', '429 over_limit']);
});

test('calls that come together share a request, and one whose right ends meanwhile is given back', async () => {
  const { node, grant, door, atDoor } = await startScene({ limit: hourly(100) });
  const pass = door.relay.on['*'];
  await atDoor();
  const [spent, answer] = [gated(), gated()];
  door.relay.on.spend = async (passing) => {
    const reply = await pass(passing);
    spent.resolve();
    return answer.promise.then(() => reply);
  };
  const calls = Promise.all(times(20, atDoor));
  await spent.promise;
  expect(await usedOf(node, grant.grant_id)).toBeGreaterThan(1);
  await node.admin.suspend('bot', { reason: 'incident' }, { confirm: true });
  answer.resolve();
  expect(tally(await calls)).toEqual({ '403 agent_cannot_act': 20 });
  await expect.poll(() => usedOf(node, grant.grant_id)).toBe(1);
  expect(door.relay.count('spend')).toBeLessThan(10);
});

test('a call that is refused after waiting for the record to open costs nothing', async () => {
  const { node, grant, door, atDoor } = await startScene({ limit: hourly(1) });
  const pass = door.relay.on['*'];
  const [asked, answer] = [gated(), gated()];
  door.relay.on.calls = async (passing) => {
    asked.resolve();
    await answer.promise;
    return pass(passing);
  };
  const call = atDoor();
  await asked.promise;
  await node.admin.suspend('bot', { reason: 'incident' }, { confirm: true });
  answer.resolve();
  expect(await call).toBe('403 agent_cannot_act');
  await expect.poll(() => usedOf(node, grant.grant_id)).toBe(0);
});

test('at an MCP server only calls count, a batch counts whole or not at all, and a refusal can be a result', async () => {
  const node = await startNode();
  const bot = await hire(node, 'bot', ['other']);
  const { grant_id } = await node.admin.grants.add({
    to: 'bot',
    capabilities: ['files:write'],
    limit: hourly(3),
  });
  const result = { tools: [{ name: 'write' }, { name: 'erase' }] };
  const service = await startService((_request, response) =>
    response
      .setHeader('content-type', 'application/json')
      .end(JSON.stringify({ jsonrpc: '2.0', id: 1, result })),
  );
  const guard = await startGuard(node, service.url, {
    protocol: 'mcp',
    capability: 'files',
    refusals: 'results',
  });
  const { call } = callerAt(guard.localUrl, await tokenFor(bot, node, guard.url));
  const send = async (message: object) => {
    const headers = { 'content-type': 'application/json' };
    return (await call('/mcp', { method: 'POST', headers, body: JSON.stringify(message) })).json();
  };
  const rpc = (method: string, params = {}, id = 1) => ({ jsonrpc: '2.0', id, method, params });
  const write = (id: number) => rpc('tools/call', { name: 'write' }, id);

  await send(rpc('initialize'));
  expect((await send(rpc('tools/list'))).result.tools).toEqual([{ name: 'write' }]);
  await send([write(1), rpc('tools/call', { name: 'erase' }, 2)]);
  expect(await usedOf(node, grant_id)).toBe(0);
  await send([write(1), write(2), rpc('ping', {}, 3)]);
  expect((await send([write(1), write(2)])).map((answer) => answer.result.isError)).toEqual([true, true]);
  expect(await usedOf(node, grant_id)).toBe(2);
  expect((await send(write(1))).result).not.toHaveProperty('isError');
  expect((await send(write(1))).result.content[0].text).toBe(
    `Refused: The grant ${grant_id} allows 3 calls per 1h, and has too few left. Try again at 2026-05-26T13:00:00.000Z.`,
  );
  expect((await send(rpc('tools/list'))).result.tools).toHaveLength(1);
});

test("with each, a partner's agents have counts of their own, which are bounded and expire", async () => {
  const { acme, globex } = await startPair();
  const terms = { to: '*@globex.example', capabilities: ['deploy:staging'], limit: hourly(2, true) };
  const { grant_id } = await acme.admin.grants.add(terms);
  const guard = await startGuard(acme, (await startService()).url, { capability: 'deploy:staging' });
  const [one, two, late] = await Promise.all(
    ['one', 'two', 'late'].map(async (id) =>
      callerAt(guard.localUrl, await tokenFor(await hire(globex, id), acme, guard.url)),
    ),
  );
  expect(await Promise.all(times(3, () => one.status('/'))).then(tally)).toEqual({ 200: 2, 429: 1 });
  expect(await two.status('/')).toBe(200);
  expect((await acme.admin.grants.get(grant_id)).limit_use).toMatchObject({ calls: 3, callers: 2 });
  expect((await acme.admin.rights('two@globex.example')).rights.at(-1).limit_use.calls).toBe(1);
  expect((await globex.admin.rightsAt('two', 'acme.example')).grants[0].limit).toEqual(terms.limit);

  const counts = async () => {
    const store = await acme.folder.open('read', acme.options.mongodb);
    return (await store.due('note:limit-count', Number.MAX_SAFE_INTEGER, 10).finally(() => store.close()))
      .length;
  };
  const { callersPerLimit } = LIMITS;
  onTestFinished(() => void Object.assign(LIMITS, { callersPerLimit }));
  Object.assign(LIMITS, { callersPerLimit: 2 });
  expect([await late.status('/'), await two.status('/'), await counts()]).toEqual([429, 200, 3]);
  acme.clock.advance(HOUR + LIMITS.clockSkewMs);
  await inTime(acme.clock, counts, 1000).toBe(0);
});

test('a restore takes the present window for spent, but not that of a grant made after it', async () => {
  const node = await startNode();
  const bot = await hire(node, 'bot', ['other']);
  const terms = { to: 'bot', capabilities: ['deploy:staging'], limit: hourly(5) };
  const { grant_id } = await node.admin.grants.add(terms);
  await node.stop();
  await (await backUp(node))();
  await node.start();
  const { call } = await checked(node);
  const ask = async () =>
    call({ ...(await headersOf(bot)), 'gateway-authorization': `Bearer ${node.token}` });
  await inTime(node.clock, ask).toBe('429 over_limit');
  expect((await node.admin.grants.get(grant_id)).limit_use).toMatchObject({ calls: 5, restored: true });

  node.clock.advance(1);
  await node.admin.grants.add({ ...terms, limit: hourly(1) });
  expect([await ask(), await ask()]).toEqual(['200 bot', '429 over_limit']);
  node.clock.advance(HOUR);
  await inTime(node.clock, ask).toBe('200 bot');
  expect([await ask(), await ask()]).toEqual(['200 bot', '200 bot']);
});

test('advice and a review name each right or claim that bypasses a term, whichever came first', async () => {
  const { acme, globex } = await startPair();
  await hire(globex, 'planner', ['files:*']);
  await acme.admin.peers.update('globex.example', { trust_claims: true });
  const add = (to: string, capability: string, terms = {}) =>
    acme.admin.grants.add({ to: `${to}@globex.example`, capabilities: [capability], ...terms });
  const capped = await add('planner', 'files:write', { limit: hourly(100) });
  const held = await add('planner', 'mail:send', { approvers: ['admin'] });
  await add('*', 'mail:send', { approvers: ['admin'] });
  await add('other', 'files:write');
  expect((await acme.admin.grants.advice(capped.grant_id)).bypassed_by).toEqual(['globex.example']);
  expect((await acme.admin.grants.advice(held.grant_id)).bypassed_by).toEqual([]);

  const wide = await add('plan*', 'files:*');
  expect(warningsOf(wide.to, await acme.admin.grants.advice(wide.grant_id))).toContain(
    `This grant bypasses the terms of another. The grant ${capped.grant_id} gives files:write to planner@globex.example, at most 100 calls per 1h.`,
  );
  const rows = await collect(acme.admin.review({ agent: 'planner@globex.example' }));
  const rowOf = ({ grant_id }) => rows.find(({ id }) => id === grant_id);
  expect(rowOf(held)).toMatchObject({ approvers: ['admin'], bypassed_by: [] });
  expect(reviewRow(rowOf(capped))).toContain(
    `"100 calls per 1h","","claim globex.example, grant ${wide.grant_id}"`,
  );
});
