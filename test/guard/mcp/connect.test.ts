/** What `connect` does when things change under a client that cannot know. */
import { Client, InMemoryTransport } from '@modelcontextprotocol/client';
import { expect, onTestFinished, test } from 'vitest';
import { Bridge } from '../../../src/cli/connect/bridge.js';
import { Workspace } from '../../cli/harness.js';

const here = new Workspace();

/** A server of the 2025 revision, whose session a test can drop. */
async function startServer() {
  const server = { url: '', session: undefined, opened: 0, calls: [] };
  server.url = await here.listen(async (request, response) => {
    const { id, method } = JSON.parse(Buffer.concat(await request.toArray()).toString() || '{}');
    const answer = (result: object) =>
      response
        .writeHead(200, { 'content-type': 'application/json', 'mcp-session-id': server.session })
        .end(JSON.stringify({ jsonrpc: '2.0', id, result }));
    if (method === 'initialize') {
      server.session = `session-${++server.opened}`;
      return answer({
        protocolVersion: '2025-06-18',
        capabilities: {},
        serverInfo: { name: 's', version: '1' },
      });
    }
    if (request.method === 'GET') return response.writeHead(405).end();
    if (request.headers['mcp-session-id'] !== server.session) return response.writeHead(404).end();
    server.calls.push(
      `${method ?? request.method} ${server.session} ${request.headers['mcp-protocol-version']}`,
    );
    return id === undefined ? response.writeHead(202).end() : answer({});
  });
  return server;
}

test('an expired session is opened again once, and is ended when the client goes', async () => {
  const server = await startServer();
  const [near, local] = InMemoryTransport.createLinkedPair();
  const running = new Bridge({ url: new URL(server.url), fetch, local, report() {} }).run();
  const client = new Client({ name: 'test', version: '1' });
  onTestFinished(() => client.close());
  await client.connect(near);
  await client.ping();

  server.session = 'gone';
  await Promise.all([client.ping(), client.ping()]);
  await client.close();
  await running;
  expect(server.calls).toEqual(
    [
      'notifications/initialized session-1',
      'ping session-1',
      'notifications/initialized session-2',
      'ping session-2',
      'ping session-2',
      'DELETE session-2',
    ].map((line) => `${line} 2025-06-18`),
  );
});

test('a key on standard input is refused, since that carries the messages', async () => {
  const { code, stderr } = await here.run('connect http://127.0.0.1:1/mcp --as bot@acme.example --key -');
  expect([code, stderr]).toEqual([2, expect.stringContaining('give --key a file')]);
});
