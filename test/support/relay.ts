import { createServer } from 'node:http';
import { pipeline } from 'node:stream/promises';
import { onTestFinished } from 'vitest';
import { ManualClock } from './clock.js';
import { following, startNode } from './nodes.js';

export interface Passing {
  /** The last step of the path: `resolve`, `feed`, `hello` and so on. */
  op: string;
  body: string;
  /** Sends the request on, and gives the real reply. */
  forward(): Promise<{ status: number; body: string }>;
}

type Interceptor = (
  passing: Passing,
) => Promise<{ status: number; body: string | Buffer | AsyncIterable<string | Buffer>; headers?: object }>;

export const claimsOf = (packet: string) =>
  JSON.parse(Buffer.from(JSON.parse(packet).message.split('.')[1], 'base64url').toString());

export const DOWN: Interceptor = async () => ({ status: 502, body: 'Bad Gateway' });
export const HANG: Interceptor = () => new Promise(() => {});

/** A man in the middle, in front of a node. Set `on[op]`, or `on['*']`, to take its requests over. */
export async function startRelay(target: () => string) {
  const relay = {
    url: '',
    on: {} as Record<string, Interceptor | undefined>,
    seen: [] as { op: string; body: string }[],
  };
  const server = createServer(async (request, response) => {
    const gone = new AbortController();
    response.on('close', () => gone.abort());
    try {
      const body = Buffer.concat(await request.toArray()).toString();
      const op = request.url.split('/').at(-1);
      const forward = async () => {
        const init = {
          method: request.method,
          body: body || undefined,
          headers: { connection: 'close' },
          signal: gone.signal,
        };
        const reply = await fetch(target() + request.url, init);
        return { status: reply.status, body: await reply.text() };
      };
      relay.seen.push({ op, body });
      const reply = await (relay.on[op] ?? relay.on['*'] ?? forward)({ op, body, forward });
      response.writeHead(reply.status, reply.headers);
      if (reply.body?.[Symbol.asyncIterator]) await pipeline(reply.body, response);
      else response.end(reply.body);
    } catch {
      response.destroy();
    }
  });
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  onTestFinished(() => {
    server.close();
    server.closeAllConnections();
  });
  relay.url = `http://127.0.0.1:${server.address().port}`;
  return Object.assign(relay, {
    count: (op: string) => relay.seen.filter((request) => request.op === op).length,
    /** Drops every open connection, held polls too. */
    cut: () => server.closeAllConnections(),
  });
}

/** Acme and Globex, with a relay on Acme's way to Globex. With `feed: false`, Acme can only ask. */
export async function startRelayedPair({ feed = true, ...options } = {}) {
  const clock = new ManualClock();
  const acme = await startNode('acme.example', { clock, ...options });
  const globex = await startNode('globex.example', { clock, ...options });
  const relay = await startRelay(() => globex.url);
  if (!feed) relay.on.feed = DOWN;
  await globex.admin.peers.add(acme.anchor);
  await acme.admin.peers.add({ ...globex.anchor, url: relay.url });
  if (feed) await following(acme, globex);
  return { clock, acme, globex, relay };
}

/** A promise that the test settles. */
export function gated() {
  let resolve!: () => void;
  const promise = new Promise<void>((settle) => (resolve = settle));
  return { promise, resolve };
}
