import { resolve } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { LIMITS } from '../../../src/core/limits.js';
import { silentLogger } from '../../../src/core/ports/logger.js';
import { environmentWith } from '../../../src/guard/command/environment.js';
import { CommandUpstream } from '../../../src/guard/command/upstream.js';
import { messagesIn } from '../../../src/guard/messages.js';
import { hire } from '../../delegation/cast.js';
import { ManualClock } from '../../support/clock.js';
import { startNode } from '../../support/nodes.js';
import { startGuard } from '../harness.js';
import { callerAt, tokenFor } from '../scene.js';
import { isRunning } from './running.js';

const SERVER = [process.execPath, resolve('test/guard/command/server.js')];
const HEADERS = { 'content-type': 'application/json', accept: 'application/json, text/event-stream' };
const ROOTS = { roots: [{ uri: 'file:///' }] };

const request = (method: string, params = {}, id: unknown = 1) => ({ jsonrpc: '2.0', id, method, params });
const toolCall = (name: string, more = {}, id?: unknown) => request('tools/call', { name, ...more }, id);
const holding = (label: string) => toolCall('hold', { arguments: { label }, _meta: { progressToken: 1 } });

async function startScene(command = SERVER, options = {}) {
  const node = await startNode();
  const upstream = { command, env: environmentWith(['COLOUR=a=b'], { ...process.env, SECRET: 's' }) };
  const guard = await startGuard(node, '', {
    upstream,
    protocol: 'mcp',
    capability: 'files',
    refusals: 'results',
    ...options,
  });
  const agent = async (name: string, capabilities = ['files:*']) => {
    const hired = await hire(node, name, ['other']);
    const grant = await node.admin.grants.add({ to: name, capabilities });
    const { call } = callerAt(guard.localUrl, await tokenFor(hired, node, guard.url));
    const client = (session = {}) => {
      const headers = { ...HEADERS, ...session };
      const post = (body: unknown, signal?: AbortSignal) =>
        call('/mcp', {
          method: 'POST',
          headers,
          signal,
          body: typeof body === 'string' ? body : JSON.stringify(body),
        });
      const send = async (body: unknown) => messagesIn(await (await post(body)).text());
      const use = async (tool: string, more?: object) =>
        (await send(toolCall(tool, more, 'use'))).at(-1).result;
      return { post, send, use, headers, end: () => call('/mcp', { method: 'DELETE', headers }) };
    };
    const open = async (capabilities = {}) => {
      const reply = await client().post(request('initialize', { capabilities }));
      await reply.text();
      return client({ 'mcp-session-id': reply.headers.get('mcp-session-id') });
    };
    return { ...client(), client, open, grant };
  };
  return { node, guard, agent };
}

test('each caller and each session has its own process, with a clean environment', async () => {
  const { agent } = await startScene();
  const [ann, bob] = [await agent('ann'), await agent('bob')];
  const session = await ann.open();
  const reports = [await ann.use('report'), await session.use('report'), await bob.use('report')];
  expect(new Set(reports.map(({ pid }) => pid)).size).toBe(3);
  expect((await ann.use('report')).pid).toBe(reports[0].pid);
  expect(reports[2].env).toMatchObject({ COLOUR: 'a=b', AGENT_ID: expect.stringMatching(/^bob@/) });
  expect(reports[2].env).not.toHaveProperty('SECRET');
  expect((await bob.client(session.headers).post(toolCall('report'))).status).toBe(404);

  await session.end();
  await expect.poll(() => isRunning(reports[1].pid)).toBe(false);
  expect((await session.post(toolCall('report'))).status).toBe(404);
});

test('--env passes a variable on by name, and refuses one that is not set', () => {
  expect(environmentWith(['KEY', 'EMPTY='], { KEY: 'k' })).toMatchObject({ KEY: 'k', EMPTY: '' });
  expect(() => environmentWith(['KEY'], {})).toThrow('"KEY", which is not set');
  expect(() => environmentWith(['=secret'], {})).toThrow(/^Give --env as NAME or NAME=VALUE.$/);
});

test('bytes pass unchanged, and a message stays on one line', async () => {
  const { agent } = await startScene();
  const ann = await agent('ann');
  const sent =
    '{"jsonrpc":"2.0", "id":725653563933458433,"method":"tools/call","params":{"name":"echo","arguments":{"n":725653563933458433,"f":1.0,"half":"\\ud83d"}}}';
  expect(await (await ann.post(sent)).text()).toBe(
    `{"jsonrpc":"2.0","id":725653563933458433,"result":{"content":[],"sent":${sent}}}`,
  );
  const spread = toolCall('echo', { arguments: { text: 'a\u2028b\u0085c\n' } });
  expect((await ann.send(JSON.stringify(spread, null, 2).replaceAll('\n', '\r\n')))[0].result.sent).toEqual(
    spread,
  );
  const batch = await ann.send([toolCall('echo', {}, 1), toolCall('echo', {}, 2)]);
  expect(batch.map(({ id }) => id)).toEqual([1, 2]);
});

