import { once } from 'node:events';
import type { IncomingMessage } from 'node:http';
import { describe, expect, onTestFinished, test } from 'vitest';
import { PrivateKey } from '../../src/client/index.js';
import { LIMITS } from '../../src/core/limits.js';
import { silentLogger } from '../../src/core/ports/logger.js';
import { findTasks } from '../../src/guard/a2a/cancel.js';
import { Budget } from '../../src/guard/budget.js';
import { Outbox } from '../../src/guard/outbox.js';
import { listenAsGuard } from '../../src/guard/server.js';
import { HttpUpstream } from '../../src/guard/upstream.js';
import { hire } from '../delegation/cast.js';
import { ManualClock } from '../support/clock.js';
import { startUpstream } from './harness.js';
import { callerAt, socketTo, startScene, tokenFor } from './scene.js';

const MIB = 2 ** 20;
const SPACES = Buffer.alloc(16 * MIB, ' ');
const ANSWER = '{"jsonrpc":"2.0","id":1,"result":{}}';
const LIST = '{"jsonrpc":"2.0","id":1,"method":"tools/list"}';
const listing = (bytes: number, body = LIST) => ({
  method: 'POST',
  body,
  headers: { 'content-type': 'application/json', 'x-bytes': String(bytes) },
});

/** An MCP server whose replies, which the guard must read, are as large as a header asks. */
async function startLargeReplies(type = 'application/json') {
  const [before, after] = type === 'application/json' ? ['', ''] : ['data: ', '\n\n'];
  const scene = await startScene({
    protocol: 'mcp',
    capability: 'deploy',
    listener: (request, response) =>
      request.resume().on('end', () => {
        response.writeHead(200, { 'content-type': type }).write(before + ANSWER);
        response.write(SPACES.subarray(0, Number(request.headers['x-bytes']) - ANSWER.length));
        response.end(after);
      }),
  });
  /** A connection of a new agent, which reads nothing. */
  const rawCaller = async (name: string) => {
    const token = await tokenFor(await hire(scene.node, name), scene.node, scene.guard.url);
    const head = `POST /mcp HTTP/1.1\r\nHost: guard\r\nAuthorization: Bearer ${token}\r\nContent-Type: application/json\r\n`;
    return (length: number, body: string | Buffer) => {
      const socket = socketTo(scene.guard.url).pause();
      socket.write(`${head}X-Bytes: ${16 * MIB}\r\nContent-Length: ${length}\r\n\r\n`);
      socket.write(body);
    };
  };
  /** Lets time pass, though less than a lease, until `work` is done. */
  const meanwhile = async <T>(work: Promise<T>) => {
    let left = 20;
    const ticking = setInterval(() => left-- > 0 && scene.node.clock.advance(1000), 300);
    return work.finally(() => clearInterval(ticking));
  };
  return { ...scene, rawCaller, meanwhile };
}

describe('memory', { timeout: 60_000 }, () => {
  test.for(['application/json', 'text/event-stream'])(
    'three replies of 12 MiB at once, as %s, are all delivered',
    async (type) => {
      const { call, metric } = await startLargeReplies(type);
      const replies = await Promise.all([1, 2, 3].map(() => call('/mcp', listing(12 * MIB))));
      const bodies = await Promise.all(replies.map((reply) => reply.text()));
      const framing = type === 'application/json' ? 0 : 8;
      expect(bodies.map(({ length }) => length - framing)).toEqual(Array(3).fill(12 * MIB));
      await expect.poll(() => metric('held_bytes')).toBe(0);
    },
  );

  test.for(['stop reading replies', 'trickle bodies'])('callers that %s give way to others', async (how) => {
    const { call, status, metric, rawCaller, meanwhile } = await startLargeReplies();
    for (const name of ['a', 'b', 'c', 'd']) {
      const send = await rawCaller(name);
      if (how === 'trickle bodies') for (let n = 0; n < 8; n++) send(4 * MIB, SPACES.subarray(0, 100_000));
      else for (let n = 0; n < 2; n++) send(LIST.length, LIST);
    }
    // The first pieces of waiting bodies count too, so the last whole body may find no room in the 96 MiB.
    await expect.poll(() => metric('held_bytes'), { timeout: 30_000 }).toBeGreaterThan(92 * MIB);
    expect(await status('/mcp', listing(100))).toBe(200);
    const large = call('/mcp', listing(2 * MIB, LIST.padEnd(4 * MIB))).then((reply) => reply.text());
    expect((await meanwhile(large)).length).toBe(2 * MIB);
    expect(await metric('held_bytes')).toBeLessThanOrEqual(LIMITS.guardHeldBytes);
  });
});

