/** What a right to a tool covers, what it may rest on, and how a refusal is told. */
import { describe, expect, it } from 'vitest';
import { oauthClient } from '../../access/oauth-client.js';
import { hire } from '../../delegation/cast.js';
import { startNode } from '../../support/nodes.js';
import { startGuard } from '../harness.js';
import { callerAt, startService, tokenFor } from '../scene.js';

const tool = (name: string, ...names: string[]) => ({
  name,
  inputSchema: { type: 'object', properties: Object.fromEntries(names.map((one) => [one, {}])) },
});
const BIG = '725653563933458433';
const RESULTS = {
  initialize: {
    capabilities: {
      ...{ tools: {}, logging: {}, prompts: {}, completions: {}, resources: { subscribe: true } },
      tasks: { list: {}, cancel: {} },
    },
  },
  'resources/list': {
    resources: [{ uri: 'doc:public/a' }, { uri: 'doc:secret/b' }],
    nextCursor: 'doc:secret/b',
  },
  'prompts/list': { prompts: [{ name: 'review' }] },
};
const PAGES = [
  { tools: [tool('read', 'path', 'head'), tool('notes:add_entry')], nextCursor: '1' },
  { tools: [tool('read_many', 'paths'), tool('move', 'source', 'destination'), tool('delete', 'id')] },
];
const RULES = [
  { tool: 'read_many', capability: 'files:many', resource: '{paths}' },
  { tool: 'read*', capability: 'files:read', resource: '{path}' },
  { tool: 'move', capability: 'files:move', resource: ['{source}', '{destination}'] },
  { method: 'resources/read', capability: 'files:docs', resource: '{uri}' },
  { method: 'tasks/*', capability: 'files:tasks' },
];
const IN_PUBLIC = 'resource.startsWith("public/")';

/** A server with no sessions, which takes all callers for one user. */
async function start(options = {}) {
  const node = await startNode();
  const [ran, tasks] = [[], []];
  const service = await startService(async (request, response) => {
    const text = Buffer.concat(await request.toArray()).toString();
    const { id, method, params } = [JSON.parse(text)].flat()[0];
    if (method !== 'tools/list') ran.push(text);
    if (params?.name === 'watch')
      return void response
        .writeHead(200, { 'content-type': 'text/event-stream' })
        .write(': open\n\ndata: {"half');
    let result = RESULTS[method] ?? { content: [] };
    if (method === 'tools/list') result = PAGES[params?.cursor ?? 0];
    if (method === 'tasks/list') result = { tasks };
    if (params?.task || params?.name === 'later') {
      const task = tasks[tasks.push({ taskId: `task-${tasks.length}` }) - 1];
      result = params.task ? { task } : { resultType: 'task', ...task };
    }
    const answer = JSON.stringify({ jsonrpc: '2.0', id, result }).replace(
      '"id":{}',
      `"id":{"maximum": ${BIG}}`,
    );
    response.writeHead(200, { 'content-type': 'application/json' }).end(answer);
  });
  const guard = await startGuard(node, service.url, {
    protocol: 'mcp',
    capability: 'files',
    rules: RULES,
    ...options,
  });
  let count = 0;
  const callerWith = async (capabilities: string[], when?: string) => {
    const agent = await hire(node, `bot-${++count}`, []);
    const grant = await node.admin.grants.add({ to: agent.agentId, capabilities, when });
    return { agent, grant, ...mcpCaller(guard.url, await tokenFor(agent, node, guard.url)) };
  };
  return { node, guard, service, ran, callerWith };
}

function mcpCaller(url: string, token: string) {
  const post = (body: string) =>
    callerAt(url, token).call('/mcp', {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body,
    });
  const send = async (body: string) => {
    const reply = await post(body);
    const text = await reply.text();
    return { ...JSON.parse(text), status: reply.status, text };
  };
  const ask = (method: string, params = {}) =>
    send(JSON.stringify({ jsonrpc: '2.0', id: 1, method, params }));
  return {
    post,
    send,
    ask,
    call: (name: string, values: object | string = {}) => send(callOf(name, values)),
  };
}