test('clients that share a process and choose the same IDs each get their own progress and answer', async () => {
  const { agent } = await startScene();
  const ann = await agent('ann');
  const leaving = new AbortController();
  await ann.post(holding('gone'), leaving.signal);
  leaving.abort();
  await expect.poll(async () => (await ann.use('report')).heard.join()).toContain('"requestId":1,');

  const replies = [await ann.post(holding('first')), await ann.post(holding('second'))];
  await ann.use('release');
  for (const [at, label] of ['first', 'second'].entries())
    expect(messagesIn(await replies[at].text())).toMatchObject([
      { params: { progressToken: 1 } },
      { id: 1, result: { label } },
    ]);
});

test("a session's cancellation reaches the process, and ends the reply", async () => {
  const { agent } = await startScene();
  const session = await (await agent('ann')).open();
  const reply = await session.post(holding('one'));
  await session.post({
    jsonrpc: '2.0',
    method: 'notifications/cancelled',
    params: { requestId: 1, reason: 'bored' },
  });
  expect(messagesIn(await reply.text())).toHaveLength(1);
  expect((await session.use('report')).heard.join()).toContain('{"requestId":1,"reason":"bored"}');
});

test('no roots reach a command, however they are sent', async () => {
  const { agent } = await startScene();
  const session = await (await agent('ann')).open({ roots: { listChanged: true }, Roots: {}, sampling: {} });
  await session.post({ jsonrpc: '2.0', method: 'notifications/roots/list_changed' });
  await session.post({ jsonrpc: '2.0', id: 0, result: ROOTS });
  expect(await session.send(toolCall('roots'))).toHaveLength(1);
  await session.post({ jsonrpc: '2.0', id: 0, result: ROOTS });
  const { heard } = await session.use('report', {
    inputResponses: { where: ROOTS, sure: { action: 'accept' } },
    _meta: { 'io.modelcontextprotocol/clientCapabilities': { roots: {} } },
  });
  expect(heard.join().replace('"name":"roots"', '')).not.toMatch(/roots/i);
  expect(heard.map((line) => JSON.parse(line))).toMatchObject([
    { params: { capabilities: { sampling: {} } } },
    { method: 'tools/call' },
    { id: 0, error: { code: -32601 } },
    { params: { inputResponses: { sure: { action: 'accept' } } } },
  ]);
});

test.for(['revoked', 'ungranted'])(
  "a caller that is %s loses its idle processes and their children, and nobody else's",
  async (how) => {
    const { node, agent } = await startScene([...SERVER, '--stubborn']);
    const [ann, bob] = [await agent('ann'), await agent('bob')];
    const [forked, other] = [await (await ann.open()).use('fork'), await bob.use('report')];
    const pids = [forked.pid, ...forked.children];
    expect(pids.filter(isRunning)).toHaveLength(3);
    await (how === 'revoked' ? node.admin.revoke('ann') : node.admin.grants.remove(ann.grant.grant_id));
    await expect.poll(() => pids.filter(isRunning)).toEqual([]);
    expect((await bob.use('report')).pid).toBe(other.pid);
  },
);

test('an open call is told that its caller is revoked', async () => {
  const { node, agent } = await startScene();
  const reply = await (await agent('ann')).post(holding('one'));
  await node.admin.revoke('ann');
  expect(await reply.text()).toMatch(/Refused: ann\S* is revoked/);
});

test('new rules that leave a caller no right end its process', async () => {
  const { guard, agent } = await startScene(SERVER, { rules: [{ tool: 'report', capability: 'reports' }] });
  const { pid } = await (await agent('ann', ['reports'])).use('report');
  expect(isRunning(pid)).toBe(true);
  await guard.reload(async () => []);
  await expect.poll(() => isRunning(pid)).toBe(false);
});

test('nothing is left when the guard stops', async () => {
  const { node, guard, agent } = await startScene([...SERVER, '--stubborn']);
  const { pid, children } = await (await agent('ann')).use('fork');
  const ticking = setInterval(() => node.clock.advance(500), 20);
  await guard.close().finally(() => clearInterval(ticking));
  expect(isRunning(pid)).toBe(false);
  await expect.poll(() => children.filter(isRunning)).toEqual([]);
});

