/** As little of an A2A agent as a guard needs behind it: a card, and a new task that never ends for every message. */
import { randomUUID } from 'node:crypto';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';

process.once('message', () => {
  const server = createServer({ keepAliveTimeout: 60_000 }, ({ method, headers }, response) => {
    const supportedInterfaces = [
      { url: `http://${headers.host}/rpc`, protocolBinding: 'JSONRPC', protocolVersion: '1.0' },
    ];
    const task = { id: randomUUID(), contextId: randomUUID(), status: { state: 'TASK_STATE_WORKING' } };
    const reply =
      method === 'GET'
        ? { name: 'Worker', version: '1', supportedInterfaces, skills: [] }
        : { jsonrpc: '2.0', id: 1, result: { task } };
    response.writeHead(200, { 'content-type': 'application/json' }).end(JSON.stringify(reply));
  });
  server.listen(0, '127.0.0.1', () => process.send?.((server.address() as AddressInfo).port));
});