describe('a write', () => {
  async function startWriting(path: string, headers = '') {
    const clock = new ManualClock();
    const server = await listenAsGuard({ host: '127.0.0.1', port: 0 }, clock);
    onTestFinished(() => server.close());
    const client = socketTo(server.url).pause();
    client.write(`GET ${path} HTTP/1.1\r\nHost: guard\r\n${headers}\r\n`);
    const { socket } = await new Promise<IncomingMessage>((resolve) =>
      server.open((request, response) => {
        const account = new Budget(clock).open('bot');
        account.onDrop = () => response.destroy();
        const outbox = new Outbox(response, account, () => {});
        outbox.write(request.url === '/silent' ? Buffer.from(':') : SPACES);
        if (request.url !== '/silent') outbox.write(SPACES);
        resolve(request);
      }, true),
    );
    const pass = async (ms: number) => {
      for (let passed = 0; passed < ms; passed += 1000) {
        await new Promise(setImmediate);
        clock.advance(1000);
      }
    };
    const readSome = async () => {
      const before = socket.bytesWritten;
      while (socket.bytesWritten === before && !socket.destroyed) {
        client.read();
        await new Promise(setImmediate);
      }
    };
    return { socket, pass, readSome };
  }

  test.for(['', 'Connection: Upgrade\r\nUpgrade: websocket\r\n'])(
    'that is not taken ends its connection %j',
    async (headers) => {
      const { socket, pass } = await startWriting('/', headers);
      await pass(LIMITS.guardWriteMs - 1000);
      expect(socket.destroyed).toBe(false);
      await pass(2 * LIMITS.guardWriteMs);
      expect(socket.destroyed).toBe(true);
    },
  );

  test('is not due on a silent stream', async () => {
    const { socket, pass } = await startWriting('/silent');
    await pass(2 * LIMITS.guardDownloadMs);
    expect(socket.destroyed).toBe(false);
  });

  test('may be taken slowly', async () => {
    const { socket, pass, readSome } = await startWriting('/');
    for (let round = 0; round < 4; round++) {
      await pass(LIMITS.guardWriteMs - 5000);
      await readSome();
    }
    expect(socket.destroyed).toBe(false);
  });

  test('may not be trickled for ever', () => {
    const clock = new ManualClock();
    const budget = new Budget(clock);
    let drain = () => {};
    const response = { write: () => false, once: (_event, listener) => (drain = listener) };
    new Outbox(response, budget.open('bot'), () => {}).write(SPACES);
    const held = [LIMITS.guardDownloadMs, 1].map((ms) => {
      clock.advance(ms);
      drain();
      return budget.total.bytes;
    });
    expect(held).toEqual([16 * MIB, 0]);
  });
});

describe('a call that has gone upstream is not invited again', () => {
  const endings = {
    'the guard stops': [
      async ({ guard, node }) => {
        void guard.close();
        await new Promise(setImmediate);
        node.clock.advance(LIMITS.drainMs);
      },
      502,
      'outcome_unknown',
    ],
    'its token is no longer good': [
      async ({ node }) => {
        await node.admin.recover('bot', {}, { newKey: PrivateKey.generate() });
      },
      403,
      'forbidden',
    ],
  };
  test.for(Object.keys(endings))('when %s', async (name) => {
    const scene = await startScene();
    const [end, status, code] = endings[name];
    const calling = scene.call('/slow', { method: 'POST' });
    await expect.poll(() => scene.service.seen.length).toBe(1);
    await end(scene);
    const reply = await calling;
    const invitations = ['retry-after', 'www-authenticate'].filter((header) => reply.headers.has(header));
    expect([reply.status, invitations]).toEqual([status, []]);
    expect(await reply.json()).toMatchObject({ code, detail: expect.not.stringMatching(/try again/i) });
  });
});

test("one caller's flood leaves another's call a place at the upstream", async () => {
  const { node, guard, service, call } = await startScene();
  const other = callerAt(guard.url, await tokenFor(await hire(node, 'other'), node, guard.url));
  const calls = Array.from({ length: 100 }, () => call('/slow').catch(() => {}));
  expect(await other.status('/')).toBe(200);
  // Calls that are only long all get there in the end.
  await expect.poll(() => service.seen.length, { timeout: 10_000 }).toBe(101);
  for (const response of service.open) response.end();
  await Promise.all(calls);
});

