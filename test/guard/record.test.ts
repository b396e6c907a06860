import { once } from 'node:events';
import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { requireAgent, signJwt } from '../../src/client/index.js';
import { refusing } from '../../src/core/access/decision.js';
import { describeCalls } from '../../src/core/calls/describe.js';
import { CallReport } from '../../src/core/calls/report.js';
import { parseJson } from '../../src/core/encoding/json.js';
import { RegistryError } from '../../src/core/errors.js';
import { LIMITS } from '../../src/core/limits.js';
import { Spool } from '../../src/enforce/record/spool.js';
import { parseRules } from '../../src/guard/rules.js';
import { hire } from '../delegation/cast.js';
import { startNode, startPair, type TestNode, tempFolder } from '../support/nodes.js';
import { SEEDED } from '../support/properties.js';
import { message, startScene as startA2aScene } from './a2a/scene.js';
import { cardAt } from './a2a/server.js';
import { startGuard, startUpstream } from './harness.js';
import { callerAt, startService, tokenFor } from './scene.js';

const TRACE = '4bf92f3577b34da6a3ce929d0e0e4736';

async function recordAt(node: TestNode) {
  const { calls, gaps } = (await node.http('GET', '/v1/calls?limit=1000', { token: node.token })).body;
  return { calls: calls.reverse(), gaps };
}

/** Lets time pass, in steps that no lease minds, until `check` holds. */
function until<T>(node: TestNode, check: () => T | Promise<T>) {
  const step = () => {
    node.clock.advance(100);
    return check();
  };
  return vi.waitFor(step, { timeout: 30_000, interval: 10 });
}

/** A way to the node on which a test can answer a report in its place. */
function linkTo(node: TestNode, token = node.token) {
  const link = {
    reports: [],
    onReport: (_report, pass: () => Promise<Response>) => pass(),
    url: node.url,
    token,
    fetch(url, init) {
      if (!String(url).endsWith('/v1/gateway/calls')) return fetch(url, init);
      link.reports.push(JSON.parse(init.body));
      return link.onReport(link.reports.at(-1), () => fetch(url, init));
    },
  };
  return link;
}

const problem = async (status: number, code: string) =>
  Response.json({ type: 'about:blank', title: code, status, code, detail: 'No.' }, { status });
const passing = (_report, pass) => pass();
const failing = () => problem(503, 'unavailable');

async function startScene({ listener = undefined, ...options } = {}) {
  const node = await startNode();
  const [service, link] = [await startService(listener), linkTo(node)];
  const start = (more = {}) =>
    startGuard(node, service.url, { name: 'files', capability: 'files', node: link, ...options, ...more });
  const guard = await start();
  const caller = async (name: string, holds = ['files', 'files:*']) => {
    const agent = await hire(node, name, holds);
    return { agent, ...callerAt(guard.localUrl, await tokenFor(agent, node, guard.url)) };
  };
  const finish = async () => {
    await guard.close();
    return recordAt(node);
  };
  return { node, service, link, guard, start, caller, finish, bot: await caller('bot') };
}

function withLimits(changes: Partial<Record<keyof typeof LIMITS, number>>) {
  const before = { ...LIMITS };
  Object.assign(LIMITS, changes);
  onTestFinished(() => void Object.assign(LIMITS, before));
}

const posting = (body: unknown, headers = {}) => ({
  method: 'POST',
  headers: { 'content-type': 'application/json', accept: 'application/json, text/event-stream', ...headers },
  body: typeof body === 'string' ? body : JSON.stringify(body),
});
const toolCall = (name: string, values = {}, id: unknown = 1) => ({
  ...{ jsonrpc: '2.0', id, method: 'tools/call' },
  params: { name, arguments: values },
});

/** Its tool `broken` fails, it has no tool `absent`, and it answers a batch as a stream. */
async function mcpServer(request, response) {
  const sent = JSON.parse(Buffer.concat(await request.toArray()).toString());
  const answers = [sent].flat().map(({ id, params }) => {
    const result = { content: [{ type: 'text', text: '"error": none' }], isError: params?.name === 'broken' };
    const outcome = params?.name === 'absent' ? { error: { code: -32602, message: 'No.' } } : { result };
    return JSON.stringify({ jsonrpc: '2.0', id, ...outcome });
  });
  const isBatch = Array.isArray(sent);
  response.writeHead(200, { 'content-type': isBatch ? 'text/event-stream' : 'application/json' });
  response.end(isBatch ? answers.map((answer) => `data: ${answer}\n\n`).join('') : answers[0]);
}

