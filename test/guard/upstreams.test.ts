import { once } from 'node:events';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { WebSocket } from 'ws';
import { LIMITS } from '../../src/core/limits.js';
import { parseBodySize } from '../../src/guard/body.js';
import { parseOrigin } from '../../src/guard/origins.js';
import { containedPathOf } from '../../src/guard/paths.js';
import { HttpUpstream } from '../../src/guard/upstream.js';
import { parseUpstreamHeaders } from '../../src/guard/upstream-headers.js';
import { hire } from '../delegation/cast.js';
import { startNode } from '../support/nodes.js';
import { SEEDED } from '../support/properties.js';
import { startGuard } from './harness.js';
import { callerAt, startService, tokenFor } from './scene.js';

/** A guard before `address`, which is the service's path and query. */
async function sceneAt(address: string, { listener, ...options } = {}) {
  const node = await startNode();
  const service = await startService(listener);
  const bot = await hire(node, 'bot', ['files', 'files:*']);
  const guard = await startGuard(node, service.url + address, { capability: 'files', ...options });
  const caller = callerAt(guard.url, await tokenFor(bot, node, guard.url));
  const arrives = async (target: string) => {
    const { status } = await caller.raw(`GET ${target}`);
    return status === 200 ? service.seen.at(-1).url : status;
  };
  return { node, service, guard, arrives, ...caller };
}

const toolCall = (text = '') => ({
  method: 'POST',
  headers: { 'content-type': 'application/json' },
  body: JSON.stringify({
    jsonrpc: '2.0',
    id: 1,
    method: 'tools/call',
    params: { name: 'a', arguments: { text } },
  }),
});

describe('an address with a path and a query', () => {
  test("callers' paths lie under it, and its parameters are the only ones of their names", async () => {
    const { arrives, webSocket, service, guard } = await sceneAt('/api/v1?api_key=s3cret&filter[org]=a');
    const own = 'api_key=s3cret&filter[org]=a';
    expect(await arrives('/')).toBe(`/api/v1?${own}`);
    expect(await arrives('/a/?b=%2f+&filter[x]=1&api=2')).toBe(`/api/v1/a/?${own}&b=%2f+&filter[x]=1&api=2`);
    const shadows = [
      'api_key',
      'API_KEY',
      '%61pi_key',
      'api.key',
      'api+key',
      'api[key',
      'api_key[]',
      '[api_key]',
    ];
    for (const name of [...shadows, 'api_key.a', 'x=1;api_key', 'filter', 'filter.org', 'filter%5Borg%5D[0]'])
      expect(await arrives(`/a?${name}=mine&b=1`), name).toBe(`/api/v1/a?${own}&b=1`);
    await webSocket('/live');
    expect(service.seen.at(-1).url).toBe(`/api/v1/live?${own}`);
    expect(JSON.stringify(guard.lines)).not.toContain('s3cret');
  });

  test('a redirect shows the caller its own path, and never the key', async () => {
    const listener = ({ headers }, response) =>
      response.writeHead(303, { location: headers['x-to'].replace('HOST', headers.host) }).end();
    const { call, guard } = await sceneAt('/api?key=s3cret', { listener });
    for (const [to, shown] of [
      ['http://HOST/api/next?key=s3cret&a=1#b', `${guard.url}/next?a=1#b`],
      ['/api?key=s3cret', '/'],
      ['/api//other.example', '/other.example'],
      ['next?key=s3cret', 'next'],
      ['https://other.example/api/a?key=s3cret&key=theirs', 'https://other.example/api/a?key=theirs'],
    ])
      expect((await call('/a', { headers: { 'x-to': to } })).headers.get('location')).toBe(shown);
  });

  test('for mcp it is the one path that is served, however it is spelled', async () => {
    const { status, service } = await sceneAt('/a%2Fb/mcp?sets=core', { protocol: 'mcp' });
    const statuses = [];
    for (const path of ['/a%2Fb/mcp?sets=all', '/mcp', '/a%2Fb;/mcp'])
      statuses.push(await status(path, toolCall()));
    expect([statuses, service.seen.map(({ url }) => url)]).toEqual([
      [200, 404, 400],
      ['/a%2Fb/mcp?sets=core'],
    ]);
  });
});