test('a process that dies fails its call and is logged, and its session goes on in another', async () => {
  const { guard, agent } = await startScene();
  const session = await (await agent('ann')).open({ sampling: {} });
  const failed = (text: string) => ({
    isError: true,
    content: [{ type: 'text', text: `Failed: The server behind this guard ${text}.` }],
  });
  expect(await session.use('die')).toEqual(failed('exited with status 3'));
  const { stderr } = guard.lines.find(({ msg }) => msg === 'the command exited with status 3');
  expect(stderr).toMatch(/out of luck$/);
  expect(stderr).toHaveLength(LIMITS.commandLogLength);
  expect(guard.lines).toContainEqual(expect.objectContaining({ stdout: 'Listening on stdio!' }));

  expect((await session.use('report')).heard.map((line) => JSON.parse(line))).toMatchObject([
    { method: 'initialize', params: { capabilities: { sampling: {} } } },
    { method: 'notifications/initialized' },
    { method: 'tools/call' },
  ]);
  expect(await session.use('flood')).toEqual(failed('sent a message of over 16 MiB, and was stopped'));
});

test('a command that cannot start gives an error', async () => {
  const { guard, agent } = await startScene(['no-such-program']);
  expect(await (await agent('ann')).send(request('initialize'))).toMatchObject([
    { id: 1, error: { code: -32603, message: expect.stringContaining('could not be started (ENOENT)') } },
  ]);
  expect(guard.lines).toContainEqual(expect.objectContaining({ program: 'no-such-program' }));
});

/** With no door, whose lease would end the processes first as the clock leaps. */
function startAlone(command = SERVER) {
  const clock = new ManualClock();
  const upstream = new CommandUpstream({
    command,
    env: process.env,
    clock,
    logger: silentLogger,
    wants: () => [],
  });
  onTestFinished(() => upstream.close());
  const send = (id: string, message: object, session?: string) =>
    new Promise((done) => {
      const got = { text: '' };
      upstream.take(false, { id, credential: { query: {} }, watch: () => () => {} }).dispatch(
        {
          method: 'POST',
          headers: session ? ['mcp-session-id', session] : [],
          body: JSON.stringify(message),
        },
        {
          onResponseStart: (_reply, _status, headers) =>
            Object.assign(got, { session: headers['mcp-session-id'] }),
          onResponseData: (_reply, chunk) => Object.assign(got, { text: got.text + chunk }),
          onResponseEnd: () => done({ ...got, ...messagesIn(got.text).at(-1) }),
        },
      );
    });
  return { clock, send };
}

/** It answers every request with its process's ID, and starts far sooner than Node.js. */
const SHELL = [
  'sh',
  '-c',
  `while read -r line; do case $line in *hold*) ;; *'"id"'*) echo '{"jsonrpc":"2.0","id":1,"result":{"pid":'$$'}}';; esac; done`,
];

test('an idle process ends, and a silent one is given up on', async () => {
  const { clock, send } = startAlone();
  const { result } = await send('ann', toolCall('report'));
  const probe = send('bob', request('server/discover'));
  clock.advance(LIMITS.commandProbeMs);
  expect((await probe).error.message).toContain('did not answer server/discover');
  expect((await send('ann', toolCall('report'))).result.pid).toBe(result.pid);
  clock.advance(LIMITS.commandIdleMs);
  await expect.poll(() => isRunning(result.pid)).toBe(false);
});

test('sessions that are never closed make way for new ones, and still work afterwards', async () => {
  const { clock, send } = startAlone(SHELL);
  const opened = [];
  for (let count = 0; count < 3 * LIMITS.commandProcessesPerCaller; count++) {
    opened.push(await send('ann', request('initialize')));
    clock.advance(LIMITS.commandRestMs);
  }
  const pids = opened.map(({ result }) => result.pid);
  expect(pids.filter(isRunning)).toEqual(pids.slice(-LIMITS.commandProcessesPerCaller));
  expect(isRunning((await send('ann', request('ping'), opened[0].session)).result.pid)).toBe(true);
});

test('busy processes are capped for each caller and in all, and a call waits for one only so long', async () => {
  const { clock, send } = startAlone(SHELL);
  const occupy = async (caller: string) => {
    for (let count = 0; count < LIMITS.commandProcessesPerCaller; count++)
      void send(caller, toolCall('hold'), (await send(caller, request('initialize'))).session);
  };
  const isTurnedAway = async (caller: string) => {
    const waiting = send(caller, request('initialize'));
    clock.advance(LIMITS.commandWaitMs);
    expect((await waiting).error.message).toContain('as many processes as it may');
  };
  await occupy('ann');
  await isTurnedAway('ann');
  for (let at = 1; at < LIMITS.commandProcesses / LIMITS.commandProcessesPerCaller; at++)
    await occupy(`bot-${at}`);
  await isTurnedAway('newcomer');
});