describe('cancellations', { timeout: 30_000 }, () => {
  test('640 that take 4 s each are all sent, and hold up no read and no other caller', async () => {
    const clock = new ManualClock();
    const [held, order] = [[], []];
    const { url } = await startUpstream((request, response) => {
      if (request.method === 'GET') return response.end('card');
      order.push(request.headers['agent-id']);
      held.push(response);
    });
    const upstream = new HttpUpstream(url, clock, { isPrefix: false, headers() {}, logger: silentLogger });
    onTestFinished(() => upstream.close());
    let done = 0;
    const cancel = (caller: string) =>
      upstream
        .ask({ method: 'POST', path: '/', headers: { 'agent-id': caller }, stopsWork: true })
        .then(() => done++);
    const all = Promise.all([...Array(639).fill('many'), 'one'].map(cancel));
    const atOnce = LIMITS.guardCancelConnections;
    for (let sent = atOnce; sent <= 640; sent += atOnce) {
      await expect.poll(() => [order.length, done], { timeout: 10_000 }).toEqual([sent, sent - atOnce]);
      expect((await upstream.ask({ method: 'GET', path: '/', headers: {} })).text).toBe('card');
      clock.advance(4000);
      for (const response of held.splice(0)) response.end();
    }
    await all;
    expect(order.indexOf('one')).toBeLessThan(2 * atOnce);
  });

  test('find the tasks of 640 unanswered calls in one search of all pages', async () => {
    const tasks = Array.from({ length: 640 }, (_, n) => ({ id: `t${n}`, history: [{ messageId: `m${n}` }] }));
    let asked = 0;
    const upstream = async ({ body }) => {
      asked += 1;
      const { status, pageSize, pageToken = 0 } = JSON.parse(body).params;
      const [all, to] = [status === 'TASK_STATE_WORKING' ? tasks : [], Number(pageToken) + pageSize];
      const result = { tasks: all.slice(pageToken, to), nextPageToken: to < all.length ? `${to}` : '' };
      return { status: 200, text: JSON.stringify({ jsonrpc: '2.0', id: 'guard', result }) };
    };
    const call = { endpoint: { binding: 'JSONRPC', path: '/' }, version: '1.0' };
    const found = await Promise.all(
      tasks.map((_, n) => findTasks(upstream, call, 'bot@acme.example', `m${n}`)),
    );
    expect([found.flat(), asked]).toEqual([tasks.map(({ id }) => id), 8]);
  });
});

describe('a connection to the upstream', () => {
  test('that closes as it is used again repeats a GET once, and never a POST', async () => {
    const [used, seen] = [new WeakSet(), []];
    const { status } = await startScene({
      listener: ({ socket, method, url }, response) => {
        seen.push(method + url);
        if (used.has(socket) || url === '/never') return socket.destroy();
        used.add(socket);
        response.end();
      },
    });
    const statuses = [];
    for (const [method, path] of ['GET /a', 'GET /b', 'POST /c', 'GET /d', 'GET /never'].map((one) =>
      one.split(' '),
    ))
      statuses.push(await status(path, { method }));
    expect(statuses).toEqual([200, 200, 502, 200, 502]);
    expect(seen.join(' ')).toBe('GET/a GET/b GET/b POST/c GET/d GET/never GET/never');
  });

  test('is used again, but only for a time', async () => {
    const sockets = new Set();
    const { status, node } = await startScene({
      listener: ({ socket }, response) => {
        sockets.add(socket);
        response.end();
      },
    });
    await status('/');
    node.clock.advance(LIMITS.guardConnectionMs);
    await expect.poll(() => status('/')).toBe(200);
    expect(sockets.size).toBe(1);
    await status('/');
    expect(sockets.size).toBe(2);
  });

  test('that is refused and reset during an upload still gives the refusal', async () => {
    const { token, guard } = await startScene({
      listener: ({ socket }) =>
        socket.write('HTTP/1.1 413 Too Large\r\nContent-Length: 0\r\n\r\n', () => socket.resetAndDestroy()),
    });
    for (let round = 0; round < 5; round++) {
      const client = socketTo(guard.url);
      client.write(`POST / HTTP/1.1\r\nHost: guard\r\nAuthorization: Bearer ${token}\r\n`);
      client.write(`Content-Length: ${4 * MIB}\r\n\r\n`);
      client.write(SPACES.subarray(0, 4 * MIB));
      expect(String((await once(client, 'data'))[0]).slice(0, 12)).toBe('HTTP/1.1 413');
    }
  });
});
