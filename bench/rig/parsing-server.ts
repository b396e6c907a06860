/** One tool that reads its request and answers it by ID: on standard input and output, or if it is forked, on HTTP. */
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { createInterface } from 'node:readline';

function answerTo(request: string): string {
  const { id } = JSON.parse(request);
  return JSON.stringify({ jsonrpc: '2.0', id, result: { content: [{ type: 'text', text: 'hello' }] } });
}

if (process.send) {
  const server = createServer({ keepAliveTimeout: 60_000 }, (request, response) => {
    let body = '';
    request.setEncoding('utf8').on('data', (text) => (body += text));
    request.on('end', () => response.setHeader('content-type', 'application/json').end(answerTo(body)));
  });
  process.once('message', () =>
    server.listen(0, '127.0.0.1', () => process.send?.((server.address() as AddressInfo).port)),
  );
} else createInterface({ input: process.stdin }).on('line', (line) => console.log(answerTo(line)));