function callOf(name: string, values: object | string = {}, id = '1') {
  const written = typeof values === 'string' ? values : JSON.stringify(values);
  return `{"jsonrpc":"2.0","id":${id},"method":"tools/call","params":{"name":"${name}","arguments":${written}}}`;
}

describe('a right that rests on the resource', () => {
  it('holds for each member of a list, and for each resource of a rule', async () => {
    const { callerWith, ran } = await start();
    const { call } = await callerWith(['files:many', 'files:move'], IN_PUBLIC);
    const refused = [
      await call('read_many', { paths: ['public/a', 'secret/b'] }),
      await call('read_many', { paths: [] }),
      await call('read_many', { paths: ['public/a', ['secret/b']] }),
      await call('read_many', { paths: Array(1001).fill('public/a') }),
      await call('move', { source: 'public/a', destination: 'secret/b' }),
      await call('move', { source: 'public/a' }),
    ];
    expect([refused.map(({ status }) => status), ran]).toEqual([Array(6).fill(403), []]);
    expect((await call('read_many', { paths: Array(1000).fill('public/a') })).status).toBe(200);
    expect((await call('move', { source: 'public/a', destination: 'public/b' })).status).toBe(200);
  });

  it('is not met by an argument that the tool would ignore, and the operator is warned', async () => {
    const { callerWith, guard, ran } = await start({ rules: RULES.slice(1) });
    const decoy = { path: 'public/a', paths: ['secret/b'] };
    for (const when of [IN_PUBLIC, 'arguments.path == "public/a"', 'arguments["path"] == "public/a"']) {
      const { call } = await callerWith(['files:read'], when);
      expect((await call('read_many', decoy)).detail).toContain('declares no argument "path"');
      expect((await call('read', decoy)).status).toBe(200);
    }
    expect(ran).toHaveLength(3);
    expect((await (await callerWith(['files:read'])).call('read_many', { paths: ['a'] })).status).toBe(200);
    expect(guard.lines.filter(({ tool, verdict }) => tool && !verdict)).toMatchObject([
      { tool: 'read', unread: ['head'] },
      { tool: 'read_many', unread: ['paths'] },
      { tool: 'read_many', undeclared: ['path'] },
    ]);
  });

  it('says what is wrong with a path, under a condition or a delegation', async () => {
    const { callerWith, node, guard } = await start();
    const { call } = await callerWith(['files:read'], IN_PUBLIC);
    const agent = await hire(node, 'borrower', ['files:*']);
    const lender = await hire(node, 'lender', ['files:*']);
    const lent = await lender.issue(agent, { actions: ['files:*'], scope: { resources: ['public/*'] } });
    const { access_token } = await (await oauthClient(node, agent)).exchange(lent, { resource: guard.url });
    for (const asCaller of [call, mcpCaller(guard.url, access_token).call]) {
      expect((await asCaller('read', { path: 'public/../secret' })).detail).toContain(
        'has a ".." or "." step',
      );
      expect((await asCaller('read', { path: 'public\\a' })).detail).toContain('a backslash');
      expect((await asCaller('read', {})).detail).toContain('"path" names the resource, so it must be given');
      expect((await asCaller('read_other', { path: 'public/a' })).detail).toContain('declares no argument');
      expect((await asCaller('read', { path: 'public/a' })).status).toBe(200);
    }
  });
});

