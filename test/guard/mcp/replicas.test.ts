/** Several guards of one MCP service, in front of a server that takes all callers for one user. */
import { expect, test } from 'vitest';
import { LIMITS } from '../../../src/core/limits.js';
import { hire } from '../../delegation/cast.js';
import { startNode } from '../../support/nodes.js';
import { startGuard, startUpstream } from '../harness.js';
import { callerAt, startService, tokenFor } from '../scene.js';

const PUBLIC = 'https://files.acme.example';
const RELATED = 'io.modelcontextprotocol/related-task';
const related = (taskId: string) => ({ _meta: { [RELATED]: { taskId } } });
const STATELESS = {
  'io.modelcontextprotocol/protocolVersion': '2026-07-28',
  'io.modelcontextprotocol/clientCapabilities': { extensions: { 'io.modelcontextprotocol/tasks': {} } },
};

async function start() {
  const node = await startNode();
  const [heard, tasks, events] = [[], new Map(), []];
  const service = await startService(async (request, response) => {
    const { headers } = request;
    const text = Buffer.concat(await request.toArray()).toString();
    const { id, method, params } = JSON.parse(text || '{}');
    heard.push({ method, params, text, headers, session: headers['mcp-session-id'] });
    if (request.method === 'GET' || method === 'subscriptions/listen') {
      response.writeHead(200, { 'content-type': 'text/event-stream' });
      return void response.end(events.map((event) => `data: ${JSON.stringify(event)}\n\n`).join(''));
    }
    let result = tasks.get(params?.taskId) ?? {};
    if (method === 'tasks/list') result = { tasks: [...tasks.values()] };
    if (method === 'initialize') response.setHeader('mcp-session-id', 'session-1');
    if (method === 'tools/call') {
      const task = { taskId: `task-${tasks.size}`, status: 'working' };
      tasks.set(task.taskId, task);
      result = params.task ? { task } : { resultType: 'task', ...task };
    }
    response.writeHead(200, { 'content-type': 'application/json' });
    response.end(JSON.stringify({ jsonrpc: '2.0', id, result }));
  });
  const guard = (options = {}) =>
    startGuard(node, service.url, { protocol: 'mcp', capability: 'files', publicUrl: PUBLIC, ...options });
  const caller = async (name: string, holds = ['files:*']) => {
    const agent = await hire(node, name, []);
    const grants = [];
    for (const capability of holds)
      grants.push(await node.admin.grants.add({ to: name, capabilities: [capability] }));
    const token = await tokenFor(agent, node, PUBLIC);
    const at = ({ localUrl }, own = {}) => {
      const send = async (body?: string, more = {}) => {
        const headers = { 'content-type': 'application/json', ...own, ...more };
        const reply = await callerAt(localUrl, token).call('/mcp', {
          method: body ? 'POST' : 'GET',
          headers,
          body,
        });
        const text = await reply.text();
        const messages = text.split(/^data: /m).flatMap((data) => (data ? JSON.parse(data) : []));
        const session = { 'mcp-session-id': reply.headers.get('mcp-session-id') };
        return { status: reply.status, text, messages, session, result: messages[0]?.result };
      };
      const ask = (method: string, params?: object, more = {}) =>
        send(JSON.stringify({ jsonrpc: '2.0', id: 1, method, params }), more);
      const begin = async (name = 'slow') => (await ask('tools/call', { name, task: {} })).result.task.taskId;
      return { send, ask, begin };
    };
    return { at, grants };
  };
  const cancelled = () => heard.filter(({ method }) => method === 'tasks/cancel');
  return { node, heard, tasks, events, guard, caller, cancelled };
}

