/** Raw requests, through a guard, to a server that reads them as loosely as any could. */
import type { IncomingMessage, ServerResponse } from 'node:http';
import fc from 'fast-check';
import { beforeAll, beforeEach, expect, test } from 'vitest';
import { parseRules } from '../../../src/guard/rules.js';
import { Workspace } from '../../cli/harness.js';
import { SEEDED } from '../../support/properties.js';
import { Scene, type Visitor } from './scene.js';

const TOOLS = ['read', 'delete', 'logs_tail', 'odd name', '*', 'a:b'];
const toolNamed = (name: string) => ({ name, inputSchema: { properties: { path: {}, app: {} } } });
const LIST = { tools: TOOLS.map(toolNamed), cacheScope: 'public', ttlMs: 60_000, nextCursor: '2' };
const RULES = `rules:
  - { tool: "logs_*", capability: "logs:read", resource: "{app}" }
  - { method: "prompts/*", capability: "files:read" }`;

const here = new Workspace();
const scene = new Scene(here);
let url: string;
let received: { method: string; headers: IncomingMessage['headers']; body: string }[];
let sessions = 0;

async function upstream(request: IncomingMessage, response: ServerResponse) {
  const { method, headers } = request;
  const body = Buffer.concat(await request.toArray()).toString();
  // The guard reads tools' schemas by itself.
  if (!body.includes('"id":"guard-')) received.push({ method, headers, body });
  if (body.includes('"initialize"')) response.setHeader('mcp-session-id', `session-${++sessions}`);
  const answer = { jsonrpc: '2.0', id: 1, result: LIST };
  const text = JSON.stringify(body.startsWith('[') ? [answer] : answer);
  const streams = headers.accept === 'text/event-stream';
  response.writeHead(200, {
    'content-type': streams ? 'text/event-stream' : 'application/json',
    'cache-control': 'public, max-age=60',
  });
  response.end(streams ? `id: 1\ndata:\n\nid: 2\r\nevent: message\r\ndata: ${text}\r\n\r\n` : text);
}

beforeAll(async () => {
  here.write('rules.yaml', RULES);
  await scene.start();
  url = await scene.guard(`${await here.listen(upstream)}/mcp`, '--rules rules.yaml');
});
beforeEach(() => {
  received = [];
});

const rpc = (method: string, params?: object) => ({ jsonrpc: '2.0', id: 1, method, params });
const call = (name: unknown, values: unknown = {}) => rpc('tools/call', { name, arguments: values });
const STREAM = { accept: 'text/event-stream' };

async function send({ agent }: Visitor, body: unknown, headers = {}, { method = 'POST', to = url } = {}) {
  const resource = new URL('/mcp', to).href;
  const reply = await fetch(to, {
    method,
    headers: {
      authorization: `Bearer ${await agent.accessToken(resource, { issuer: scene.acme.url })}`,
      'content-type': 'application/json',
      ...headers,
    },
    body: typeof body === 'string' || Buffer.isBuffer(body) ? body : JSON.stringify(body),
  });
  return { status: reply.status, headers: reply.headers, text: await reply.text() };
}

async function openSession(visitor: Visitor) {
  return { 'mcp-session-id': (await send(visitor, rpc('initialize'))).headers.get('mcp-session-id') };
}

