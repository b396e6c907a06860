/** `connect` between a client and a server that are both written by hand, so that every byte is seen. */
import type { ServerResponse } from 'node:http';
import { createInterface } from 'node:readline';
import { PassThrough, Readable } from 'node:stream';
import fc from 'fast-check';
import timers from 'undici/lib/util/timers.js';
import { describe, expect, onTestFinished, test } from 'vitest';
import { Bridge } from '../../../src/cli/connect/bridge.js';
import { readClientLines } from '../../../src/cli/connect/client-lines.js';
import { systemClock } from '../../../src/client/system-clock.js';
import { LIMITS } from '../../../src/core/limits.js';
import { createFetch } from '../../../src/network/fetch.js';
import { Workspace } from '../../cli/harness.js';

const here = new Workspace();

const META = '"_meta":{"io.modelcontextprotocol/protocolVersion":"2026-07-28"}';
const AWKWARD =
  '{"id": 725653563933458433,"n":1.10,"half":"\\ud83d","HTTP_PROXY":"a","http_proxy":"b","k":1,"k":2,"__proto__":{}}';
const call = (id, name = 'work', values = '{}', more = '') =>
  `{"method":"tools/call","params":{"name":"${name}","arguments":${values}${more}},"jsonrpc":"2.0","id":${id}}`;
const result = (id, json = '{}') => `{"jsonrpc":"2.0","id":${id},"result":${json}}`;
const json = (response: ServerResponse, text: string, status = 200) =>
  response.writeHead(status, { 'content-type': 'application/json' }).end(text);
const events = (response: ServerResponse) => response.writeHead(200, { 'content-type': 'text/event-stream' });
const refuse = (response: ServerResponse, status: number, message: string) =>
  json(response, JSON.stringify({ jsonrpc: '2.0', id: null, error: { code: -32000, message } }), status);

/** A session through `connect`. `serve` answers what it likes, and gives a false value for the rest. */
async function start(serve = (_seen, _response: ServerResponse): unknown => false, lostStatus = 404) {
  const server = { session: '', opened: 0, seen: [] };
  const url = await here.listen(async (request, response) => {
    const body = Buffer.concat(await request.toArray()).toString();
    const { id, method = request.method, params } = JSON.parse(body || '{}');
    const { headers, url } = request;
    if (method === 'initialize') {
      server.session = `session-${++server.opened}`;
      response.setHeader('mcp-session-id', server.session);
      return json(response, result(JSON.stringify(id), '{"protocolVersion":"2025-06-18"}'));
    }
    if (!params?._meta && headers['mcp-session-id'] !== server.session)
      return refuse(response, lostStatus, 'No valid session ID');
    const seen = { id, method, name: params?.name, body, headers, url };
    server.seen.push(seen);
    if (serve(seen, response)) return;
    if (method === 'GET') response.writeHead(405).end();
    else if (id === undefined || method === 'POST') response.writeHead(202).end();
    else json(response, result(JSON.stringify(id)));
  });

  const [input, output, stopping, reports] = [
    new PassThrough(),
    new PassThrough(),
    new AbortController(),
    [],
  ];
  const lines = createInterface({ input: output })[Symbol.asyncIterator]();
  const waits = new Map<number, () => void>();
  const after = (ms, callback) => {
    waits.set(ms, callback);
    return systemClock.after(ms, callback);
  };
  const running = new Bridge({
    url: new URL(`${url}/mcp?sets=core`),
    fetch: createFetch(),
    input,
    output,
    clock: { ...systemClock, after },
    report: (text) => reports.push(text),
  }).run(stopping.signal);
  onTestFinished(() => {
    stopping.abort();
    return running;
  });
  const send = (...texts: string[]) => input.write(texts.map((text) => `${text}\r\n`).join(''));
  const next = async () => (await lines.next()).value;
  const ask = async (text: string) => {
    send(text);
    return JSON.parse(await next());
  };
  send(
    '{"jsonrpc":"2.0","id":0,"method":"initialize","params":{}}',
    '{"jsonrpc":"2.0","method":"notifications/initialized"}',
  );
  await next();
  const had = (method: string) => server.seen.filter((seen) => seen.method === method);
  await expect.poll(() => had('GET').length).toBeGreaterThan(0);
  return { server, had, send, next, ask, input, running, stopping, reports, waits };
}

