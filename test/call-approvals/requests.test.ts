/** Requests for approval at the node: who decides, how long they last, and who is told. */
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { canonicalArguments, shownArguments } from '../../src/core/call-approvals/arguments.js';
import { LIMITS } from '../../src/core/limits.js';
import { notesOf } from '../../src/log/transfer.js';
import { startUpstream } from '../guard/harness.js';
import { startWithPeople } from '../people/scene.js';
import { collect, outcome, pair, startNode } from '../support/nodes.js';

const SECRET = 'only-for-the-approver';

/** For a poll that waits for the node's timers. */
const ticking = (node, read: () => unknown) => () => {
  node.clock.advance(200);
  return read();
};

async function start() {
  const scene = await startWithPeople();
  const { node, asAdmin } = scene;
  const grantOf = async (approvers: string[], to = 'app:*') =>
    (await node.admin.grants.add({ to, acting_for: '*', capabilities: ['files:delete'], approvers }))
      .grant_id;
  const hold = (grant_ids: string[], more = {}) =>
    asAdmin('POST', '/v1/gateway/holds', {
      ...{ service: 'files', agent: 'bot@acme.example', tool: 'delete', grant_ids },
      arguments: JSON.stringify({ path: SECRET }),
      ...more,
    });
  const open = async (grant_ids: string[], more = {}) => (await hold(grant_ids, more)).body.approval_id;
  const wait = async (id: string, hold = 'first') =>
    (await asAdmin('POST', `/v1/gateway/holds/${id}/wait`, { hold, wait_ms: 0 })).body;
  const stored = async (read = (store) => store.notes()) => {
    const store = await node.folder.open('read', node.options.mongodb);
    return JSON.stringify(await collect(read(store)).finally(() => store.close()));
  };
  return { ...scene, grantOf, hold, open, wait, stored };
}

test('only an approver approves, and only acting_for lets a person approve her own call', async () => {
  const { node, signIn, grantOf, open } = await start();
  const own = await signIn('analyst', ['security', 'admins']);
  const tokens = {
    own: own.token,
    officer: (await signIn('officer', ['security'])).token,
    named: (await signIn('lead')).token,
    admin: node.token,
    guard: (await node.admin.tokens.create('guard', 'guard')).token,
    auditor: (await node.admin.tokens.create('auditor', 'auditor')).token,
  };
  const approversOf = async (approver: string) => {
    const grant = await grantOf([approver]);
    const able = [];
    for (const [who, token] of Object.entries(tokens)) {
      const id = await open([grant], {
        agent: `${who}@acme.example`,
        person: { id: own.id, name: own.name },
      });
      if ((await node.http('POST', `/v1/call-approvals/${id}/approve`, { token })).status === 200)
        able.push(who);
    }
    return able;
  };
  expect(await approversOf('admin')).toEqual(['admin']);
  expect(await approversOf('acting_for')).toEqual(['own']);
  expect(await approversOf('group:security')).toEqual(['officer']);
  expect(await approversOf('Lead@acme.example')).toEqual(['named']);
  expect(await approversOf('*')).toEqual(['officer', 'named']);
});

test('a person sees only what she may decide, and approves only under her own grant', async () => {
  const { node, signIn, grantOf, open, wait } = await start();
  const [hers, theirs] = [await grantOf(['group:security']), await grantOf(['admin'])];
  const [shared, hidden] = [await open([hers, theirs]), await open([theirs])];
  const { callApprovals } = node.client({ token: (await signIn('officer', ['security'])).token });
  expect(await collect(callApprovals.list())).toMatchObject([{ approval_id: shared, may_approve: true }]);
  expect(await outcome(callApprovals.get(hidden))).toBe('not_found');
  expect(await outcome(callApprovals.deny(hidden))).toBe('not_found');
  await callApprovals.approve(shared);
  expect((await wait(shared)).granted.grant_ids).toEqual([hers]);
  expect((await wait(shared)).granted).toBeDefined();
  expect(await wait(shared, 'second')).not.toHaveProperty('granted');
});

test("a denial, or the approver's suspension, ends an approval that no call has used", async () => {
  const { node, signIn, grantOf, open, wait } = await start();
  const grant = await grantOf(['*']);
  const officer = await signIn('officer');
  const [denied, orphaned] = [await open([grant]), await open([grant], { tool: 'move' })];
  for (const id of [denied, orphaned]) await officer.http('POST', `/v1/call-approvals/${id}/approve`);
  await node.admin.callApprovals.deny(denied);
  await node.admin.people.suspend(officer.name);
  expect([await wait(denied), await wait(orphaned)]).toMatchObject([
    { status: 'denied' },
    { status: 'withdrawn' },
  ]);
  expect(await open([grant])).toBe(denied);
});