test('each message needs the right that the guide gives for it', async () => {
  const holders = ['files:read', 'files:*', 'logs:read', 'files:a:*', 'other:read'];
  const anyRight = holders.slice(0, 4);
  const listen = (notifications: object) => rpc('subscriptions/listen', { notifications });
  const cases: [object, string[]][] = [
    [rpc('initialize'), anyRight],
    [rpc('server/discover'), anyRight],
    [rpc('tools/list'), anyRight],
    [{ jsonrpc: '2.0', method: 'notifications/initialized' }, anyRight],
    [{ jsonrpc: '2.0', id: 1, result: {} }, anyRight],
    [listen({ toolsListChanged: true, resourceSubscriptions: [] }), anyRight],
    [listen({ toolsListChanged: true, resourceSubscriptions: ['files://a'] }), ['files:*']],
    [listen({ resource_subscriptions: ['files://a'] }), ['files:*']],
    [call('read'), ['files:read', 'files:*']],
    [{ ...call('delete'), id: undefined }, ['files:*']],
    [[call('read'), rpc('ping'), call('delete')], ['files:*']],
    [call('logs_tail', { app: 'web' }), ['logs:read']],
    [call('logs_tail', { app: ['web'] }), ['logs:read']],
    [call('*'), ['files:*']],
    [call('a:b'), ['files:*']],
    [rpc('resources/read', { uri: 'files://a' }), ['files:*']],
    [rpc('prompts/get', { name: 'a' }), ['files:read', 'files:*']],
    [rpc('prompts/list'), anyRight],
    [rpc('resources/list'), anyRight],
    [rpc('logging/setLevel', { level: 'info' }), anyRight],
    [{ jsonrpc: '2.0', method: 'notifications/custom' }, ['files:*']],
  ];
  for (const holder of holders) {
    const visitor = await scene.visitor([holder]);
    for (const [message, allowed] of cases) {
      received = [];
      const { status } = await send(visitor, message);
      const outcome = { passed: status === 200, reached: received.length === 1 };
      const passes = allowed.includes(holder);
      expect(outcome, `${holder}: ${JSON.stringify(message)}`).toEqual({ passed: passes, reached: passes });
    }
  }
});

test.each(['tools/call', 'tools/*', 'ping'])(
  'a rule for %s, which would never apply, is refused',
  (method) => {
    expect(() => parseRules(`rules: [{ method: "${method}", capability: a }]`, 'mcp')).toThrow(
      'No rule applies',
    );
  },
);

test('a condition on arguments is not met by a method that ignores them', async () => {
  const visitor = await scene.visitor(['files:*'], 'arguments.path == "public"');
  const decoy = rpc('resources/read', { uri: 'files://secret', arguments: { path: 'public' } });
  expect((await send(visitor, decoy)).status).toBe(403);
  expect((await send(visitor, call('read', { path: 'public' }))).status).toBe(200);
});

test("a rule's resource is made of the call's arguments", async () => {
  const visitor = await scene.visitor(['logs:read'], 'resource == "web"');
  expect((await send(visitor, call('logs_tail', { app: 'web' }))).status).toBe(200);
  expect((await send(visitor, call('logs_tail', { app: 'billing' }))).status).toBe(403);
});

test('a list shows only what the caller may call, wherever it comes out, and nothing may cache it', async () => {
  const visitor = await scene.visitor(['files:read', 'logs:read']);
  const session = await openSession(visitor);
  const replies = {
    json: await send(visitor, rpc('tools/list')),
    batch: await send(visitor, [rpc('tools/list')]),
    stream: await send(visitor, rpc('tools/list'), STREAM),
    resumed: await send(
      visitor,
      undefined,
      { ...STREAM, ...session, 'last-event-id': '1' },
      { method: 'GET' },
    ),
    sameRequestId: await send(visitor, call('read'), { ...STREAM, ...session }),
  };
  for (const [way, { text, headers }] of Object.entries(replies)) {
    expect(JSON.parse(/\{.*\}/.exec(text)[0]).result, way).toEqual({
      tools: ['read', 'logs_tail'].map(toolNamed),
      cacheScope: 'private',
      ttlMs: 0,
      nextCursor: '2',
    });
    expect(headers.get('cache-control'), way).toContain('no-store');
  }
  expect(replies.resumed.text).toContain('id: 2');
});

test("a session is its opener's alone", async () => {
  const [owner, other] = [await scene.visitor(['files:read']), await scene.visitor(['files:*'])];
  const session = await openSession(owner);
  const use = async (visitor: Visitor, method: string, headers: object = session) =>
    (await send(visitor, method === 'POST' ? rpc('ping') : undefined, { ...STREAM, ...headers }, { method }))
      .status;
  received = [];
  for (const method of ['POST', 'GET', 'DELETE']) expect(await use(other, method)).toBe(404);
  expect(await use(other, 'GET', { 'last-event-id': '1' })).toBe(400);
  expect((await send(other, rpc('ping'), {}, { to: `${url}?sessionId=session-1` })).status).toBe(400);
  expect(received).toEqual([]);

  for (const method of ['POST', 'GET', 'DELETE']) expect(await use(owner, method)).toBe(200);
  expect(received.map(({ headers }) => headers['mcp-session-id'])).toEqual(
    Array(3).fill(`session-${sessions}`),
  );
});