describe('nothing is changed', () => {
  test.each([
    ['in a session', ''],
    ['without one', `,${META}`],
  ])('in either direction, %s', async (_, meta) => {
    const [first, second] = ['725653563933458433', '725653563933458434'];
    const held = [];
    const { had, send, next } = await start(({ name }, response) => name && held.push(response));
    const calls = [first, second].map((id) => call(id, 'work', AWKWARD, `,"new":[ 1e400 ]${meta}`));
    for (const [at, text] of calls.entries()) {
      send(text);
      await expect.poll(() => held.length).toBe(at + 1);
    }
    expect(had('tools/call')).toMatchObject(calls.map((body) => ({ body, url: '/mcp?sets=core' })));

    json(held[0], result(first, `\r\n${AWKWARD}`));
    expect(await next()).toBe(result(first, `  ${AWKWARD}`));
    const question = `{"jsonrpc":"2.0","id":${first},"method":"x/ask","params":${AWKWARD},"new":true}`;
    events(held[1]).end(`data: ${question}\n\n: wait\n\ndata: ${result(second, AWKWARD)}\n\n`);
    expect([await next(), await next()]).toEqual([question, result(second, AWKWARD)]);
    send(result(first, AWKWARD));
    await expect.poll(() => had('POST')).toMatchObject([{ body: result(first, AWKWARD) }]);
  });

  test('in the headers that repeat arguments', async () => {
    const properties = Object.fromEntries(
      ['id', 'n', 'half', 'city'].map((key) => [key, { 'x-mcp-header': key }]),
    );
    const tools = JSON.stringify({ tools: [{ name: 'work', inputSchema: { properties } }] });
    const { had, ask } = await start(
      ({ method }, response) => method === 'tools/list' && json(response, result(1, tools)),
    );
    await ask(`{"jsonrpc":"2.0","id":1,"method":"tools/list","params":{${META}}}`);
    await ask(call(2, 'work', AWKWARD.replace('{', '{"city":"Zürich",'), `,${META}`));
    const { headers } = had('tools/call')[0];
    expect(Object.fromEntries(Object.entries(headers).filter(([name]) => name.startsWith('mcp-')))).toEqual({
      'mcp-protocol-version': '2026-07-28',
      'mcp-method': 'tools/call',
      'mcp-name': 'work',
      'mcp-param-id': '725653563933458433',
      'mcp-param-n': '1.10',
      'mcp-param-city': '=?base64?WsO8cmljaA==?=',
    });
  });

  test('by a redirect within the origin, and one to another is not followed', async () => {
    const { had, ask } = await start(({ name, url }, response) => {
      const location = name === 'away' ? `http://localhost:${response.socket.localPort}/mcp/` : '/mcp/';
      return name && url !== '/mcp/' && response.writeHead(307, { location }).end();
    });
    expect(await ask(call(1))).toHaveProperty('result');
    expect((await ask(call(2, 'away'))).error.message).toContain('307');
    expect(had('tools/call').map(({ url }) => url)).toEqual(['/mcp?sets=core', '/mcp/', '/mcp?sets=core']);
  });
});