describe('arguments that parsers read differently', () => {
  const deep = `${'['.repeat(5000)}${']'.repeat(5000)}`;
  const ODD = [
    BIG,
    '1e400',
    '"\\ud83d"',
    '{"HTTP_PROXY":1,"http_proxy":2}',
    '{"a":1,"a":2}',
    '{"__proto__":1}',
    deep,
  ];

  it('pass byte for byte where nothing judges them', async () => {
    const { callerWith, ran } = await start();
    const callers = [await callerWith(['files:*']), await callerWith(['files:*'], 'arguments.path == "a"')];
    const bodies = ODD.map((value) => callOf('read', `{ "path":"a", "head":${value}, "X":1, "x":2 }`, BIG));
    for (const { send } of callers) for (const body of bodies) await send(body);
    expect(ran).toEqual([...bodies, ...bodies]);
  });

  it('meet no condition that reads them', async () => {
    const { callerWith, ran } = await start();
    const conditions = ['!has(arguments.head) || arguments.head != "all"', 'size(arguments) < 9'];
    for (const when of conditions) {
      const { call } = await callerWith(['files:*'], when);
      const sent = [
        ...ODD.map((value) => `{"head":${value}}`),
        '{"head":"all","head":1}',
        '{"head":1,"Head":"all"}',
      ];
      for (const values of [...sent, '{"__proto__":{"head":"all"}}'])
        expect((await call('read', values)).why, values.slice(0, 40)).toBe('condition_not_met');
      expect((await call('read', { head: 1 })).status).toBe(200);
    }
    expect(ran).toHaveLength(2);
  });

  it('stay as they were in a list of tools that is cut down', async () => {
    const { ask } = await (await start()).callerWith(['files:delete']);
    expect((await ask('tools/list', { cursor: '1' })).text).toBe(
      `{"jsonrpc":"2.0","id":1,"result":{"tools":[{"name":"delete","inputSchema":{"type":"object","properties":{"id":{"maximum": ${BIG}}}}}]}}`,
    );
  });
});

describe('the protocol around a tool', () => {
  it('is offered and listed only as far as the caller may use it', async () => {
    const { callerWith } = await start();
    const seenBy = async ({ ask }) => ({
      offered: (await ask('initialize')).result.capabilities,
      ...(await ask('resources/list')).result,
      ...(await ask('prompts/list')).result,
      tools: (await ask('tools/list')).result.tools.map(({ name }) => name),
      logs: (await ask('logging/setLevel', { level: 'info' })).status,
    });
    const least = { tools: {}, logging: {}, tasks: { cancel: {} } };
    expect(await seenBy(await callerWith(['files:read']))).toEqual({
      ...{ offered: least, resources: [], prompts: [], tools: ['read'], logs: 200 },
    });
    expect(
      await seenBy(await callerWith(['files:docs'], 'resource.startsWith("doc:public/")')),
    ).toMatchObject({
      ...{
        offered: { ...least, resources: {} },
        resources: [{ uri: 'doc:public/a' }],
        prompts: [],
        tools: [],
      },
    });
    expect(await seenBy(await callerWith(['files:*']))).toEqual({
      offered: { ...RESULTS.initialize.capabilities, ...least },
      ...{ ...RESULTS['resources/list'], ...RESULTS['prompts/list'] },
      ...{ tools: ['read', 'notes:add_entry'], logs: 200 },
    });
  });

  it("includes a caller's own tasks, and nobody else's even under a rule", async () => {
    const { callerWith } = await start();
    const [owner, other] = [await callerWith(['files:slow', 'files:later']), await callerWith(['files:*'])];
    const _meta = {
      'io.modelcontextprotocol/clientCapabilities': { extensions: { 'io.modelcontextprotocol/tasks': {} } },
    };
    const ids = [
      (await owner.ask('tools/call', { name: 'slow', task: {} })).result.task.taskId,
      (await owner.ask('tools/call', { name: 'later', _meta })).result.taskId,
    ];
    const uses = (taskId: string): [string, object][] => [
      ...['get', 'result', 'update', 'cancel'].map((verb): [string, object] => [`tasks/${verb}`, { taskId }]),
      ['subscriptions/listen', { notifications: { taskIds: [taskId] } }],
      ['ping', { _meta: { 'io.modelcontextprotocol/related-task': { taskId } } }],
    ];
    expect((await owner.ask('tasks/list')).result.tasks.map(({ taskId }) => taskId)).toEqual(ids);
    for (const [method, params] of ids.flatMap(uses)) {
      expect((await owner.ask(method, params)).status, method).toBe(200);
      expect((await other.ask(method, params)).text).toBe(
        (await owner.ask('tasks/get', { taskId: 'none' })).text,
      );
    }
    expect((await other.ask('tasks/list')).result.tasks).toEqual([]);
  });

  it('works with more rights than a token can name', async () => {
    const { callerWith, node } = await start();
    const names = Array.from({ length: 250 }, (_, at) => `files:a_tool_with_a_long_name_${at}`);
    const { call, agent, grant } = await callerWith(names);
    expect([(await call('a_tool_with_a_long_name_249')).status, (await call('delete')).status]).toEqual([
      200, 403,
    ]);
    const { access_token, scope } = await (await oauthClient(node, agent)).obtain({
      ...{ resource: 'https://files.example', scope: 'files:*' },
    });
    const claims = JSON.parse(Buffer.from(access_token.split('.')[1], 'base64url').toString());
    expect([scope, claims.scope, claims.limited_scope]).toEqual(['', '', 'files:*']);
    await node.admin.grants.remove(grant.grant_id, { confirm: true });
    expect((await call('a_tool_with_a_long_name_249')).status).toBe(403);
  });
});