test('an upstream that names no path is reached only where MCP is usually spoken', async () => {
  const { origin } = new URL(await scene.guard(await here.listen(upstream)));
  const visitor = await scene.visitor(['files:*']);
  const statusAt = async (path) => (await send(visitor, rpc('ping'), {}, { to: origin + path })).status;
  expect([await statusAt('/admin/reset'), await statusAt('/mcp/reset'), received]).toEqual([404, 404, []]);
  expect(await statusAt('/mcp')).toBe(200);
});

test("the server's other pages are out of reach", async () => {
  const visitor = await scene.visitor(['files:*']);
  expect((await send(visitor, rpc('ping'), {}, { to: `${url}/admin` })).status).toBe(404);
  expect((await send(visitor, rpc('ping'), {}, { method: 'PUT' })).status).toBe(405);
  expect(received).toEqual([]);
  const page = await send(visitor, undefined, {}, { method: 'GET' });
  expect(page.status).toBeGreaterThanOrEqual(400);
  expect(page.text).not.toContain('tools');
});

test.each<[string, unknown, object?]>([
  ['an empty batch', []],
  ['a long batch', Array(65).fill(rpc('ping'))],
  ['a nested batch', [[call('read')]]],
  ['an answer with a method', { ...call('read'), result: {} }],
  ['a second message after the first', JSON.stringify(call('read')).repeat(2)],
  ['a method in another case', rpc('Tools/Call', { name: 'read' })],
  ['arguments in another case', rpc('tools/call', { name: 'read', Arguments: {} })],
  ['a task under its Python name', rpc('tasks/get', { task_id: 'a' })],
  ['a second id', '{"jsonrpc":"2.0","id":1,"id":2,"method":"ping"}'],
  ['arguments as text', call('read', '{}')],
  ['a name that is not text', call(['read'])],
  ['UTF-16', Buffer.from(JSON.stringify(call('read')), 'utf16le')],
  ['another charset', call('read'), { 'content-type': 'application/json; charset=utf-7' }],
  ['a form', call('read'), { 'content-type': 'application/x-www-form-urlencoded' }],
  ['a compressed body', call('read'), { 'content-encoding': 'gzip' }],
  ['another method in a header', call('read'), { 'mcp-method': 'ping' }],
  ['another name in a header', call('read'), { 'mcp-name': 'delete' }],
  ['a name in loose base64', call('read'), { 'mcp-name': '=?base64?cmVhZB==?=' }],
  ['another argument in a header', call('read', { path: 'a' }), { 'mcp-param-path': 'b' }],
  [
    'another revision in a header',
    rpc('ping', { _meta: { 'io.modelcontextprotocol/protocolVersion': '2026-07-28' } }),
    { 'mcp-protocol-version': '2025-11-25' },
  ],
])('%s is refused, even with every right', async (_, body, headers) => {
  const { status } = await send(await scene.visitor(['files:*']), body, headers);
  expect([400, 415]).toContain(status);
  expect(received).toEqual([]);
});

/** An object as its members, so that it can repeat a key. */
class Members {
  constructor(readonly pairs: [string, unknown][]) {}

  /** Every value that some parser would take for `key`: the first or the last, in any case, escaped or not. */
  all(key: string) {
    const fits = (written: string) => JSON.parse(`"${written}"`).toUpperCase() === key.toUpperCase();
    return this.pairs.filter(([written]) => fits(written)).map(([, value]) => value);
  }

  toString() {
    const textOf = (value: unknown) => (value instanceof Members ? value : JSON.stringify(value));
    return `{${this.pairs.map(([key, value]) => `"${key}":${textOf(value)}`)}}`;
  }
}

const mostly = <T>(usual: fc.Arbitrary<T>, odd: fc.Arbitrary<T>) =>
  fc.oneof({ arbitrary: usual, weight: 7 }, { arbitrary: odd, weight: 1 });
