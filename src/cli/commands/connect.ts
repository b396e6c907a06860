import { type Command, Option } from 'commander';
import { systemClock } from '../../client/system-clock.js';
import { isLoopback, parseNodeUrl, parseUrl } from '../../core/names/names.js';
import { appIdIn } from '../../core/people/names.js';
import { createFetch } from '../../network/fetch.js';
import { type AgentFlags, openAgent, requireFiles } from '../agent.js';
import { define, type Globals, parsed, run, whole } from '../command.js';
import type { PersonSettings } from '../connect/as-person.js';
import type { EndpointFetch } from '../connect/endpoint.js';
import { consentOf, consentOption } from '../consent-flag.js';
import { badInput } from '../exit.js';
import { note } from '../output.js';
import { readTrusted } from '../pem-files.js';

type ConnectFlags = Globals & Partial<AgentFlags> & PersonSettings & { consent?: string };

interface ConnectCaller {
  fetch: EndpointFetch;
  close?(): void;
}

export function addCommand(program: Command): void {
  define(
    program,
    'connect <url>',
    'Reach a guarded MCP server from stdin and stdout, as yourself or as an agent',
    [
      'connect https://files.acme.example/mcp',
      'connect https://files.acme.example/mcp --as bot@globex.example --key bot.pem --url https://registry.globex.example',
      'connect https://files.acme.example/mcp --as bot@globex.example --key bot.pem --issuer https://registry.acme.example',
    ],
  )
    .option('--as <agent>', "the agent's ID; without it, you sign in")
    .option('--key <file>', "the agent's private key")
    .addOption(consentOption())
    .addOption(
      parsed(
        '--issuer <url>',
        "the server's node; without it, an agent's own node must know it",
        parseNodeUrl,
      ),
    )
    .addOption(
      parsed(
        '--app <id>',
        'the client ID to sign in with; by default the node is asked',
        clientIdOf,
      ).conflicts('as'),
    )
    .addOption(new Option('--no-browser', 'only print the address at which to sign in').conflicts('as'))
    .addOption(
      parsed('--port <port>', 'the loopback port to come back to; any by default', whole(1, 65535)).conflicts(
        'as',
      ),
    )
    .action(run(forward));
}

function clientIdOf(text: string): string {
  if (text.trim() === '') throw badInput('Name an app.');
  return appIdIn(text) ?? text;
}

async function forward(flags: ConnectFlags, address: string): Promise<void> {
  const url = parseUrl(address);
  const isPerson = [flags.as, flags.key, flags.consent].every((given) => given === undefined);
  const [caller, { Bridge }] = await Promise.all([
    isPerson ? asPerson(flags, url) : asAgent(flags, url),
    import('../connect/bridge.js'),
  ]);
  const stopping = new AbortController();
  for (const name of ['SIGINT', 'SIGTERM'] as const) process.once(name, () => stopping.abort());
  try {
    await new Bridge({
      url,
      fetch: (target, init) => caller.fetch(target, init),
      input: process.stdin,
      output: process.stdout,
      clock: systemClock,
      report: (text) => note(`error: ${text}`),
    }).run(stopping.signal);
  } finally {
    caller.close?.();
  }
}

async function asAgent(flags: ConnectFlags, url: URL): Promise<ConnectCaller> {
  const { as, key, issuer } = flags;
  if (as === undefined || key === undefined)
    throw badInput(
      'An agent needs both --as and --key. To sign in as yourself, give neither, and no --consent.',
    );
  requireFiles({ key, consent: flags.consent });
  if (isInTheClear(url)) note(`warning: ${url.origin} is plain HTTP, so the token travels unencrypted.`);
  const consent = await consentOf(flags);
  const agent = await openAgent({ ...flags, as, key });
  return { fetch: (target, init) => agent.call(target, { ...init, issuer, consent }) };
}

async function asPerson(flags: ConnectFlags, url: URL): Promise<ConnectCaller> {
  if (isInTheClear(url))
    throw badInput(
      `${url.origin} is plain HTTP, so your token would travel unencrypted. Give an https address.`,
    );
  const { PersonAtService } = await import('../connect/as-person.js');
  const person = new PersonAtService(url, flags, createFetch({ ca: await readTrusted(flags.caFile) }));
  // On a terminal there is no client whose first message would start the sign-in.
  if (process.stdin.isTTY) {
    await person.token(true);
    note(
      'You are signed in. Ctrl-D ends this. An MCP client that starts the same command needs no new sign-in.',
    );
  }
  return person;
}

function isInTheClear({ protocol, hostname }: URL): boolean {
  return protocol === 'http:' && !isLoopback(hostname);
}