describe('--refusals results', () => {
  const refusal = (reason: string) => ({
    status: 200,
    result: { isError: true, content: [{ type: 'text', text: expect.stringContaining(reason) }] },
  });

  it('answers a call with a result, and any other request with an error', async () => {
    const { callerWith, ran, node } = await start({ refusals: 'results' });
    const { call, ask, send, agent } = await callerWith(['files:read']);
    expect(await call('delete')).toMatchObject({ id: 1, ...refusal('does not hold "files:delete"') });
    expect((await send(callOf('delete', {}, BIG))).text).toContain(`"id":${BIG},`);
    expect(await call('read', '"text"')).toMatchObject(refusal('its arguments as an object'));
    const _meta = { 'io.modelcontextprotocol/protocolVersion': '2026-07-28' };
    expect((await ask('tools/call', { name: 'delete', _meta })).result.resultType).toBe('complete');
    expect(await ask('prompts/get')).toMatchObject({ status: 200, error: { data: { missing: 'files:*' } } });
    expect(await ask('tasks/get', { taskId: 'x' })).toMatchObject({ status: 200, error: { code: -32602 } });
    expect(JSON.parse((await send(`[${callOf('read')},${callOf('delete', {}, '2')}]`)).text)).toMatchObject([
      { id: 1, result: refusal('another message of its batch').result },
      { id: 2, result: refusal('"files:delete"').result },
    ]);
    await node.admin.suspend(agent.agentId, {}, { confirm: true });
    expect(await call('read')).toMatchObject(refusal('is suspended'));
    expect(ran).toEqual([]);
  });

  it('keeps the 401, and the 403 that a new token would mend', async () => {
    const { callerWith, node, guard } = await start({ refusals: 'results' });
    const { post, agent } = await callerWith(['files:read']);
    await node.admin.grants.add({ to: agent.agentId, capabilities: ['files:delete'] });
    await expect.poll(async () => (await post(callOf('delete'))).status).toBe(403);
    expect((await post(callOf('delete'))).headers.get('www-authenticate')).toContain('insufficient_scope');
    expect((await mcpCaller(guard.url, await tokenFor(agent, node, guard.url)).call('delete')).status).toBe(
      200,
    );
    expect((await mcpCaller(guard.url, 'wrong').call('delete')).status).toBe(401);
  });

  it('ends a stream that is cut with the reason, and with no half of an event', async () => {
    const { callerWith, node, service } = await start({ refusals: 'results' });
    const { post, grant } = await callerWith(['files:watch']);
    const stream = await post(callOf('watch'));
    await node.admin.grants.remove(grant.grant_id, { confirm: true });
    const [, data] = /^: open\n\nevent: message\ndata: (.*)\n\n$/.exec(await stream.text());
    expect(JSON.parse(data)).toMatchObject({ id: 1, result: refusal('"files:watch"').result });
    await expect.poll(() => service.open.size).toBe(0);
  });
});
