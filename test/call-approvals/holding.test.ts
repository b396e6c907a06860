/** A guard holds a call until a person has approved it. */
import { expect, test } from 'vitest';
import { LIMITS } from '../../src/core/limits.js';
import { hire } from '../delegation/cast.js';
import { tokenFor } from '../guard/scene.js';
import { following, outcome, pair, startNode } from '../support/nodes.js';
import { callOf, DONE, PUBLIC, read, startHolding, WITH_PROGRESS } from './scene.js';

test('the call that was shown runs once, byte for byte, and its record names the approver', async () => {
  const { node, guard, waiting, ran, signIn, grant } = await startHolding({ approvers: ['group:security'] });
  const { send, close } = await guard();
  const args = '{ "row": 12345678901234567891, "path": "/a\\u202eb" }';
  const answer = send(callOf(args, ',"requestState":"s"'));
  const [request] = await waiting();
  expect(request).toMatchObject({
    agent: 'bot@acme.example',
    service: 'files',
    tool: 'delete',
    arguments: args,
  });
  expect(request.other_params).toBe('{"requestState":"s"}');
  expect(ran).toEqual([]);

  const officer = await signIn('officer', ['security']);
  const { callApprovals } = node.client({ token: officer.token });
  await callApprovals.approve(request.approval_id);
  expect((await answer).last.result).toEqual(DONE);
  expect(ran).toEqual([callOf(args, ',"requestState":"s"')]);
  expect(await callApprovals.approve(request.approval_id)).toMatchObject({ status: 'used', arguments: null });

  const again = send(callOf(args, ',"requestState":"s"'));
  const [second] = await waiting();
  expect(second.approval_id).not.toBe(request.approval_id);
  await callApprovals.deny(second.approval_id, { reason: 'Once was enough' });
  expect(await again).toMatchObject({
    status: 403,
    last: { why: 'approval_denied', detail: expect.stringMatching(/Once was enough/) },
  });
  expect(ran).toHaveLength(1);

  await close();
  const { body } = await node.http('GET', '/v1/calls', { token: node.token });
  expect(body.calls.map(({ verdict, why, approved_by }) => [verdict, why, approved_by]).sort()).toEqual([
    ['allowed', null, officer.id],
    ['refused', 'approval_denied', undefined],
  ]);
  expect(body.calls.find(({ approved_by }) => approved_by).right.grant_id).toBe(grant.grant_id);
  expect(body.names).toEqual({ [officer.id]: 'officer@acme.example' });
});

test('a late approval serves one retry of the same call, at any guard, and no other call', async () => {
  const { node, guard, waiting, ran } = await startHolding();
  const [one, other] = [await guard({ approvalWaitMs: 0 }), await guard({ approvalWaitMs: 0 })];
  const first = await one.send(callOf('{"path":"/old","force":true}'));
  const [{ approval_id, url }] = await waiting();
  expect(first).toMatchObject({ status: 403, last: { why: 'approval_pending', approval_url: url } });
  await node.admin.callApprovals.approve(approval_id);

  expect((await one.send(callOf('{"path":"/new","force":true}'))).status).toBe(403);
  const retry = callOf('{"force": true, "path": "\\u002fold"}');
  const retries = await Promise.all([one, other, one, other].map(({ send }) => send(retry)));
  expect(retries.map(({ status }) => status).sort()).toEqual([200, 403, 403, 403]);
  expect(ran).toEqual([retry]);
});

test('one approval lets through one of the calls that wait for it, through whichever replica it comes', async () => {
  const { node, guard, waiting, ran } = await startHolding();
  const { mongodb, data } = node.options;
  const replica = mongodb
    ? await startNode(node.org, { mongodb, data, clock: node.clock, url: node.url })
    : node;
  const guards = [await guard(), await guard()];
  const replies = await Promise.all(guards.map(({ post }) => post(callOf(undefined, WITH_PROGRESS))));
  await replica.admin.callApprovals.approve((await waiting())[0].approval_id);
  const texts = (await Promise.all(replies.map(read))).map(({ last }) => last.result.content[0].text);
  expect(texts.sort()).toEqual([expect.stringMatching(/^Refused: .*identical one has used/), 'deleted']);
  expect(ran).toHaveLength(1);
});