describe('a server that redirects for a final slash', () => {
  const servingAt = (path: string, seen: string[], code = 307) =>
    async function listener(request, response) {
      const body = Buffer.concat(await request.toArray()).toString();
      const { pathname, search } = new URL(request.url, 'http://service');
      seen.push(request.url);
      if (pathname === path) response.end(`${request.headers['x-key']} ${body}`);
      else
        response.writeHead(code, { location: `http://${request.headers.host}${path}${search}` }).end('moved');
    };

  test.for([
    ['/mcp', '/mcp/', 307],
    ['/mcp/', '/mcp', 308],
  ])('is followed from %s to %s, and only once', async ([from, to, code]) => {
    const seen = [];
    const listener = servingAt(to, seen, code);
    const { call } = await sceneAt(`${from}?a=1`, {
      protocol: 'mcp',
      listener,
      upstreamHeaders: { 'x-key': 'k' },
    });
    for (const text of ['one', 'two'])
      expect(await (await call(from, toolCall(text))).text()).toBe(`k ${toolCall(text).body}`);
    expect(seen).toEqual([`${from}?a=1`, `${to}?a=1`, `${to}?a=1`]);
  });

  test("the guard's own requests follow it, with the query and the headers", async ({ onTestFinished }) => {
    const [node, seen] = [await startNode(), []];
    const { url } = await startService(servingAt('/mcp/', seen));
    const options = { isPrefix: false, headers: () => ({ 'x-key': 'k' }), logger: console };
    const upstream = new HttpUpstream(`${url}/mcp?a=1`, node.clock, options);
    onTestFinished(() => upstream.close());
    const reply = await upstream.ask({
      method: 'POST',
      path: '/mcp?a=2',
      headers: { 'x-key': 'no' },
      body: 'b',
    });
    expect([reply, seen]).toEqual([{ status: 200, text: 'k b' }, ['/mcp?a=1', '/mcp/?a=1']]);
  });

  test('a loop ends, and a POST that may have run is not sent again', async () => {
    let count = 0;
    const listener = ({ url, headers }, response) => {
      count += 1;
      response.writeHead(Number(headers['x-status']), { location: url === '/mcp' ? '/mcp/' : '/mcp' }).end();
    };
    const { status } = await sceneAt('', { protocol: 'mcp', listener });
    const post = (code) =>
      status('/mcp', { ...toolCall(), headers: { ...toolCall().headers, 'x-status': code } });
    expect([await post('302'), count, await post('307'), count]).toEqual([302, 1, 307, 3]);
  });

  test('for http only the address itself is followed, since rules tell /a from /a/', async () => {
    const listener = ({ url }, response) =>
      url.endsWith('/') ? response.end() : response.writeHead(301, { location: `${url}/` }).end();
    const { status, call } = await sceneAt('/api', { listener });
    expect([await status('/'), (await call('/a')).headers.get('location')]).toEqual([200, '/a/']);
  });
});

describe('a server with a key of its own', () => {
  test("it replaces every spelling of the caller's", async () => {
    const upstreamHeaders = parseUpstreamHeaders(
      '# Ours\r\nAuthorization: Bearer a:b\r\n\r\n X-Api-Key :k \r\n',
    );
    const { status, service } = await sceneAt('', { upstreamHeaders });
    await status('/', { headers: { 'x-api-key': 'mine', x_api_key: 'mine' } });
    expect(service.seen[0].headers).toMatchObject({ authorization: 'Bearer a:b', 'x-api-key': 'k' });
    expect(JSON.stringify(service.seen)).not.toContain('mine');
  });

  test('its refusal never sends a client to sign in, and the log names the cause', async () => {
    const listener = ({ url }, response) =>
      response.writeHead(Number(url.slice(1)), { 'www-authenticate': 'Bearer realm="other"' }).end('no');
    const { call, guard } = await sceneAt('', { listener, upstreamHeaders: { 'x-key': 's3cret' } });
    const replies = [await call('/401'), await call('/403')];
    expect(replies.map(({ status, headers }) => [status, headers.get('www-authenticate')])).toEqual([
      [502, null],
      [403, null],
    ]);
    expect((await replies[0].json()).detail).toContain('a key of its own');
    const own = await (await sceneAt('', { listener })).call('/401');
    expect([own.status, own.headers.get('www-authenticate')]).toEqual([401, 'Bearer realm="other"']);
    expect(guard.lines).toContainEqual({
      msg: 'the upstream answered 401',
      problem: 'It did not accept the key in --upstream-header-file.',
    });
  });

  test.for([
    ['Agent-Id: s3cret', 'cannot be set'],
    ['agent_org: s3cret', 'cannot be set'],
    ['Content-Length: s3cret', 'cannot be set'],
    ['Mcp-Session-Id: s3cret', 'cannot be set'],
    ['Bearer s3cret', 'one header to a line'],
    ['X-Key: “s3cret”', 'curly quote'],
    ['X-KEY-1: s3cret', 'earlier line'],
    ['X-Key:', 'no value'],
  ])('the line %s is refused, and not quoted', ([line, cause]) => {
    const parse = () => parseUpstreamHeaders(`X-Key-1: a\n${line}`);
    expect(parse).toThrow(new RegExp(`^Line 2: (?!.*s3cret).*${cause}`));
  });
});