const RULES = parseRules(
  'rules: [{ tool: read, capability: "files:read", resource: "{path}", record: [path, mode] }]',
  'mcp',
);
const MCP = { protocol: 'mcp', rules: RULES, listener: mcpServer };

describe('what is recorded', () => {
  it('says who called which tool on what, by which grant and with what outcome, within two seconds', async () => {
    const { acme, globex, clock } = await startPair();
    const guard = await startGuard(acme, (await startUpstream(mcpServer)).url, {
      ...MCP,
      capability: 'files',
    });
    const planner = await hire(globex, 'planner');
    const { grant_id } = await acme.admin.grants.add({ to: planner.id, capabilities: ['files:read'] });
    const { status } = callerAt(guard.localUrl, await tokenFor(planner, acme, guard.url));
    const call = toolCall('read', { path: '/secret', password: 'hunter2' });
    expect(
      await status('/mcp?key=k', posting(call, { traceparent: `00-${TRACE}-00f067aa0ba902b7-01` })),
    ).toBe(200);
    expect(await status('/mcp', posting({ jsonrpc: '2.0', id: 2, method: 'ping' }))).toBe(200);
    expect((await fetch(`${guard.localUrl}/mcp`, posting(call))).status).toBe(401);
    clock.advance(2000);

    await expect
      .poll(async () => (await recordAt(acme)).calls)
      .toMatchObject([
        {
          ...{ service: 'files', agent: planner.id, method: 'tools/call', tool: 'read', path: '/mcp' },
          ...{ capability: 'files:read', resources: ['/secret'], verdict: 'allowed', trace_id: TRACE },
          right: { source: 'grant', grant_id, delegation_id: null },
          outcome: { status: 200, error: null },
        },
      ]);
    expect((await recordAt(acme)).calls[0].arguments).toEqual({ path: '/secret' });
    expect(guard.lines).toContainEqual(
      expect.objectContaining({ tool: 'read', resource: '/secret', grant_id }),
    );

    // The partner's own node suspends it, and it goes on with its token and with a JWT.
    await globex.admin.suspend('planner', { reason: 'test' }, { confirm: true });
    const jwt = await signJwt(planner.id, planner.key, guard.url, clock.now());
    expect(await status('/mcp', posting(call))).toBe(403);
    expect(await callerAt(guard.localUrl, jwt).status('/mcp', posting(call))).toBe(403);
    await acme.admin.peers.remove(globex.org, { confirm: true });
    const later = await signJwt(planner.id, planner.key, guard.url, clock.now());
    const afterRemoval = await callerAt(guard.localUrl, later).status('/mcp', posting(call));
    await guard.close();
    const refused = { agent: planner.id, verdict: 'refused', outcome: { status: 403 } };
    expect(afterRemoval).toBe(403);
    expect((await recordAt(acme)).calls.slice(1)).toMatchObject([
      { ...refused, why: 'agent_cannot_act' },
      { ...refused, why: 'agent_cannot_act' },
      { ...refused, why: 'peer_not_trusted' },
    ]);
  });

  it('gives each message of a batch its own record, verdict and error', async () => {
    const { bot, caller, finish } = await startScene(MCP);
    await bot.status(
      '/mcp',
      posting([toolCall('fine'), toolCall('broken', {}, 'b'), toolCall('absent', {}, 3)]),
    );
    await bot.status('/mcp', posting(toolCall('broken')));
    const reader = await caller('reader', ['files:read']);
    await reader.status('/mcp', posting([toolCall('read', { path: 'a' }), toolCall('write', {}, 2)]));
    const { calls, gaps } = await finish();
    expect(calls.map(({ tool, why, outcome }) => [tool, why, outcome.status, outcome.error])).toEqual([
      ['fine', null, 200, null],
      ['broken', null, 200, 'tool_error'],
      ['absent', null, 200, 'rpc_error:-32602'],
      ['broken', null, 200, 'tool_error'],
      ['read', 'batch_refused', 403, 'forbidden'],
      ['write', 'no_right', 403, 'forbidden'],
    ]);
    expect(gaps).toEqual([]);
  });

  it('names the tool that a revoked agent asked for', async () => {
    const { node, bot, finish } = await startScene({ ...MCP, refusals: 'results' });
    await node.admin.revoke('bot', { reason: 'test' }, { confirm: true });
    expect(await bot.status('/mcp', posting(toolCall('read', { path: '/a' })))).toBe(200);
    expect((await finish()).calls).toMatchObject([
      { agent: bot.agent.id, tool: 'read', resources: ['/a'], verdict: 'refused', why: 'agent_cannot_act' },
    ]);
  });

  it.for(['"mode":1,"mode":2', '"mode":1,"MODE":2', '"mode":12345678901234567890', '"mode":"\\ud800"'])(
    'refuses a recorded argument with two readings: %s',
    async (members) => {
      const { bot, finish } = await startScene(MCP);
      const body = JSON.stringify(toolCall('read', { path: 'a', x: 0 })).replace('"x":0', members);
      expect(await bot.status('/mcp', posting(body))).toBe(400);
      const [{ arguments: recorded, ...call }] = (await finish()).calls;
      expect(call).toMatchObject({ tool: 'read', verdict: 'refused', why: 'invalid_request' });
      expect(recorded).toEqual({ path: 'a' });
    },
  );

  it.for(['path, mode', '["*"]', '["{path}"]', '[[path]]'])('refuses the rule with record: %s', (value) => {
    const text = `rules:\n  - tool: read\n    capability: files\n    record: ${value}\n`;
    expect(() => parseRules(text, 'mcp')).toThrow(/line 4/i);
  });

  it("fits any caller's text into a report that a node takes", () => {
    const unit = fc.constantFrom('\0', '"', 'é', '😀', '\ud83d', 'a');
    const text = fc.tuple(fc.string({ unit }), fc.nat(600)).map(([piece, times]) => piece.repeat(times));
    const deep = fc.nat(60).map((depth) => JSON.parse(`${'['.repeat(depth)}1${']'.repeat(depth)}`));
    const values = fc.dictionary(fc.stringMatching(/^[a-z]{1,64}$/), fc.oneof(text, deep, fc.jsonValue()), {
      maxKeys: LIMITS.recordedArguments,
    });
    const property = fc.property(
      text,
      fc.array(text, { maxLength: 40, size: 'max' }),
      values,
      (tool, resources, given) => {
        const want = { capability: tool, recorded: { method: tool, tool, resources, arguments: given } };
        const decision = refusing(
          { kind: 'agent', id: 'a', org: 'b' },
          [want],
          new RegistryError('forbidden', ''),
        );
        const items = describeCalls(decision, { at: 1, path: tool });
        const json = JSON.stringify({
          stream: '0'.repeat(20),
          first: 0,
          items,
          complete_until: 0,
          spooled: false,
        });
        const [taken] = CallReport.parse(parseJson(json)).items;
        expect(Buffer.byteLength(json)).toBeLessThan(LIMITS.bodyBytes / 2);
        expect(Buffer.byteLength(JSON.stringify(taken.arguments))).toBeLessThanOrEqual(
          LIMITS.recordedArgumentsBytes,
        );
        if (!taken.truncated) expect(items[0]).toMatchObject({ tool, arguments: given });
      },
    );
    fc.assert(property, { ...SEEDED, numRuns: 100 });
  });

  it('records a stream and a WebSocket while they are open, and then their cuts and outcomes', async () => {
    const { node, bot, finish } = await startScene();
    await bot.stream();
    await bot.webSocket();
    await until(node, async () =>
      expect((await recordAt(node)).calls).toMatchObject([{ outcome: null }, { outcome: null }]),
    );
    await node.admin.suspend('bot', { reason: 'test' }, { confirm: true });
    const [stream, socket, ...cuts] = (await finish()).calls;
    expect(stream).toMatchObject({ method: 'GET', path: '/stream', outcome: { status: 200, error: 'cut' } });
    expect(socket).toMatchObject({ path: '/socket', outcome: { status: 101, error: 'cut' } });
    expect(stream.outcome.ms).toBeGreaterThanOrEqual(1000);
    expect(cuts).toMatchObject(
      [stream, socket].map(({ id }) => ({ verdict: 'cut', why: 'agent_cannot_act', call_id: id })),
    );
  });

  it('records an A2A task that fails, and an error', async () => {
    const upstream = await startUpstream(async (request, response) => {
      const isSend = Buffer.concat(await request.toArray()).includes('"fail"');
      const task = { id: 't', contextId: 'c', status: { state: 'TASK_STATE_FAILED' } };
      const answer = {
        jsonrpc: '2.0',
        id: 1,
        ...(isSend ? { result: { task } } : { error: { code: -32603 } }),
      };
      response.setHeader('content-type', 'application/json');
      response.end(JSON.stringify(request.method === 'GET' ? cardAt(upstream.url) : answer));
    });
    const { acme, guard, visitor } = await startA2aScene(upstream.url);
    const { rpc } = await visitor('planner');
    for (const text of ['fail', 'other']) await rpc('SendMessage', { message: message(text) });
    await guard.close();
    expect((await recordAt(acme)).calls).toMatchObject([
      { service: 'auditor', method: 'SendMessage', outcome: { status: 200, error: 'task_failed' } },
      { outcome: { status: 200, error: 'rpc_error:-32603' } },
    ]);
  });

  it("turns one caller's flood of refusals into one counted record, and no other caller's", async () => {
    withLimits({ recordedRefusals: 2 });
    const { caller, finish } = await startScene(MCP);
    const [flooder, other] = [await caller('flooder', ['files:read']), await caller('other', ['files:read'])];
    await flooder.status(
      '/mcp',
      posting(Array.from({ length: 9 }, (_, id) => toolCall(`tool${id}`, {}, id))),
    );
    await other.status('/mcp', posting(toolCall('write')));
    expect((await finish()).calls.map(({ agent, tool, why, count }) => [agent, tool, why, count])).toEqual([
      [flooder.agent.id, 'tool0', 'no_right', undefined],
      [flooder.agent.id, 'tool1', 'no_right', undefined],
      [other.agent.id, 'write', 'no_right', undefined],
      [flooder.agent.id, null, 'no_right', 7],
    ]);
  });

  it('records at requireAgent, under its service and with a spool', async () => {
    const [node, spool] = [await startNode(), join(tempFolder(), 'spool')];
    const bot = await hire(node, 'bot', ['deploy:staging']);
    const guard = requireAgent({
      ...{ url: node.url, token: node.token, clock: node.clock, audience: 'deploys.example' },
      ...{
        service: 'deploys',
        spool,
        resource: 'apps/shop',
        capability: ({ url }) => `deploy:${url.slice(1, 8)}`,
      },
    });
    const onDisk = () =>
      spoolFiles(spool)
        .map((file) => readFileSync(file, 'utf8'))
        .join();
    const server = createServer((request, response) =>
      guard(request, response, () => response.writeHead(500).end(onDisk())),
    );
    await once(server.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void server.close().closeAllConnections());
    const call = async (path: string) => {
      const jwt = await signJwt(bot.id, bot.key, 'deploys.example', node.clock.now());
      return (await callerAt(`http://127.0.0.1:${server.address().port}`, jwt).call(path)).text();
    };
    expect(await call('/staging?key=k')).toContain('"path":"/staging"');
    await call('/live');
    expect([spool, ...spoolFiles(spool)].map((path) => statSync(path).mode & 0o777)).toEqual([0o700, 0o600]);
    await guard.close();
    expect(await recordAt(node)).toMatchObject({
      calls: [
        { service: 'deploys', resources: ['apps/shop'], outcome: { status: 500, error: 'http_500' } },
        { capability: 'deploy:live', why: 'no_right', outcome: { status: 403 } },
      ],
      gaps: [],
    });
    expect(readdirSync(spool)).toEqual([]);
  });
});

