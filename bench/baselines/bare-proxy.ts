/** The least that a guard on `node:http` and undici could do: it parses each body and passes it on, checking nothing. */
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { Client } from 'undici';

process.once('message', (upstreamPort: number) => {
  const idle: Client[] = [];
  const server = createServer((request, response) => {
    const chunks: Buffer[] = [];
    request.on('data', (chunk) => chunks.push(chunk));
    request.on('end', () => {
      const body = Buffer.concat(chunks);
      JSON.parse(body.toString());
      const client = idle.pop() ?? new Client(`http://127.0.0.1:${upstreamPort}`);
      client.dispatch(
        { method: 'POST', path: '/mcp', headers: ['content-type', 'application/json'], body },
        {
          onRequestStart() {},
          onResponseStart: (_controller, status, headers) => void response.writeHead(status, headers),
          onResponseData: (_controller, chunk) => void response.write(chunk),
          onResponseEnd() {
            idle.push(client);
            response.end();
          },
          onResponseError: () => void response.destroy(),
        },
      );
    });
  });
  server.listen(0, '127.0.0.1', () => process.send?.((server.address() as AddressInfo).port));
});