test("a session and its tasks work at a second guard and after a restart, and are nobody else's", async () => {
  const { guard, caller, heard, cancelled } = await start();
  const [first, second, elsewhere] = [await guard(), await guard(), await guard({ name: 'other' })];
  const [owner, other] = [await caller('owner'), await caller('other')];
  const { session } = await owner.at(first).ask('initialize');
  const taskId = await owner.at(second, session).begin();
  await Promise.all([first.close(), second.close()]);
  const restarted = await guard();
  const read = await owner.at(restarted, session).ask('tasks/get', { taskId }, { 'mcp-name': taskId });
  expect(read.result).toEqual({ taskId, status: 'working' });
  expect(heard.at(-1)).toMatchObject({
    session: 'session-1',
    params: { taskId: 'task-0' },
    headers: { 'mcp-name': 'task-0' },
  });
  expect(cancelled()).toEqual([]);

  heard.length = 0;
  const sessionId = session['mcp-session-id'];
  const inSession = (who, where, id: string) => who.at(where, { 'mcp-session-id': id }).ask('ping');
  const ofTask = (who, where, id: string) => who.at(where).ask('tasks/get', { taskId: id });
  for (const [use, id, raw, ofOtherKind] of [
    [inSession, sessionId, 'session-1', taskId],
    [ofTask, taskId, 'task-0', sessionId],
  ]) {
    const { status, text } = await use(owner, restarted, 'none');
    expect(status).toBe(404);
    for (const wrong of [raw, `${id}0`, ofOtherKind])
      expect((await use(owner, restarted, wrong)).text).toBe(text);
    expect([(await use(other, restarted, id)).text, (await use(owner, elsewhere, id)).text]).toEqual([
      text,
      text,
    ]);
  }
  expect(heard).toEqual([]);
});

test("a task has one ID in every message, and a task of the client's keeps its own", async () => {
  const { guard, caller, heard, events } = await start();
  const [first, owner] = [await guard(), await caller('owner')];
  const { send, begin } = owner.at(first, (await owner.at(first).ask('initialize')).session);
  const taskId = await begin();
  const eventsOf = (id: string) => [
    { method: 'notifications/tasks/status', params: { taskId: id, status: 'input_required' } },
    { id: 7, method: 'elicitation/create', params: related(id) },
    { id: 1, result: { content: [], taskId: 'of-the-tool', ...related(id) } },
    { id: 8, method: 'tasks/get', params: { taskId: 'of-the-client' } },
  ];
  events.push(...eventsOf('task-0'));
  expect((await send()).messages).toEqual(eventsOf(taskId));

  const answer = (id: string) =>
    `{ "jsonrpc": "2.0", "id": 7, "result": {"n": 12345678901234567890, "_meta": {"${RELATED}": {"taskId": "${id}"}}} }`;
  for (const id of [taskId, 'of-the-client']) await send(answer(id));
  expect(heard.slice(-2).map(({ text }) => text)).toEqual([answer('task-0'), answer('of-the-client')]);
});

test('what the server shows to everyone gives no task away', async () => {
  const { guard, caller, heard, events } = await start();
  const first = await guard();
  const [owner, other] = [(await caller('owner')).at(first), (await caller('other')).at(first)];
  const [, own] = [await owner.begin(), await other.begin()];
  for (const taskId of ['task-0', 'task-1'])
    events.push({ method: 'notifications/tasks', params: { taskId } });
  const idsIn = ({ messages }) => messages.map(({ params }) => params.taskId);
  expect(idsIn(await other.send())).toEqual(['task-0', 'task-1']);
  expect(idsIn(await other.ask('subscriptions/listen', { notifications: { taskIds: [own] } }))).toEqual([
    'task-0',
    own,
  ]);
  expect(heard.at(-1).params.notifications.taskIds).toEqual(['task-1']);
  expect((await other.ask('tasks/list')).result.tasks).toEqual([{ taskId: own, status: 'working' }]);
});

test('a running task with no call open is cancelled when its caller loses the right to its tool', async () => {
  const { node, guard, caller, tasks, cancelled } = await start();
  const [first, owner] = [await guard(), await caller('owner', ['files:slow', 'files:kept'])];
  const { ask, begin } = owner.at(first, (await owner.at(first).ask('initialize')).session);
  const [ended] = [await begin(), await begin(), await begin('kept')];
  tasks.get('task-0').status = 'completed';
  await ask('tasks/get', { taskId: ended });
  await node.admin.grants.remove(owner.grants[0].grant_id, { confirm: true });
  await first.close();
  expect(cancelled()).toMatchObject([
    { params: { taskId: 'task-1' }, session: 'session-1', headers: { 'agent-id': 'owner@acme.example' } },
  ]);
});