describe('the way to the node', () => {
  it('takes each record once, though replies are lost, and tries again at a bounded rate', async () => {
    const { node, link, bot, finish } = await startScene();
    await bot.status('/a');
    link.onReport = (_report, pass) => pass().then(failing);
    await bot.status('/b');
    const before = link.reports.length;
    const end = node.clock.now() + 4000;
    await until(node, () => expect(node.clock.now()).toBeGreaterThan(end));
    expect(link.reports.length - before).toBeGreaterThan(1);
    expect(link.reports.length - before).toBeLessThan(12);
    link.onReport = passing;
    expect(await finish()).toMatchObject({ calls: [{ path: '/a' }, { path: '/b' }], gaps: [] });
  });

  it('loses only the record that the node refuses, and says so', async () => {
    const { node, link, guard, bot, finish } = await startScene();
    link.onReport = ({ items }, pass) =>
      items.some(({ path }) => path === '/bad') ? problem(400, 'invalid_request') : pass();
    for (const path of ['/a', '/b', '/bad', '/c']) await bot.status(path);
    await until(node, async () => expect((await recordAt(node)).calls).toHaveLength(3));
    expect((await finish()).gaps).toMatchObject([{ why: 'skipped', count: 1 }]);
    expect(guard.lines).toContainEqual(
      expect.objectContaining({ record: expect.objectContaining({ path: '/bad' }) }),
    );
  });

  it('keeps every record while the node refuses all reports', async () => {
    const { node, link, bot, finish } = await startScene();
    await bot.status('/a');
    link.onReport = () => problem(400, 'invalid_request');
    const before = link.reports.length;
    await until(node, () => expect(link.reports.length).toBeGreaterThan(before + 3));
    link.onReport = passing;
    expect(await finish()).toMatchObject({ calls: [{ path: '/a' }], gaps: [] });
  });

  it('lets no call through until the node knows its stream', async () => {
    const { link, service, guard, start, bot } = await startScene();
    link.onReport = failing;
    const { status } = callerAt((await start({ publicUrl: guard.url })).localUrl, bot.token);
    expect([await status('/a'), service.seen.length]).toEqual([503, 0]);
    link.onReport = passing;
    expect(await status('/a')).toBe(200);
  });

  it("counts with a reader's token, and warns once", async () => {
    const { node, guard, start, bot } = await startScene();
    const lesser = await start({
      node: linkTo(node, (await node.admin.tokens.create('reader', 'reader')).token),
      publicUrl: guard.url,
    });
    for (const path of ['/a', '/b'])
      expect(await callerAt(lesser.localUrl, bot.token).status(path)).toBe(200);
    await lesser.close();
    expect(lesser.lines.filter(({ msg }) => /counted and not recorded/.test(msg))).toHaveLength(1);
    expect((await recordAt(node)).calls).toEqual([]);
    expect((await node.admin.activity('bot')).activity).toMatchObject([{ verdict: 'allowed', count: 2 }]);
  });

  it("keeps its gap open while it runs on with a token that has been lowered to a reader's", async () => {
    const { node, link, bot } = await startScene();
    const reader = (await node.admin.tokens.create('reader', 'reader')).token;
    expect(await bot.status('/a')).toBe(200);
    link.onReport = (report) =>
      fetch(`${node.url}/v1/gateway/calls`, {
        method: 'POST',
        headers: { authorization: `Bearer ${reader}`, 'content-type': 'application/json' },
        body: JSON.stringify(report),
      });
    const end = node.clock.now() + LIMITS.silentStreamMs + 3 * LIMITS.callsSweepMs;
    while (node.clock.now() < end) {
      node.clock.advance(LIMITS.reportAnswerMs / 2);
      await recordAt(node);
    }
    expect((await recordAt(node)).gaps).toMatchObject([{ why: 'silent', until: null }]);
  });

  it("reports what overflows a caller's share as that caller's gap", async () => {
    withLimits({ backlogBytesPerCaller: 1 });
    const { bot, caller, finish } = await startScene();
    const other = await caller('other');
    for (const who of [bot, bot, bot, other]) expect(await who.status('/a')).toBe(200);
    expect(await finish()).toMatchObject({
      calls: [{ agent: bot.agent.id }, { agent: other.agent.id }],
      gaps: [{ why: 'overflow', agent: bot.agent.id, count: 2 }],
    });
  });
});