test('progress keeps the client waiting, until the wait ends with a link', async () => {
  const { node, guard, waiting } = await startHolding();
  const reply = await (await guard({ approvalWaitMs: 2 * LIMITS.approvalProgressMs + 1 })).post(
    callOf(undefined, WITH_PROGRESS),
  );
  const [{ url }] = await waiting();
  const answer = read(reply);
  const ticking = setInterval(() => node.clock.advance(1000), 50);
  const { messages, last } = await answer.finally(() => clearInterval(ticking));
  const progress = messages.slice(0, -1).map(({ params }) => params);
  expect(progress.length).toBeGreaterThanOrEqual(3);
  expect(progress[0]).toMatchObject({ progressToken: 'p1', message: expect.stringContaining(url) });
  expect(progress[1].progress).toBeGreaterThan(progress[0].progress);
  expect(last).toMatchObject({
    id: 7,
    result: { isError: true, content: [{ text: expect.stringContaining(url) }] },
  });
});

test("after progress, every kind of the server's reply ends the same stream", async () => {
  const { node, guard, waiting, upstream } = await startHolding();
  const { post } = await guard();
  const lastAfter = async (reply) => {
    upstream.reply = reply;
    const begun = await post(callOf(undefined, WITH_PROGRESS));
    await node.admin.callApprovals.approve((await waiting())[0].approval_id);
    const { last } = await read(begun);
    expect(last.id).toBe(7);
    return last.result.content[0].text;
  };
  const stream = { 'content-type': 'text/event-stream' };
  expect(await lastAfter(undefined)).toBe('deleted');
  expect(
    await lastAfter((response, answer) =>
      response.writeHead(200, stream).end(`data: ${answer.replaceAll('\n', '')}\n\n`),
    ),
  ).toBe('deleted');
  expect(await lastAfter((response) => response.writeHead(500).end('Oops'))).toMatch(/^Failed: .*HTTP 500/);
  expect(await lastAfter((response) => response.writeHead(202).end())).toMatch(/^Failed: .*HTTP 202/);
  expect(await lastAfter((response) => response.destroy())).toMatch(/^Failed: /);
});

test.each([
  ['a revocation', ({ node }) => node.admin.revoke('bot'), /is revoked/],
  ['a suspension', ({ node }) => node.admin.suspend('bot'), /is suspended/],
  [
    'a removed grant',
    ({ node, grant }) => node.admin.grants.remove(grant.grant_id),
    /does not hold|withdrawn/,
  ],
])('%s ends the wait at once, and the request', async (_name, withdraw, refusal) => {
  const scene = await startHolding();
  const reply = await (await scene.guard()).post(callOf(undefined, WITH_PROGRESS));
  const [{ approval_id }] = await scene.waiting();
  await withdraw(scene);
  expect((await read(reply)).last.result.content[0].text).toMatch(refusal);
  await scene.waiting(0);
  expect(await outcome(scene.node.admin.callApprovals.approve(approval_id))).toBe('approval_closed');
  expect(scene.ran).toEqual([]);
});

test('a grant that is replaced under its name keeps the call waiting', async () => {
  const { node, guard, waiting, asked } = await startHolding({ name: 'deleting' });
  const reply = await (await guard()).post(callOf(undefined, WITH_PROGRESS));
  await node.admin.grants.add({ ...asked, capabilities: ['files:delete', 'files:move'] });
  await node.admin.confirm();
  await node.admin.callApprovals.approve((await waiting())[0].approval_id);
  expect((await read(reply)).last.result).toEqual(DONE);
});