describe('web pages', () => {
  test('those of a listed origin can call and read refusals, and no others', async () => {
    const seen = [];
    const listener = ({ headers }, response) => {
      seen.push(headers.origin);
      const cors = { 'access-control-allow-origin': '*', 'access-control-allow-credentials': 'true' };
      response.writeHead(200, { ...cors, vary: 'Accept' }).end();
    };
    const origin = 'https://app.acme.example';
    const { call, guard, token } = await sceneAt('', { listener, origins: [origin] });
    const asked = {
      'access-control-request-method': 'DELETE',
      'access-control-request-headers': 'authorization',
    };
    const preflight = (from) =>
      fetch(`${guard.url}/a`, { method: 'OPTIONS', headers: { origin: from, ...asked } });
    const replies = [
      await preflight(origin),
      await call('/a', { headers: { origin } }),
      await fetch(`${guard.url}/a`, { headers: { origin } }),
      await call('/a/..%2f', { headers: { origin } }),
      await call('/a'),
      await preflight(`${origin}.evil.example`),
      await call('/a', { headers: { origin: 'null' } }),
      await fetch(`${guard.url}/.well-known/oauth-protected-resource`, { headers: { origin: 'null' } }),
    ];
    expect(
      replies.map(({ status, headers }) => `${status} ${headers.get('access-control-allow-origin')}`),
    ).toEqual([
      ...[204, 200, 401, 400].map((status) => `${status} ${origin}`),
      ...['200 null', '403 null', '403 null', '200 *'],
    ]);
    const [first, allowed, stranger] = replies.map(({ headers }) => Object.fromEntries(headers));
    expect(first).toMatchObject({
      'access-control-allow-methods': 'DELETE',
      'access-control-allow-headers': 'authorization',
    });
    expect([allowed.vary, allowed['access-control-allow-credentials']]).toEqual([
      'Accept, Origin',
      undefined,
    ]);
    expect(stranger['access-control-expose-headers']).toContain('Mcp-Session-Id, WWW-Authenticate');
    const headers = { authorization: `Bearer ${token}` };
    const socket = new WebSocket(guard.url.replace('http', 'ws'), {
      headers,
      origin: 'https://evil.example',
    });
    await expect(once(socket, 'open')).rejects.toThrow('403');
    expect(seen).toEqual([undefined, undefined]);
  });

  test('an origin is spelled as a browser spells it', () => {
    const typed = ['HTTPS://App.Acme.example:443/', 'http://localhost:6274', 'chrome-extension://abc', '*'];
    expect(typed.map(parseOrigin)).toEqual(['https://app.acme.example', ...typed.slice(1)]);
    for (const bad of ['app.example', 'localhost:6274', 'null', 'https://a.example/app', 'https://*.example'])
      expect(() => parseOrigin(bad), bad).toThrow('An origin is');
  });
});

