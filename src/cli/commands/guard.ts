import { setFlagsFromString } from 'node:v8';
import { type Command, Option } from 'commander';
import { decodeText } from '../../core/encoding/bytes.js';
import { parseCapability } from '../../core/names/capabilities.js';
import { isLoopback, parseNodeUrl, parseUrl } from '../../core/names/names.js';
import type { Guard } from '../../guard/guard.js';
import type { RefusalForm } from '../../guard/mcp/protocol.js';
import type { ProtocolName } from '../../guard/protocols.js';
import type { Rules } from '../../guard/rules.js';
import { choice, define, type Globals, parsed, run, whole } from '../command.js';
import { findNode } from '../connection.js';
import { logServiceLinks } from '../environment.js';
import { badInput } from '../exit.js';
import { readFile } from '../input.js';
import { fields } from '../layout.js';
import { LogSink } from '../log-sink.js';
import { note, show } from '../output.js';
import { readTrusted } from '../pem-files.js';
import { onReload, openTls } from '../reload.js';

interface GuardFlags extends Globals {
  upstream: string;
  protocol: ProtocolName;
  capability?: string;
  for?: string;
  rules?: string;
  refusals: RefusalForm;
  host: string;
  port: number;
  publicUrl?: string;
  tlsCert?: string;
  tlsKey?: string;
  monitorHost: string;
  monitorPort?: number;
  logLevel: string;
}

export function addCommand(program: Command): void {
  const command = define(program, 'guard', 'Let only agents with the right reach a service', [
    'guard --upstream http://127.0.0.1:3000 --port 8080 --protocol mcp --capability files',
    'guard --upstream http://127.0.0.1:3001 --port 8081 --protocol a2a --for auditor',
    'guard --upstream http://127.0.0.1:3002 --port 8082 --protocol http --rules rules.yaml',
  ]).action(run(guard));
  for (const option of [
    parsed(
      '--upstream <url>',
      "the service's address",
      (text) => parseUrl(text) && text,
    ).makeOptionMandatory(),
    choice('--protocol <name>', 'what the service speaks', ['mcp', 'a2a', 'http']).makeOptionMandatory(),
    parsed('--capability <name>', 'what a call needs; for mcp, the prefix of each tool', parseCapability),
    new Option('--for <agent>', 'the agent that the service is; served only while it can act'),
    new Option('--rules <file>', 'maps tools, or methods and paths, to capabilities; YAML or JSON'),
    choice('--refusals <form>', 'for mcp: results lets a model read a refusal and go on', [
      'http',
      'results',
    ]).default('http'),
    new Option('--host <address>', 'where to listen').default('127.0.0.1'),
    parsed('--port <number>', '0 picks a free one', whole(0, 65_535)).default(8080),
    parsed('--public-url <url>', 'the address that callers use; from host and port by default', parseNodeUrl),
    new Option('--tls-cert <file>', 'serve HTTPS with this PEM certificate chain'),
    new Option('--tls-key <file>', "the certificate's private key"),
    parsed('--monitor-port <number>', 'serve /healthz, /readyz and /metrics on this port', whole(0, 65_535)),
    new Option('--monitor-host <address>', 'where to serve those').default('127.0.0.1'),
    choice('--log-level <level>', 'what to log, as JSON on stderr', [
      'silent',
      'error',
      'warn',
      'info',
    ]).default('info'),
  ])
    command.addOption(option);
}

async function guard(flags: GuardFlags): Promise<void> {
  const { upstream, protocol, capability, host, port, publicUrl, monitorHost, monitorPort, caFile } = flags;
  // After some long streams, V8 would allocate every call as a long-lived object, and the heap would grow.
  for (const flag of ['--no-allocation-site-pretenuring', '--heap-growing-percent=40'])
    setFlagsFromString(flag);
  const stopped = new Promise((resolve) => process.on('SIGTERM', resolve).on('SIGINT', resolve));
  const [{ createGuard }, { pino }] = await Promise.all([import('../../guard/guard.js'), import('pino')]);
  const sink = new LogSink(process.stderr.fd, (lines) => logger.warn({ lines }, 'log lines were dropped'));
  const logger = pino({ level: flags.logLevel, base: null }, sink);
  process.once('exit', () => sink.finish());
  logServiceLinks(logger);

  const file = flags.rules === undefined ? undefined : await openRules(flags.rules, protocol);
  const { tls, follow } = await openTls(flags, logger);
  const node = await findNode(flags);
  const running = await createGuard({
    ...{ node, upstream, protocol, capability, host, port, publicUrl, tls, logger },
    forAgent: flags.for,
    refusals: flags.refusals,
    rules: file?.first,
    ca: await readTrusted(caFile),
    monitor: monitorPort === undefined ? undefined : { host: monitorHost, port: monitorPort },
  });
  file?.follow(running);
  follow(running);

  const { url, localUrl, monitorUrl = null } = running;
  if (protocol === 'http' && file && capability) note('warning: with --rules, --capability is not used.');
  if (!isLoopback(host) && publicUrl === undefined)
    note(`warning: only tokens for ${url} will pass. If callers use another address, give --public-url.`);
  const details = fields({
    Upstream: `${upstream} (${protocol})`,
    Node: node.url,
    'Local address': localUrl === url ? undefined : localUrl,
    'Health and metrics': monitorUrl ?? undefined,
  });
  show({ url, local_url: localUrl, monitor_url: monitorUrl, upstream, protocol, node: node.url }, [
    `agent-registry guard is listening at ${url}`,
    ...details.map((line) => `  ${line}`),
  ]);
  void running.whyNotReady().then((problem) => problem && logger.warn({ problem }, 'no call can pass yet'));
  await stopped;
  await running.close();
}

/** Reads the rules, and later again at each SIGHUP and each change. */
async function openRules(
  path: string,
  protocol: ProtocolName,
): Promise<{ first: Rules; follow(guard: Guard): void }> {
  if (protocol === 'a2a') throw badInput('--rules is for mcp and http. For a2a, give --for or --capability.');
  if (path === '-') throw badInput('--rules needs a file, which the guard reads again when it changes.');
  const { parseRules } = await import('../../guard/rules.js');
  const read = (): Promise<Rules> => readFile(path, (bytes) => parseRules(decodeText(bytes), protocol));
  const follow = onReload<Guard>([path], (guard) => guard.reload(read));
  return { first: await read(), follow };
}