test('arguments are in no backup and no entry, and are erased when the request ends or expires', async () => {
  const { node, grantOf, open, wait, stored } = await start();
  const grant = await grantOf(['admin']);
  const first = await open([grant]);
  expect(await stored()).toContain(SECRET);
  expect(await stored(notesOf)).not.toContain(first);
  await node.admin.callApprovals.deny(first);
  expect(await stored()).not.toContain(SECRET);

  const late = await open([grant], { tool: 'move' });
  await node.admin.callApprovals.approve(late);
  node.clock.advance(LIMITS.approvalLifeMs);
  await expect.poll(ticking(node, stored)).not.toContain(SECRET);
  expect((await wait(late)).status).toBe('expired');
  expect(await open([grant])).not.toBe(first);
  expect(JSON.stringify(await node.entries())).not.toContain(SECRET);
  node.clock.advance(LIMITS.approvalKeptMs);
  await expect.poll(ticking(node, () => outcome(node.admin.callApprovals.get(late)))).toBe('not_found');
});

test("a partner's many agents share one bound, and the list is paged", async () => {
  const { node, grantOf, hold } = await start();
  const grant = await grantOf(['admin']);
  const agents = Array.from(
    { length: LIMITS.waitingCallsPerPartner + 5 },
    (_, at) => `bot-${at}@globex.example`,
  );
  const statuses = (await Promise.all(agents.map((agent) => hold([grant], { agent })))).map(
    ({ status }) => status,
  );
  expect(statuses.filter((status) => status === 200)).toHaveLength(LIMITS.waitingCallsPerPartner);
  expect((await hold([grant])).status).toBe(200);
  const listed = await collect(node.admin.callApprovals.list());
  expect(new Set(listed.map(({ agent }) => agent)).size).toBe(LIMITS.waitingCallsPerPartner + 1);
});

test("a guard's token for one service reaches no other service's requests", async () => {
  const { node, grantOf, open } = await start();
  const id = await open([await grantOf(['admin'])]);
  const { token } = await node.admin.tokens.create('crm', 'guard', { service: 'crm' });
  const body = { hold: 'x', wait_ms: 0 };
  expect((await node.http('POST', `/v1/gateway/holds/${id}/wait`, { token, body })).status).toBe(403);
  expect((await node.http('DELETE', `/v1/gateway/holds/${id}`, { token })).status).toBe(403);
});

test('a webhook is told once of a request, without its arguments, and again if it fails', async () => {
  const { node, grantOf, open } = await start();
  const grant = await grantOf(['admin']);
  const heard = [];
  const receiver = await startUpstream(async (request, response) => {
    heard.push({
      id: request.headers['webhook-id'],
      text: Buffer.concat(await request.toArray()).toString(),
    });
    response.writeHead(heard.length === 1 ? 500 : 204).end();
  });
  await node.admin.webhooks.add({ url: receiver.url, events: ['call.waiting'] });
  const [id] = [await open([grant]), await open([grant])];
  await expect.poll(ticking(node, () => heard.length)).toBe(2);
  expect(heard[1]).toEqual(heard[0]);
  expect(heard[0].text).not.toContain(SECRET);
  expect(JSON.parse(heard[0].text)).toMatchObject({
    type: 'call.waiting',
    data: {
      approval_id: id,
      tool: 'delete',
      approvers: ['admin'],
      url: `${node.url}/console/approvals/${id}`,
    },
  });
});

test('approvers that can match nobody are refused', async () => {
  const [{ node }, bare] = [await start(), await startNode('globex.example')];
  await pair(node, bare);
  const add = (at, terms) => at.admin.grants.add({ to: 'bot', capabilities: ['files:delete'], ...terms });
  const lead = 'lead@acme.example';
  await expect(add(bare, { approvers: ['group:security'] })).rejects.toThrow(/no issuer here has people/);
  await expect(add(node, { approvers: ['admin', 'admins'] })).rejects.toThrow(/"admins" can match nobody/);
  await expect(add(node, { approvers: ['acting_for'] })).rejects.toThrow(/has no acting_for/);
  await expect(add(node, { approvers: [lead], acting_for: lead })).rejects.toThrow(/made for her/);
  await expect(
    add(node, { to: '*@globex.example', approvers: ['acting_for'], acting_for: '*' }),
  ).rejects.toThrow(/partner's people/);
});

test('what an approver is shown has nothing invisible, and reads back as the arguments', () => {
  const text = fc.string({
    unit: fc.oneof(
      fc.constantFrom(...'"\\\n\u202e\u200b\u00a0\u3164\u{e0041}'),
      fc.string({ unit: 'binary', maxLength: 1 }),
    ),
  });
  fc.assert(
    fc.property(
      fc.dictionary(fc.stringMatching(/^[a-z]+$/), fc.oneof(text, fc.dictionary(text, fc.array(text)))),
      (given) => {
        const json = JSON.stringify(given, null, 2);
        const shown = shownArguments(json);
        for (const { value } of shown)
          expect(value).not.toMatch(/[\p{Cc}\p{Cf}\p{Default_Ignorable_Code_Point}\u00a0]/u);
        const readBack = `{${shown
          .map(({ name, value }) => `"${name}":${value}`)
          .toReversed()
          .join()}}`;
        expect(JSON.parse(readBack)).toEqual(JSON.parse(json));
        expect(canonicalArguments(readBack)).toBe(canonicalArguments(json));
      },
    ),
  );
  expect(canonicalArguments('{"id":9007199254740993}')).not.toBe(
    canonicalArguments('{"id":9007199254740992}'),
  );
});
