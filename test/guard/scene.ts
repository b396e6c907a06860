import { once } from 'node:events';
import type { RequestListener, ServerResponse } from 'node:http';
import { connect } from 'node:net';
import { onTestFinished } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { signJwt } from '../../src/client/index.js';
import type { GuardOptions } from '../../src/guard/guard.js';
import { type Hired, hire } from '../delegation/cast.js';
import { startNode, type TestNode } from '../support/nodes.js';
import { startGuard, startUpstream } from './harness.js';

/** An access token from `issuer`, asked for as a stock client does. */
export async function tokenFor(agent: Hired, issuer: TestNode, resource: string, headers = {}) {
  const form = new URLSearchParams({
    grant_type: 'client_credentials',
    client_assertion_type: 'urn:ietf:params:oauth:client-assertion-type:jwt-bearer',
    client_assertion: await signJwt(agent.id, agent.key, issuer.node.url, issuer.clock.now()),
    resource,
  });
  const { body, text } = await issuer.http('POST', '/oauth/token', {
    body: String(form),
    headers: { 'content-type': 'application/x-www-form-urlencoded', ...headers },
  });
  if (!body?.access_token) throw new Error(text);
  return body.access_token as string;
}

/** It records what it is asked. `/stream` sends one event and stays open, `/slow` waits, and a WebSocket echoes. */
export async function startService(listener?: RequestListener) {
  const seen: { method: string; url: string; headers: Record<string, string>; body: string }[] = [];
  const open = new Set<ServerResponse | WebSocket>();
  const hold = (end: ServerResponse | WebSocket) => open.add(end.on('close', () => open.delete(end)));
  const service = await startUpstream(async (request, response) => {
    hold(response);
    if (listener) return listener(request, response);
    const { method, url, headers } = request;
    const body = Buffer.concat(await request.toArray().catch(() => [])).toString();
    seen.push({ method, url, headers, body });
    if (url.endsWith('/stream'))
      response.writeHead(200, { 'content-type': 'text/event-stream' }).write('data: first\n\n');
    else if (!url.endsWith('/slow')) response.end('done');
  });
  new WebSocketServer({ server: service.server }).on('connection', (socket, { method, url, headers }) => {
    seen.push({ method, url, headers, body: '' });
    hold(socket);
    socket.on('message', (data) => socket.send(data));
  });
  return { ...service, seen, open };
}

/** What one agent does at one guard. */
export function callerAt(url: string, token: string) {
  const authorization = `Bearer ${token}`;
  const call = (path: string, init: RequestInit = {}) =>
    fetch(url + path, { redirect: 'manual', ...init, headers: { authorization, ...init.headers } });
  return {
    token,
    call,
    async status(path: string, init?: RequestInit) {
      const response = await call(path, init);
      await response.arrayBuffer();
      return response.status;
    },
    /** Resolves at the first event. `ended` then says how the stream ended. */
    async stream(path = '/stream') {
      const reader = (await call(path)).body.getReader();
      await reader.read();
      const ended = reader.read().then(
        ({ done }) => (done ? 'finished' : 'more'),
        () => 'broken',
      );
      return { ended, leave: () => reader.cancel() };
    },
    async webSocket(path = '/socket') {
      const socket = new WebSocket(url.replace('http', 'ws') + path, { headers: { authorization } });
      await once(socket, 'open');
      return socket;
    },
    /** Bytes as they are written, which no client would send. Gives all that comes back. */
    raw: (line: string, headers: string[] = [], body = '') =>
      exchange(
        url,
        [
          `${line} HTTP/1.1`,
          'Host: guard',
          `Authorization: ${authorization}`,
          ...headers,
          'Connection: close',
          '',
          body,
        ].join('\r\n'),
      ),
  };
}

export function socketTo(url: string) {
  const socket = connect(Number(new URL(url).port), '127.0.0.1').on('error', () => {});
  onTestFinished(() => void socket.destroy());
  return socket;
}

export async function exchange(url: string, text: string) {
  const socket = socketTo(url).setEncoding('latin1');
  let reply = '';
  socket.on('data', (more) => (reply += more)).write(text, 'latin1');
  await new Promise((resolve) => socket.on('close', resolve));
  return { status: Number(reply.slice(9, 12)), text: reply };
}

/** One node, its agent `bot`, and a guard in front of a service. */
export async function startScene({
  listener,
  holds = ['deploy:staging'],
  ...options
}: Partial<GuardOptions> & { listener?: RequestListener; holds?: string[] } = {}) {
  const node = await startNode();
  const service = await startService(listener);
  const bot = await hire(node, 'bot', holds);
  const guard = await startGuard(node, service.url, {
    capability: 'deploy:staging',
    monitor: { host: '127.0.0.1', port: 0 },
    ...options,
  });
  const metric = async (name: string) => {
    const lines = (await (await fetch(`${guard.monitorUrl}/metrics`)).text()).split('\n');
    return Number(lines.find((line) => line.startsWith(`agent_registry_guard_${name} `)).split(' ')[1]);
  };
  return {
    node,
    service,
    bot,
    guard,
    metric,
    ...callerAt(guard.localUrl, await tokenFor(bot, node, guard.url)),
  };
}