describe('a line that cannot be carried', () => {
  test('gets an error with its ID, and the session goes on', async () => {
    // The server shares this process, so a long line could stall it until it drops an idle connection.
    const { had, ask, send } = await start((_, response) => void response.setHeader('connection', 'close'));
    const large = call(1, 'work', `{"file":"${'x'.repeat(5_000_000)}"}`);
    expect(await ask(large)).toHaveProperty('result');
    const tooLarge = call(2, 'work', `{"file":"${'x'.repeat(LIMITS.connectMessageBytes)}"}`);
    expect(await ask(tooLarge)).toMatchObject({ id: 2, error: { data: { code: 'body_too_large' } } });
    expect(await ask(call(3, 'work', '{"n":NaN}'))).toMatchObject({ id: 3, error: { code: -32700 } });
    expect(await ask('\nhello')).toMatchObject({ id: null, error: { code: -32700 } });
    expect(await ask(call(4))).toHaveProperty('result');
    expect(had('tools/call').map(({ body }) => body.length)).toEqual([large.length, call(4).length]);

    send(result(9, '{"n":NaN}'));
    await expect.poll(() => had('POST')[0]?.body).toMatch(/"id":9,"error"/);
  });

  test('keeps its ID whatever it holds, and however it arrives', async () => {
    const property = fc.asyncProperty(
      fc.string(),
      fc.json(),
      fc.integer({ min: 1, max: 40 }),
      async (id, values, size) => {
        const bytes = Buffer.from(
          `${call(JSON.stringify(id), 'work', values)}\n[${call(1, 'work', values)}]\n{}`,
        );
        const chunks = [];
        for (let at = 0; at < bytes.length; at += size) chunks.push(bytes.subarray(at, at + size));
        const lines = await Readable.from(readClientLines(Readable.from(chunks), 30)).toArray();
        expect(lines.map(({ json, fault }) => [json.value, fault?.code])).toMatchObject([
          [{ id }, 'body_too_large'],
          [[{ id: 1 }], 'body_too_large'],
          [{}, undefined],
        ]);
      },
    );
    await fc.assert(property);
  });
});

describe('a slow or broken connection', () => {
  test('may be silent for an hour, before its head or after it', async () => {
    const held = {};
    const { had, send, next, reports } = await start(({ name, method }, response) => {
      if (name === 'stream' || method === 'GET') events(response).write('data: {}\n\n');
      if (name || method === 'GET') held[name ?? method] = response;
      return held[name ?? method];
    });
    send(call(1, 'whole'), call(2, 'stream'));
    await Promise.all([next(), next()]);
    await expect.poll(() => had('tools/call').length).toBe(2);
    for (const ms of [1000, 3_600_000]) timers.tick(ms);

    json(held.whole, result(1));
    expect(await next()).toBe(result(1));
    held.stream.end(`data: ${result(2)}\n\n`);
    expect(await next()).toBe(result(2));
    held.GET.write('data: {"method":"late"}\n\n');
    expect([await next(), reports]).toEqual(['{"method":"late"}', []]);
  });

  test.each([
    ['breaks at once', (response) => response.destroy()],
    ['breaks in the stream', (response) => events(response).write(': hello\n\n', () => response.destroy())],
    ['ends early', (response) => events(response).end()],
    ['is not JSON', (response) => response.end('<html>')],
    ['is not UTF-8', (response) => response.end(Buffer.from(result(1, '"\xff"'), 'latin1'))],
    ['is only accepted', (response) => response.writeHead(202).end()],
  ])(
    'a reply that %s gives an error that blames no right, and the call is not repeated',
    async (_, reply) => {
      const { had, ask } = await start(({ name }, response) => name && (reply(response) || true));
      const { id, error } = await ask(call(1));
      expect([id, had('tools/call').length]).toEqual([1, 1]);
      expect(error.message).not.toMatch(/right|grant|refused/i);
    },
  );

  test('a stream with event IDs is resumed', async () => {
    const { had, ask } = await start(({ name, headers }, response) => {
      if (name) return events(response).end('id: e1\nretry: 1\ndata:\n\n');
      return headers['last-event-id'] === 'e1' && events(response).write(`data: ${result(1)}\n\n`);
    });
    expect([await ask(call(1)), had('tools/call').length]).toEqual([JSON.parse(result(1)), 1]);
  });

  test("the server's own stream is opened again each time that it ends", async () => {
    const { next } = await start(
      ({ method, headers }, response) =>
        method === 'GET' &&
        events(response).end(
          `retry: 1\nid: ${headers['last-event-id'] ?? ''}x\ndata: {"after":"${headers['last-event-id']}"}\n\n`,
        ),
    );
    for (const after of ['undefined', 'x', 'xx', 'xxx']) expect(JSON.parse(await next())).toEqual({ after });
  });
});