const mostlyFirst = (usual: string, ...odd: string[]) => mostly(fc.constant(usual), fc.constantFrom(...odd));

/** Each member once, and now and then again under some spelling, with a value of the other kind. */
function objectOf(members: Record<string, [fc.Arbitrary<unknown>, fc.Arbitrary<unknown>?]>) {
  const each = Object.entries(members).map(([key, [value, twin]]) => {
    const escaped = `\\u00${key.charCodeAt(0).toString(16)}${key.slice(1)}`;
    const spelling = fc.constantFrom(key, key.toUpperCase(), key.replace('s', 'ſ'), escaped);
    const once = fc.tuple(fc.tuple(fc.constant(key), value));
    if (!twin) return once;
    const twice = fc.tuple(fc.tuple(fc.constant(key), value), fc.tuple(spelling, twin), fc.boolean());
    return mostly(
      once,
      twice.map(([a, b, swaps]) => (swaps ? [b, a] : [a, b])),
    );
  });
  return fc.tuple(...each).map((pairs) => new Members(pairs.flat()));
}

const one = fc.constant;
const forbidden = new Members([['path', 'private']]);
const messages = objectOf({
  jsonrpc: [one('2.0')],
  id: [fc.nat(9)],
  method: [mostlyFirst('tools/call', 'ping', 'TOOLS/CALL', 'resources/read'), one('resources/read')],
  params: [
    objectOf({
      name: [mostlyFirst('read', 'delete', '*', 'read:x', 'READ', 'read '), one('delete')],
      arguments: [objectOf({ path: [mostlyFirst('public', 'private'), one('private')] }), one(forbidden)],
    }),
    one(new Members([['name', 'delete']])),
  ],
});
const sometimes = (...values: string[]) => mostly(one(undefined), fc.constantFrom(...values));
const requests = fc.record({
  body: fc.oneof(messages, fc.array(messages, { minLength: 1, maxLength: 3 })),
  headers: fc.record({
    'mcp-method': sometimes('tools/call', 'resources/read'),
    'mcp-name': sometimes('read', 'delete', `=?base64?${btoa('read')}?=`, `=?base64?${btoa('delete')}?=`),
    'mcp-param-path': sometimes('public', 'private'),
  }),
});

/** Everything that a server might run for a message, whichever copy, spelling or header it believes. */
function readingsOf(message: Members, headers: Record<string, string>) {
  const header = (name: string) =>
    headers[name] === undefined
      ? []
      : [headers[name].replace(/^=\?base64\?(.*)\?=$/, (_, text) => atob(text))];
  const params = message.all('params') as Members[];
  const names = [...params.flatMap((each) => each.all('name')), ...header('mcp-name')];
  const values = params.flatMap((each) => each.all('arguments')) as Members[];
  const paths = [...values.flatMap((each) => each.all('path')), ...header('mcp-param-path')];
  return [...message.all('method'), ...header('mcp-method')].flatMap((method: string) =>
    method.toLowerCase() === 'tools/call'
      ? names.flatMap((name) => paths.map((path) => `${name} ${path}`))
      : method,
  );
}

test('what the guard judged is what the server runs, however the server reads it', async () => {
  const visitor = await scene.visitor(['files:read', 'files:read:*'], 'arguments.path == "public"');
  const outcomes = new Set<number>();
  const property = fc.asyncProperty(requests, async ({ body, headers }) => {
    received = [];
    const text = Array.isArray(body) ? `[${body}]` : `${body}`;
    const given = JSON.parse(JSON.stringify(headers));
    const { status } = await send(visitor, text, given);
    outcomes.add(status);
    expect(received.map((request) => request.body)).toEqual(status === 200 ? [text] : []);
    for (const request of received) {
      const readings = [body].flat().flatMap((message) => readingsOf(message, request.headers));
      expect(['read public', 'ping']).toEqual(expect.arrayContaining(readings));
    }
  });
  await fc.assert(property, { ...SEEDED, numRuns: 600 });
  expect(outcomes).toEqual(new Set([200, 400, 403]));
});
