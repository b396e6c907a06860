/** A service in each protocol, with the requests that a caller sends it. */
import { once } from 'node:events';
import { createServer, type RequestListener, type Server } from 'node:http';
import { McpServer } from '@modelcontextprotocol/sdk/server/mcp.js';
import { StreamableHTTPServerTransport } from '@modelcontextprotocol/sdk/server/streamableHttp.js';
import { onTestFinished } from 'vitest';
import { message } from '../guard/a2a/scene.js';
import { startJavaScriptServer } from '../guard/a2a/server.js';

export interface Upstream {
  start(): Promise<Server>;
  path: string;
  /** The guard's `--capability`, and a grant that is enough. */
  capability: string;
  granted: string[];
  /** A request that is answered with a text that has `answer` in it. */
  ask: RequestInit;
  answer: string;
  /** A request whose reply is a stream with no end. */
  watch: RequestInit;
}

export async function listen(listener: RequestListener) {
  const server = createServer(listener).listen(0, '127.0.0.1');
  onTestFinished(() => void server.close().closeAllConnections());
  await once(server, 'listening');
  return server;
}

const rpc = (method: string, params: object, headers: object) => ({
  method: 'POST',
  headers: { 'content-type': 'application/json', accept: 'application/json, text/event-stream', ...headers },
  body: JSON.stringify({ jsonrpc: '2.0', id: 1, method, params }),
});
const callTool = (name: string) =>
  rpc('tools/call', { name, arguments: {} }, { 'mcp-protocol-version': '2025-06-18' });
const send = (method: string, text: string) =>
  rpc(method, { message: message(text) }, { 'a2a-version': '1.0' });

export const plainService: RequestListener = (request, response) => {
  if (request.method === 'POST') response.end('deployed');
  else response.writeHead(200, { 'content-type': 'text/event-stream' }).write('data: begun\n\n');
};

const mcpService: RequestListener = async (request, response) => {
  const server = new McpServer({ name: 'files', version: '1.0.0' });
  server.registerTool('read', {}, () => ({ content: [{ type: 'text', text: 'the contents' }] }));
  server.registerTool('watch', {}, async ({ sendNotification }) => {
    await sendNotification({ method: 'notifications/progress', params: { progressToken: 1, progress: 0 } });
    return new Promise(() => {});
  });
  const transport = new StreamableHTTPServerTransport({ sessionIdGenerator: undefined });
  response.on('close', () => server.close());
  await server.connect(transport);
  await transport.handleRequest(request, response);
};

export const UPSTREAMS: Record<'mcp' | 'a2a' | 'http', Upstream> = {
  mcp: {
    start: () => listen(mcpService),
    path: '/mcp',
    capability: 'files',
    granted: ['files:read', 'files:watch'],
    ask: callTool('read'),
    answer: 'the contents',
    watch: callTool('watch'),
  },
  a2a: {
    start: async () => (await startJavaScriptServer()).server,
    path: '/rpc',
    capability: 'audit:code',
    granted: ['audit:code'],
    ask: send('SendMessage', 'audit this'),
    answer: 'TASK_STATE_COMPLETED',
    watch: send('SendStreamingMessage', 'wait'),
  },
  http: {
    start: () => listen(plainService),
    path: '/apps',
    capability: 'deploy:staging',
    granted: ['deploy:staging'],
    ask: { method: 'POST' },
    answer: 'deployed',
    watch: { method: 'GET' },
  },
};