test('a held call follows its grant: to other approvers, under a new limit, and to needing no approval', async () => {
  const { node, guard, waiting, asked, signIn, ran } = await startHolding({ name: 'deleting' });
  const { post } = await guard();
  const first = await post(callOf(undefined, WITH_PROGRESS));
  const limit = { calls: 5, per: '1d' };
  const { grant_id } = await node.admin.grants.add({ ...asked, approvers: ['group:security'], limit });
  await expect.poll(async () => (await waiting())[0].grant_ids).toEqual([grant_id]);
  const officer = await signIn('officer', ['security']);
  await node.client({ token: officer.token }).callApprovals.approve((await waiting())[0].approval_id);
  const { messages, last } = await read(first);
  expect(last.result).toEqual(DONE);
  expect(messages[1].params.progress).toBeGreaterThan(messages[0].params.progress);
  expect((await node.admin.grants.get('deleting')).limit_use.calls).toBe(1);

  const second = await post(callOf(undefined, WITH_PROGRESS));
  await node.admin.grants.add({ ...asked, approvers: undefined });
  expect((await read(second)).last.result).toEqual(DONE);
  await waiting(0);
  expect(ran).toHaveLength(2);
});

test('a removed grant ends the wait at once, also beside a limit that is used up', async () => {
  const { node, guard, asked, grant } = await startHolding();
  await node.admin.grants.add({ ...asked, approvers: undefined, limit: { calls: 1, per: '1d' } });
  const { post, send } = await guard();
  expect((await send(callOf())).status).toBe(200);
  const reply = await post(callOf(undefined, WITH_PROGRESS));
  await node.admin.grants.remove(grant.grant_id);
  expect((await read(reply)).last.result.content[0].text).toMatch(/too few left/);
});

test('a request goes on waiting when its grant, which had no name, is replaced under its exported one', async () => {
  const { node, guard, waiting, asked, grant } = await startHolding();
  await (await guard({ approvalWaitMs: 0 })).send(callOf());
  await node.admin.grants.add({ ...asked, name: grant.grant_id.replace('grt_', 'grant-'), reason: 'edited' });
  await waiting();
});

async function withPartner() {
  const scene = await startHolding();
  const { node, asked } = scene;
  const globex = await startNode('globex.example', { clock: node.clock });
  await pair(node, globex);
  await following(node, globex);
  await node.admin.grants.add({ ...asked, to: '*@globex.example' });
  return { ...scene, tokenOf: async (id: string) => tokenFor(await hire(globex, id), node, PUBLIC) };
}

test('a pause or a suspension ends a request, whether or not its call is still held', async () => {
  const { node, guard, waiting, tokenOf, ran } = await withPartner();
  const token = await tokenOf('planner');
  const held = await (await guard()).post(callOf(undefined, WITH_PROGRESS), token);
  const { send } = await guard({ approvalWaitMs: 0 });
  await send(callOf('{"path":"/late"}'), token);
  await send(callOf());
  await waiting(3);

  await node.admin.peers.pause('globex.example');
  expect((await read(held)).last.result.content[0].text).toMatch(/paused|suspended here/);
  const [{ approval_id }] = await waiting(1);
  await node.admin.suspend('bot');
  expect(await outcome(node.admin.callApprovals.approve(approval_id))).toBe('approval_closed');
  expect(ran).toEqual([]);
});

test("a partner's many agents cannot fill the guard with calls that join a few requests", async () => {
  const { guard, tokenOf } = await withPartner();
  const { post } = await guard();
  const hold = (token?: string) => post(callOf(undefined, WITH_PROGRESS), token);
  const held = [];
  while (held.length < LIMITS.heldCallsPerPartner) {
    const token = await tokenOf(`bot-${held.length}`);
    held.push(...(await Promise.all(Array.from({ length: LIMITS.heldCallsPerCaller }, () => hold(token)))));
  }
  expect(new Set(held.map(({ status }) => status))).toEqual(new Set([200]));
  expect([(await hold(await tokenOf('last'))).status, (await hold()).status]).toEqual([429, 200]);
});

test('a call that its client cancels is not run by a later approval', async () => {
  const { node, guard, waiting, ran } = await startHolding();
  const { post, send } = await guard();
  const reply = await post(callOf(undefined, WITH_PROGRESS));
  await send('{"jsonrpc":"2.0","method":"notifications/cancelled","params":{"requestId":7}}');
  expect((await read(reply)).messages.map(({ method }) => method)).toEqual(['notifications/progress']);
  const [{ approval_id }] = await waiting();
  await node.admin.callApprovals.approve(approval_id);
  expect(ran).toEqual([]);
});

