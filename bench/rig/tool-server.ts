/** As little of an MCP server as a proxy needs behind it: one answer to every POST, and a stream for every GET. */
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';

process.once('message', (body: string) => {
  const headers = { 'content-type': 'application/json', 'content-length': Buffer.byteLength(body) };
  const server = createServer({ keepAliveTimeout: 60_000 }, ({ method }, response) => {
    if (method === 'POST') response.writeHead(200, headers).end(body);
    else response.writeHead(200, { 'content-type': 'text/event-stream' }).write(': open\n\n');
  });
  server.listen(0, '127.0.0.1', () => process.send?.((server.address() as AddressInfo).port));
});