function spoolFiles(folder: string) {
  return readdirSync(folder)
    .filter((name) => name.endsWith('.spool'))
    .map((name) => join(folder, name));
}

describe('a spool', () => {
  it.for([
    ['backlogBytesPerCaller', [200, 429, 200]],
    ['backlogBytesPerOrg', [200, 429, 429]],
    ['backlogBytes', [200, 503, 503]],
  ] as const)('refuses calls past %s until the node has caught up', async ([limit, expected]) => {
    withLimits({ [limit]: 1 });
    const { node, service, bot, caller } = await startScene({ spool: tempFolder() });
    const other = await caller('other');
    expect([await bot.status('/a'), await bot.status('/a'), await other.status('/a')]).toEqual(expected);
    expect(service.seen).toHaveLength(expected.filter((status) => status === 200).length);
    await until(node, async () => expect(await bot.status('/a')).toBe(200));
  });

  it('gives 429 to a caller that is past its share at the node', async () => {
    const { node, link, bot, caller, finish } = await startScene({ spool: tempFolder() });
    link.onReport = async (_report, pass) =>
      Response.json({ ...(await (await pass()).json()), over_share: { agents: [bot.agent.id], orgs: [] } });
    await until(node, async () => expect(await bot.status('/a')).toBe(429));
    expect(await (await caller('other')).status('/a')).toBe(200);
    expect((await finish()).calls.at(-2)).toMatchObject({ why: 'over_share', outcome: { status: 429 } });
  });

  it('stops a call whose right ends while its record is being written', async () => {
    const { node, service, bot, finish } = await startScene({ spool: tempFolder() });
    await bot.status('/a');
    const { flush } = Spool.prototype;
    const slow = vi.spyOn(Spool.prototype, 'flush').mockImplementationOnce(async function () {
      await node.admin.revoke('bot', { reason: 'test' }, { confirm: true });
      return flush.call(this);
    });
    onTestFinished(() => slow.mockRestore());
    expect([await bot.status('/b'), service.seen.length]).toEqual([403, 1]);
    expect((await finish()).calls.slice(1)).toMatchObject([
      { path: '/b', verdict: 'allowed', outcome: { status: 403, error: 'cut' } },
      { path: '/b', verdict: 'cut', why: 'agent_cannot_act' },
    ]);
  });

  it.for([
    ['whole', (text) => text, ['/a', '/b', '/c'], false],
    ['with a torn tail', (text) => text + text.split('\n')[1].slice(0, 40), ['/a', '/b', '/c'], false],
    ['with a changed record', (text) => text.replaceAll('"/b"', '"/x"'), ['/a', '/c'], true],
    ['with a damaged first line', (text) => `?${text}`, ['/a', '/b', '/c'], true],
    ['with zeros at its end', (text) => `${text.slice(0, text.indexOf('"/c"'))}\0\0\0`, ['/a', '/b'], true],
    ['overwritten', () => 'something else', [], true],
  ] as const)('is sent by the next guard, %s', async ([, damage, paths, isDamaged]) => {
    const spool = tempFolder();
    const { node, link, guard, start, bot } = await startScene({ spool });
    await bot.status('/a');
    link.onReport = failing;
    for (const path of ['/b', '/c']) await bot.status(path);
    await guard.close();
    for (const file of spoolFiles(spool)) writeFileSync(file, damage(readFileSync(file, 'utf8')));

    link.onReport = passing;
    const next = await start();
    await next.close();
    const { calls, gaps } = await recordAt(node);
    expect(calls.map(({ path }) => path)).toEqual(paths);
    expect(calls.every(({ id }) => id.startsWith(link.reports[0].stream))).toBe(true);
    if (isDamaged)
      expect(gaps).toContainEqual(expect.objectContaining({ why: 'damaged_spool', service: 'files' }));
    else expect(gaps).toEqual([]);
    expect(next.lines.some(({ msg }) => /spool is damaged/.test(msg))).toBe(isDamaged);
    expect(readdirSync(spool)).toEqual([]);
  });

  it('keeps only the files that the node has yet to take', async () => {
    withLimits({ spoolFileBytes: 1 });
    const spool = tempFolder();
    const { node, bot } = await startScene({ spool });
    for (const path of ['/a', '/b', '/c']) await bot.status(path);
    expect(spoolFiles(spool).length).toBeGreaterThan(2);
    await until(node, () => expect(spoolFiles(spool)).toHaveLength(1));
  });

  it('must be a folder', async () => {
    const file = join(tempFolder(), 'file');
    writeFileSync(file, '');
    await expect(startScene({ spool: file })).rejects.toThrow(`The spool ${file} cannot be used`);
  });
});
