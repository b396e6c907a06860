/** A small MCP `tools/call`, with an access token. */
import { type Exchange, requestOf } from './connection.js';

const CALL = JSON.stringify({
  jsonrpc: '2.0',
  id: 1,
  method: 'tools/call',
  params: { name: 'read_file', arguments: { path: 'notes/today.txt' } },
});

function callWith(token: string): Buffer {
  const headers = ['content-type: application/json', 'accept: application/json, text/event-stream'];
  return requestOf('POST', '/mcp', [...headers, `authorization: Bearer ${token}`], CALL);
}

export function toolCall({ tokens, result }: { tokens: string[]; result: string }): Exchange[] {
  return tokens.map((token) => ({
    request: callWith(token),
    isRight: (status, body) => status === 200 && body === result,
  }));
}

/** One token's claims under another's signature. It is sent apart, as Envoy may close the connection on it. */
export function forgedToolCall({ tokens: [one = '', other = ''] }: { tokens: string[] }): Exchange[] {
  const forged = one.slice(0, one.lastIndexOf('.')) + other.slice(other.lastIndexOf('.'));
  return [{ request: callWith(forged), isRight: (status) => status === 401 }];
}
