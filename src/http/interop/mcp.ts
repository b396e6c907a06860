/** MCP over Streamable HTTP. Each request stands alone, so any replica can answer it. */
import type { Request as HttpRequest } from 'express';
import type { Services } from '../../api/call.js';
import { RegistryError } from '../../core/errors.js';
import { withSignals } from '../../core/time/clock.js';
import { createLookups } from '../../interop/node-lookups.js';
import type { AddRoute } from '../endpoint.js';
import { textReply } from '../replies.js';

type Modules = [typeof import('@modelcontextprotocol/server'), typeof import('../../interop/mcp.js')];

/** Loading holds the thread for a tenth of a second, so a node does it before it serves. A mere import does not. */
export function loadMcp(): Promise<Modules> {
  // Node loads its fetch classes when one is first named.
  void Request;
  return Promise.all([import('@modelcontextprotocol/server'), import('../../interop/mcp.js')]);
}

export function mountMcp(add: AddRoute, services: Services): void {
  const { logger } = services.registry.context;
  const lookupsFor = createLookups(services);
  const report = (err: unknown): void => logger.error({ err }, 'MCP tool failed');

  add('POST', '/mcp', async (incoming) => {
    const { request, signal, readBody } = incoming;
    requireOwnOrigin(request, services.url);
    const parsedBody = await readBody();
    // MCP has dropped batches, and one would buy many searches for one request's allowance.
    if (Array.isArray(parsedBody))
      throw new RegistryError('invalid_request', 'Send one JSON-RPC message per request, not a batch.');
    const [{ createMcpHandler }, { createMcpServer }] = await loadMcp();

    // The tools never change, so there is nothing to hold a stream open for.
    const handler = createMcpHandler(() => createMcpServer(lookupsFor(incoming), report), {
      maxSubscriptions: 0,
      keepAliveMs: 0,
    });
    try {
      // A Request leaves its listener on the signal that it is given.
      const { reply, text } = await withSignals([signal], async (own) => {
        const init = { method: 'POST', headers: protocolHeaders(request), signal: own };
        const reply = await handler.fetch(new Request(`${services.url}/mcp`, init), { parsedBody });
        // The reply is read whole, so that it is checked after the last lookup.
        return { reply, text: await reply.text() };
      });
      return textReply(reply.status, reply.headers.get('content-type') ?? 'text/plain', text);
    } finally {
      await handler.close();
    }
  });
}

/** This stops DNS rebinding. The Host header is no guide, since a rebound page chooses that too. */
function requireOwnOrigin({ headers: { origin } }: HttpRequest, url: string): void {
  if (origin === undefined || origin === new URL(url).origin) return;
  throw new RegistryError('forbidden', "A web page may call /mcp only from this node's own origin.");
}

function protocolHeaders({ headers }: HttpRequest): [string, string][] {
  return Object.entries(headers)
    .filter(([name]) => /^(accept$|content-type$|mcp-)/.test(name))
    .map(([name, value]) => [name, String(value)]);
}