test('a call goes on waiting while its node restarts', async () => {
  const { node, guard, waiting } = await startHolding();
  const reply = await (await guard()).post(callOf(undefined, WITH_PROGRESS));
  await node.restart();
  await node.admin.callApprovals.approve((await waiting())[0].approval_id);
  const ticking = setInterval(() => node.clock.advance(250), 50);
  expect((await read(reply).finally(() => clearInterval(ticking))).last.result).toEqual(DONE);
});

test('a guard that stops ends its waits, and leaves their requests', async () => {
  const { guard, waiting } = await startHolding();
  const { send, close } = await guard();
  const answer = send(callOf());
  await waiting();
  await close();
  expect((await answer).status).toBe(503);
  await waiting();
});

test('what cannot be shown whole, or has two readings, is refused and asks nobody', async () => {
  const { guard, waiting, ran } = await startHolding();
  const { send } = await guard();
  const refused = {
    'over 32 KiB': callOf(JSON.stringify({ text: 'é'.repeat(LIMITS.approvalArgumentsBytes / 2) })),
    'the key "path" twice': callOf('{"to":{"path":"/tmp","pa\\u0074h":"/etc"}}'),
    nested: callOf(`{"a":${'['.repeat(5000)}${']'.repeat(5000)}}`),
    'not in a batch': `[${callOf()}]`,
  };
  for (const [cause, body] of Object.entries(refused))
    expect(await send(body)).toMatchObject({ status: 400, last: { detail: expect.stringContaining(cause) } });
  await waiting(0);
  expect(ran).toEqual([]);
});

test('one caller can fill neither the guard nor the list', async () => {
  const { guard, waiting } = await startHolding();
  const { post, send } = await guard();
  const hold = (path: number) => post(callOf(`{"path":${path}}`, WITH_PROGRESS));
  const held = [];
  while (held.length < LIMITS.waitingCallsPerCaller) held.push(await hold(held.length));
  expect(await send(callOf())).toMatchObject({
    status: 429,
    last: { detail: expect.stringMatching(/10 calls of yours/) },
  });
  while (held.length < LIMITS.heldCallsPerCaller) held.push(await hold(0));
  expect(held.map(({ status }) => status)).toEqual(held.map(() => 200));
  expect((await hold(0)).status).toBe(429);
  await waiting(LIMITS.waitingCallsPerCaller);
});

test('under a limit too, only an approved call counts, and nobody is asked once it is used up', async () => {
  const { node, guard, waiting } = await startHolding({ limit: { calls: 1, per: '1d' } });
  const { send } = await guard();
  const decided = async (verdict: 'approve' | 'deny', args: string) => {
    const answer = send(callOf(args));
    await node.admin.callApprovals[verdict]((await waiting())[0].approval_id);
    return (await answer).status;
  };
  expect([await decided('deny', '{"path":1}'), await decided('approve', '{"path":2}')]).toEqual([403, 200]);
  expect(await send(callOf())).toMatchObject({ status: 429, last: { why: 'over_limit' } });
  await waiting(0);
});

test('a person approves the call that is made for her, and her suspension ends its wait', async () => {
  const { node, guard, waiting, signIn, tokenUnder } = await startHolding();
  const terms = { acting_for: '*', capabilities: ['files:delete'], approvers: ['acting_for'] };
  await node.admin.grants.add({ to: 'bot', ...terms });
  const analyst = await signIn('analyst');
  const { post } = await guard({}, await tokenUnder(await analyst.consent('bot', ['files:*'])));
  const first = await post(callOf(undefined, WITH_PROGRESS));
  const [request] = await waiting();
  expect(request).toMatchObject({ person: analyst.id, person_name: analyst.name, may_approve: false });
  await analyst.http('POST', `/v1/call-approvals/${request.approval_id}/approve`);
  expect((await read(first)).last.result).toEqual(DONE);

  const second = await post(callOf(undefined, WITH_PROGRESS));
  await node.admin.people.suspend(analyst.name);
  expect((await read(second)).last.result.isError).toBe(true);
  await waiting(0);
});
