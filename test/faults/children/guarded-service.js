// A service behind requireAgent. It takes its node's URL, and prints its own.
import { createServer } from 'node:http';
import { requireAgent } from '../../../dist/client/index.js';

const guard = requireAgent({ audience: 'service', url: process.argv[2] });
const server = createServer((request, response) =>
  guard(request, response, (error) => response.end(JSON.stringify({ code: error?.message ?? 'active' }))),
);
server.listen(0, '127.0.0.1', () => console.log(`http://127.0.0.1:${server.address().port}`));
