import { Readable } from 'node:stream';
import type { Command } from 'commander';
import type { Agent, Registry } from '../../client/index.js';
import { messageOf } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import type { AgentReads } from '../../interop/lookups.js';
import { type AgentFlags, openAgent, requireFiles } from '../agent.js';
import { define, type Globals, run } from '../command.js';
import { connect } from '../connection.js';
import { consentOf, consentOption } from '../consent-flag.js';
import { badInput } from '../exit.js';
import { note } from '../output.js';

type McpFlags = Globals & Partial<AgentFlags> & { consent?: string };

export function addCommand(program: Command): void {
  define(program, 'mcp', 'Serve MCP tools that find and hire agents, on stdin and stdout', [
    'mcp --data ./data',
    'mcp --url https://registry.acme.example --as planner@acme.example --key planner.pem',
  ])
    .option('--as <agent>', 'add the tool hire_agent, which hires as this agent')
    .option('--key <file>', "that agent's private key")
    .addOption(consentOption())
    .action(run(serveTools));
}

async function serveTools(flags: McpFlags): Promise<void> {
  const agent = await agentOf(flags);
  const consent = await consentOf(flags);
  const [client, { serveStdio, StdioServerTransport }, { createMcpServer }, { HireTool }, { soundLinesOf }] =
    await Promise.all([
      agent?.registry ?? connect(flags),
      import('@modelcontextprotocol/server/stdio'),
      import('../../interop/mcp.js'),
      import('../mcp/hire-tool.js'),
      import('../mcp/input.js'),
    ]);
  if (!agent && flags.token === undefined)
    note(
      "No token was given, so your login or a local node's admin token is used if there is one, for reads only.",
    );
  const report = (error: unknown): void => note(`error: ${messageOf(error)}`);
  const hireTool = agent && new HireTool(agent, report, consent);

  // A signal ends the input, and that cancels the hires under way.
  const stopping = new AbortController();
  for (const name of ['SIGINT', 'SIGTERM'] as const) process.once(name, () => stopping.abort());
  const input = Readable.from(soundLinesOf(process.stdin, process.stdout, stopping.signal));
  serveStdio(
    () => {
      const server = createMcpServer(readsOf(client), report);
      hireTool?.addTo(server);
      return server;
    },
    {
      transport: new StdioServerTransport(input, process.stdout, { maxBufferSize: LIMITS.mcpLineBytes + 1 }),
      onerror: report,
    },
  );
}

async function agentOf({ as, key, ...flags }: McpFlags): Promise<Agent | undefined> {
  if (as === undefined && key === undefined && flags.consent === undefined) return undefined;
  if (as === undefined || key === undefined)
    throw badInput('Give --as and --key together. A --consent needs both.');
  requireFiles({ key, consent: flags.consent });
  return openAgent({ ...flags, as, key });
}

/** The client may hold an admin token, so the tools get these reads and not the client. */
function readsOf(client: Registry): AgentReads {
  return {
    list: (query) => client.list(query),
    search: ({ q, ...query }) => client.search(q, query),
    get: (agentId) => client.get(agentId),
    verify: (signed) => client.verify(signed),
    verifyDelegation: (check) => client.delegations.verify(check),
  };
}