describe('a lost session', () => {
  test.each([404, 400])(
    'that gets %i is opened again once, and ended when the client goes',
    async (status) => {
      const { server, had, send, next, input, running } = await start(undefined, status);
      server.session = 'gone';
      send(call(1), call(2));
      expect([await next(), await next()].sort()).toEqual([result(1), result(2)]);
      input.end();
      await running;
      const headers = { 'mcp-session-id': 'session-2', 'mcp-protocol-version': '2025-06-18' };
      expect([...had('tools/call'), ...had('DELETE')]).toMatchObject([{ headers }, { headers }, { headers }]);
      expect([server.opened, had('notifications/initialized').length]).toEqual([2, 2]);
    },
  );

  test.each([404, 400])('is not read into a %i that is about the call', async (status) => {
    const { server, had, ask } = await start(
      ({ name }, response) => name && refuse(response, status, 'No such row'),
    );
    expect(await ask(call(1))).toMatchObject({ id: 1, error: { message: 'No such row' } });
    expect([server.opened, had('tools/call').length]).toEqual([1, 1]);
  });

  test('does not repeat the call that lost it', async () => {
    const { server, had, ask } = await start(({ name }, response) => {
      if (name !== 'crash') return false;
      server.session = 'gone';
      return refuse(response, 400, 'The tool crashed');
    }, 400);
    expect((await ask(call(1, 'crash'))).error.message).toBe('The tool crashed');
    expect(await ask(call(2))).toHaveProperty('result');
    expect(had('tools/call').map(({ name }) => name)).toEqual(['crash', 'work']);
  });

  test('is not read into a server that answers every request with 400', async () => {
    const { had, ask } = await start(({ id }, response) => id && refuse(response, 400, 'Bad request'));
    expect([(await ask(call(1))).error.message, had('tools/call').length]).toEqual(['Bad request', 1]);
  });
});

describe('every request has an answer before the end', () => {
  test('when the input ends', async () => {
    const held = {};
    const { send, next, input, running, waits } = await start(
      ({ name }, response) => name && Object.assign(held, { [name]: response }),
    );
    send(call(1, 'soon'), call(2, 'never'));
    input.end();
    await expect.poll(() => [Object.keys(held).length, waits.has(LIMITS.connectDrainMs)]).toEqual([2, true]);
    json(held.soon, result(1));
    expect(await next()).toBe(result(1));
    waits.get(LIMITS.connectDrainMs)();
    await running;
    expect(JSON.parse(await next())).toMatchObject({ id: 2, error: { data: { code: 'unavailable' } } });
  });

  test('at a signal, and a batch gets a batch', async () => {
    const { had, send, next, stopping, running } = await start(({ body }) => body.startsWith('['));
    send(`[${call(1)},${call(2)}]`);
    await expect.poll(() => had('POST').length).toBe(1);
    stopping.abort();
    await running;
    expect(JSON.parse(await next())).toMatchObject([1, 2].map((id) => ({ id, error: { code: -32000 } })));
  });
});

test('a key on standard input is refused, since that carries the messages', async () => {
  const { code, stderr } = await here.run('connect http://127.0.0.1:1/mcp --as bot@acme.example --key -');
  expect([code, stderr]).toEqual([2, expect.stringContaining('give --key a file')]);
});
