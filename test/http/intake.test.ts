import { execFileSync } from 'node:child_process';
import { connect } from 'node:net';
import { text } from 'node:stream/consumers';
import { expect, it, onTestFinished, vi } from 'vitest';
import { LIMITS } from '../../src/core/limits.js';
import { Routes } from '../../src/http/routes.js';
import { startNode } from '../support/nodes.js';

const FLOOD = 3 * LIMITS.intakeRequests;

/** The order in which a node takes up a flood, and then `last`, which is 20 connections behind it. */
async function afterFlood(last: string, path = '/v1/grants/') {
  const { options } = await startNode();
  const order = [];
  const spy = vi.spyOn(Routes.prototype, 'answerAtOnce').mockImplementation(({ method, url }, response) => {
    order.push(`${method} ${url}`);
    response.end();
    return true;
  });
  onTestFinished(() => spy.mockRestore());
  const flood = Array.from({ length: FLOOD }, (_, index) => `GET ${path}${index}`);
  const connections = [flood, ...Array(20).fill([]), [last]];
  // This process is blocked meanwhile, so they all wait in the kernel.
  const script = `(async () => {
    for (const lines of ${JSON.stringify(connections)}) {
      const text = lines.map((line) => line + ' HTTP/1.1\\r\\nhost: x\\r\\n\\r\\n').join('');
      const socket = net.connect(${options.port}, '127.0.0.1');
      await new Promise((sent) => socket.on('connect', () => socket.write(text, sent)));
    }
    process.exit();
  })()`;
  execFileSync(process.execPath, ['-e', script]);
  await expect.poll(() => order.length).toBe(FLOOD + 1);
  expect(order.filter((line) => line !== last)).toEqual(flood);
  return order.indexOf(last);
}

it.each([
  'POST /v1/registry/bot/revoke?confirm=true',
  'DELETE /v1/grants/some',
  'POST /v1/federation/feed',
  'GET /healthz',
  'GET /metrics',
])('takes up %s from a new connection after one batch of a flood', async (line) =>
  expect(await afterFlood(line)).toBe(LIMITS.intakeRequests),
);

it.each(['GET /v1/grants/some', 'POST /v1/registry/register?/revoke'])(
  'keeps %s in its place',
  async (line) => expect(await afterFlood(line)).toBe(FLOOD),
);

it("holds light requests from a connection's second, and keeps what comes after them in its place", async () => {
  expect(await afterFlood('GET /healthz', '/v1/registry/')).toBe(1);
  expect(await afterFlood('GET /v1/grants/some', '/v1/registry/')).toBe(FLOOD);
});

it('answers a cached lookup from a client that half-closes, as `nc -N` does', async () => {
  const node = await startNode();
  await node.register('bot');
  // Node sends no reply that has to wait, as one does that reads MongoDB.
  await node.admin.get('bot');
  const socket = connect(Number(new URL(node.url).port), '127.0.0.1');
  socket.end('GET /v1/registry/bot HTTP/1.1\r\nhost: localhost\r\n\r\n');
  expect(await text(socket)).toContain('"agent_id":"bot"');
});