describe('--max-body', () => {
  test('sizes are read as people write them', () => {
    const typed = ['4096', '512k', '16MB', '16 MiB', '1.5m', '0.25 GB'];
    expect(typed.map(parseBodySize)).toEqual([4096, 2 ** 19, 2 ** 24, 2 ** 24, 1.5 * 2 ** 20, 2 ** 28]);
    for (const bad of ['16', '1,5MB', '1.000 KB', '-1m', '1G', 'big', ''])
      expect(() => parseBodySize(bad), bad).toThrow('from 1 KiB to 256 MiB');
  });

  test("it allows a body beyond one caller's usual share", async () => {
    const size = LIMITS.guardHeldBytesPerCaller + 1;
    const listener = (request, response) => request.resume().on('end', () => response.end());
    const { status, raw } = await sceneAt('', { protocol: 'mcp', maxBody: 33 * 2 ** 20, listener });
    expect(await status('/mcp', toolCall('a'.repeat(size)))).toBe(200);
    expect((await raw('POST /mcp', [`Content-Length: ${34 * 2 ** 20}`])).text).toMatch(
      / 413 .*at most 33 MiB/s,
    );
  });

  test('it bounds a body that is streamed', async () => {
    const { raw } = await sceneAt('', { maxBody: 1024 });
    const chunked = async (size) =>
      (
        await raw(
          'POST /',
          ['Transfer-Encoding: chunked'],
          `${size.toString(16)}\r\n${'a'.repeat(size)}\r\n0\r\n\r\n`,
        )
      ).status;
    expect([await chunked(1024), await chunked(1025)]).toEqual([200, 413]);
    expect((await raw('POST /', ['Content-Length: 1025'])).status).toBe(413);
  });
});

describe('a path that is not plain', () => {
  const ODD = ['/a%2Fb', '/100%25', '/a;v=1/b', '/a//b', '/a%2Ejson', '/a%3F%23%5C', '/a%20', '/a%252Fb'];
  const CLIMBING = [
    '/..%2f',
    '/a%2F..%2F..',
    '/%2e%2e/',
    '/%252e%252e/',
    '/..;a/',
    '/a%5C..%5Cb',
    '/.%09./;',
  ];

  test('passes byte for byte where no rule has a path, unless it could climb', async () => {
    const { arrives } = await sceneAt('/api', { rules: [{ method: 'GET', capability: 'files' }] });
    for (const path of ODD) expect(await arrives(path)).toBe(`/api${path}`);
    for (const path of CLIMBING) expect(await arrives(path), path).toBe(400);
  });

  test('where rules have paths, %2F passes if each reading is allowed', async () => {
    const rules = [
      { path: '/files/secret/*', capability: 'admin' },
      { path: '/files/{name}/owner', capability: 'admin' },
      { path: '/files/*', capability: 'files' },
      { path: '/one/{name}', capability: 'files' },
    ];
    const { arrives } = await sceneAt('', { rules });
    for (const path of ['/files/a%2Fb', '/files/https%3A%2F%2Fa']) expect(await arrives(path)).toBe(path);
    for (const path of [
      '/files/secret%2Fa',
      '/files/%2Fsecret/a',
      '/files/a%2Fb/owner',
      '/files%2Fa',
      '/one/a%2Fb',
    ])
      expect(await arrives(path), path).toBe(403);
    for (const path of [...ODD.slice(1), ...CLIMBING, '/%2Fhost/a'])
      expect(await arrives(path.startsWith('/%2F') ? path : `/files${path}`), path).toBe(400);
  });

  test("none that passes leaves the upstream's path, however often it is decoded", () => {
    const pieces = [
      '/',
      '.',
      '..',
      'a',
      '%2e',
      '%2F',
      '%5c',
      '%25',
      '2e',
      '2f',
      ';',
      '%09',
      '%20',
      '%3f',
      '%23',
    ];
    const paths = fc.array(fc.constantFrom(...pieces), { maxLength: 8 }).map((some) => `/${some.join('')}`);
    fc.assert(
      fc.property(paths, (path) => {
        fc.pre(containedPathOf(path) !== undefined);
        for (let read = `/api${path}`, round = 0; round < 6; read = unescape(read), round++)
          expect(new URL(read.replace(/;[^/]*/g, ''), 'http://service').pathname).toMatch(/^\/api\//);
      }),
      { ...SEEDED, numRuns: 2000 },
    );
  });
});
