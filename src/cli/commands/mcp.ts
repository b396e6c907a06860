import type { Command } from 'commander';
import { messageOf } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import type { AgentReads } from '../../interop/lookups.js';
import { define, type Globals, run } from '../command.js';
import { connect } from '../connection.js';
import { note } from '../output.js';

export function addCommand(program: Command): void {
  define(program, 'mcp', 'Serve read-only MCP tools on stdin and stdout', [
    'mcp --data ./data',
    'mcp --url https://registry.acme.example',
  ]).action(run(serveTools));
}

async function serveTools(flags: Globals): Promise<void> {
  const [client, { serveStdio, StdioServerTransport }, { createMcpServer }] = await Promise.all([
    connect(flags),
    import('@modelcontextprotocol/server/stdio'),
    import('../../interop/mcp.js'),
  ]);
  if (flags.token === undefined)
    note(
      "No token was given, so your login or a local node's admin token is used if there is one, for reads only.",
    );
  // The client may hold an admin token, so the tools get these four reads and not the client.
  const lookups: AgentReads = {
    list: (query) => client.list(query),
    search: ({ q, ...query }) => client.search(q, query),
    get: (agentId) => client.get(agentId),
    verify: (signed) => client.verify(signed),
    verifyDelegation: (check) => client.delegations.verify(check),
  };
  const report = (error: unknown): void => note(`error: ${messageOf(error)}`);
  serveStdio(() => createMcpServer(lookups, report), {
    transport: new StdioServerTransport(process.stdin, process.stdout, { maxBufferSize: LIMITS.bodyBytes }),
    onerror: report,
  });
}
