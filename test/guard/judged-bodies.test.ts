/** What the proxy does for a protocol that reads bodies and replies. MCP stands for both that do. */
import { once } from 'node:events';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { LIMITS } from '../../src/core/limits.js';
import { socketTo, startScene } from './scene.js';

const JSON_TYPE = { 'content-type': 'application/json' };
const TOOLS = JSON.stringify({
  jsonrpc: '2.0',
  id: 1,
  result: { tools: [{ name: 'read' }, { name: 'erase' }] },
});

const message = (method: string, params = {}) => JSON.stringify({ jsonrpc: '2.0', id: 1, method, params });
const callOf = (text: string) => message('tools/call', { name: 'read', arguments: { text } });
const post = (body, headers = {}) => ({
  method: 'POST',
  body,
  headers: { ...JSON_TYPE, ...headers },
  duplex: 'half',
});
const startMcp = (listener?) =>
  startScene({ protocol: 'mcp', capability: 'files', holds: ['files:read'], listener });

test('a body is judged whole, sized or chunked, and not at all if it is too large or compressed', async () => {
  const { status, service, metric } = await startMcp();
  const [large, tooLarge] = [callOf('a'.repeat(2 ** 20)), callOf('a'.repeat(LIMITS.guardBodyBytes))];
  const chunked = (text: string) => new Blob([text]).stream();
  const requests = [
    ...[large, chunked(large), tooLarge, chunked(tooLarge)].map((body) => post(body)),
    post(gzipSync(callOf('a')), { 'content-encoding': 'gzip' }),
  ];
  const statuses = [];
  for (const request of requests) statuses.push(await status('/mcp', request));
  expect(statuses).toEqual([200, 200, 413, 413, 400]);
  expect(service.seen.map(({ body }) => body === large)).toEqual([true, true]);
  await expect.poll(() => metric('held_bytes')).toBe(0);
});

async function startSlowBody() {
  const scene = await startMcp();
  const body = callOf('a');
  const socket = socketTo(scene.guard.url).setEncoding('utf8');
  const head = `Authorization: Bearer ${scene.token}\r\nContent-Type: application/json\r\nContent-Length: ${body.length}`;
  socket.write(`POST /mcp HTTP/1.1\r\nHost: guard\r\n${head}\r\n\r\n${body[0]}`);
  await expect.poll(() => scene.metric('held_bytes')).toBe(1);
  return { ...scene, finish: () => socket.write(body.slice(1)), reply: once(socket, 'data') };
}

test('a caller that is revoked while it sends its body is refused', async () => {
  const { node, finish, reply, service } = await startSlowBody();
  await node.admin.revoke('bot', {}, { confirm: true });
  finish();
  expect([(await reply)[0].slice(9, 12), service.seen]).toEqual(['403', []]);
});

test('a body that does not arrive in time is given up', async () => {
  const { node, reply, metric } = await startSlowBody();
  node.clock.advance(LIMITS.requestMs);
  expect((await reply)[0]).toContain('not in time');
  await expect.poll(() => metric('held_bytes')).toBe(0);
});

test('a reply that must be read is edited, or withheld if it cannot be', async () => {
  const replies = [
    [JSON_TYPE, TOOLS],
    [{ 'content-type': 'text/event-stream' }, `id: 1\r\ndata: ${TOOLS}\r\n\r\n`],
    [{ ...JSON_TYPE, 'content-encoding': 'gzip' }, gzipSync(TOOLS)],
    [JSON_TYPE, TOOLS.padEnd(LIMITS.guardMessageBytes + 1)],
  ];
  const encodings = new Set();
  const { call } = await startMcp((request, response) => {
    const [headers, body] = replies.shift();
    encodings.add(request.headers['accept-encoding']);
    response.writeHead(200, { ...headers, 'content-length': body.length }).end(body);
  });
  for (const expected of [200, 200, 502, 502]) {
    const response = await call('/mcp', post(message('tools/list')));
    const text = await response.text();
    expect([response.status, text.includes('"read"'), text.includes('erase')]).toEqual([
      expected,
      expected === 200,
      false,
    ]);
  }
  expect([...encodings]).toEqual(['identity']);
});

test("a call that is cut is cancelled at the service, in its caller's name", async () => {
  const heard = [];
  const { node, call, status } = await startMcp(async (request, response) => {
    const { method } = JSON.parse(Buffer.concat(await request.toArray()).toString());
    heard.push([method, request.headers['agent-id'], request.headers['mcp-session-id']]);
    if (method !== 'tools/call') response.writeHead(200, { 'mcp-session-id': 'one' }).end();
  });
  const session = (await call('/mcp', post(message('initialize')))).headers.get('mcp-session-id');
  const slow = status('/mcp', post(callOf('a'), { 'mcp-session-id': session }));
  await expect.poll(() => heard.length).toBe(2);
  await node.admin.suspend('bot', {}, { confirm: true });
  expect(await slow).toBe(403);
  await expect.poll(() => heard[2]).toEqual(['notifications/cancelled', 'bot@acme.example', 'one']);
});