test('a guard cancels a task that began at another, once it has seen it', async () => {
  const { node, guard, caller, cancelled } = await start();
  const [first, second, owner] = [await guard(), await guard(), await caller('owner')];
  const { taskId } = (await owner.at(first).ask('tools/call', { name: 'slow', _meta: STATELESS })).result;
  await first.close();
  await owner.at(second).ask('tasks/get', { taskId, _meta: STATELESS });
  await node.admin.suspend('owner', {}, { confirm: true });
  await second.close();
  expect(cancelled()).toMatchObject([
    {
      params: { taskId: 'task-0', _meta: STATELESS },
      headers: { 'mcp-method': 'tasks/cancel', 'mcp-name': 'task-0' },
    },
  ]);
});

test('a guard announces its service as it starts, from time to time, and as it stops', async () => {
  const { node, guard } = await start();
  const listed = async () => (await node.http('GET', '/v1/services', { token: node.token })).body.services;
  const first = await guard({ capability: 'team/files:*' });
  await expect
    .poll(listed)
    .toMatchObject([
      { name: 'team-files', url: PUBLIC, protocol: 'mcp', capabilities: ['team/files:*'], guards: 1 },
    ]);
  const [{ last_seen }] = await listed();
  const later = async () => {
    node.clock.advance(LIMITS.serviceAnnounceMs);
    return (await listed())[0].last_seen;
  };
  await expect.poll(later).not.toBe(last_seen);
  await first.close();
  expect(await listed()).toMatchObject([{ alive: false }]);
});

test('a guard that may not have the key goes on with its own, and warns once', async () => {
  const { node, guard, caller } = await start();
  const { token } = await node.admin.tokens.create('confined', 'guard', { service: 'other' });
  const [lesser, second, owner] = [
    await guard({ node: { url: node.url, token } }),
    await guard(),
    await caller('owner'),
  ];
  const { session } = await owner.at(lesser).ask('initialize');
  node.clock.advance(LIMITS.serviceAnnounceMs);
  expect((await owner.at(lesser, session).ask('ping')).status).toBe(200);
  expect((await owner.at(second, session).ask('ping')).status).toBe(404);
  expect(lesser.lines.filter(({ msg }) => String(msg).includes('sealing key'))).toHaveLength(1);
});

test('until the node has given the key only what needs it is refused, and a new key is adopted', async () => {
  const { node, guard, caller, heard } = await start();
  let key: string | undefined;
  const front = await startUpstream(async (request, response) => {
    const { method, url, headers } = request;
    const body = Buffer.concat(await request.toArray()).toString() || undefined;
    const reply = url.endsWith('/gateway/service')
      ? Response.json({ sealing_key: key }, { status: key ? 200 : 500 })
      : await fetch(node.url + url, {
          method,
          body,
          headers: { authorization: headers.authorization, 'content-type': 'application/json' },
        }).catch(() => new Response('', { status: 502 }));
    response.writeHead(reply.status, { 'content-type': 'application/json' }).end(await reply.text());
  });
  const [first, owner] = [
    await guard({ node: { url: front.url, token: node.token } }),
    await caller('owner'),
  ];
  const { ask } = owner.at(first);
  expect([(await ask('initialize')).status, (await ask('ping')).status, heard.length]).toEqual([503, 200, 1]);
  key = 'A'.repeat(43);
  await expect.poll(async () => (await ask('initialize')).status).toBe(200);
  const { session } = await ask('initialize');
  key = 'B'.repeat(43);
  node.clock.advance(LIMITS.serviceAnnounceMs);
  await expect.poll(async () => (await ask('ping', {}, session)).status).toBe(404);
});
