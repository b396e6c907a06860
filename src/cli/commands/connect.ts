import type { Command } from 'commander';
import { systemClock } from '../../client/system-clock.js';
import { isLoopback, parseNodeUrl, parseUrl } from '../../core/names/names.js';
import { type AgentFlags, openAgent } from '../agent.js';
import { define, parsed, run } from '../command.js';
import { badInput } from '../exit.js';
import { note } from '../output.js';

interface ConnectFlags extends AgentFlags {
  issuer?: string;
}

export function addCommand(program: Command): void {
  define(program, 'connect <url>', 'Reach a guarded MCP server as an agent, from stdin and stdout', [
    'connect https://files.acme.example/mcp --as bot@globex.example --key bot.pem --url https://registry.globex.example',
    'connect https://files.acme.example/mcp --as bot@globex.example --key bot.pem --issuer https://registry.acme.example',
  ])
    .requiredOption('--as <agent>', "the agent's ID")
    .requiredOption('--key <file>', "the agent's private key")
    .addOption(
      parsed('--issuer <url>', "the server's node; without it, the agent's node must know it", parseNodeUrl),
    )
    .action(run(forward));
}

async function forward(flags: ConnectFlags, address: string): Promise<void> {
  const url = parseUrl(address);
  if (flags.key === '-') throw badInput('Standard input carries MCP, so give --key a file.');
  if (url.protocol === 'http:' && !isLoopback(url.hostname))
    note(`warning: ${url.origin} is plain HTTP, so the token travels unencrypted.`);
  const [agent, { Bridge }] = await Promise.all([openAgent(flags), import('../connect/bridge.js')]);
  const stopping = new AbortController();
  for (const name of ['SIGINT', 'SIGTERM'] as const) process.once(name, () => stopping.abort());
  await new Bridge({
    url,
    fetch: (target, init) => agent.call(target, { ...init, issuer: flags.issuer }),
    input: process.stdin,
    output: process.stdout,
    clock: systemClock,
    report: (text) => note(`error: ${text}`),
  }).run(stopping.signal);
}
