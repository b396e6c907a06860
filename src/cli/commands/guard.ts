import { setFlagsFromString } from 'node:v8';
import { type Command, Option } from 'commander';
import { quote } from '../../core/errors.js';
import { isLoopback } from '../../core/names/names.js';
import type { GuardSettings, RunningGuard } from '../../guard/guard.js';
import type { GuardedService } from '../../guard/service.js';
import { choice, define, type Globals, parsed, run, whole } from '../command.js';
import { findNode } from '../connection.js';
import { logServiceLinks } from '../environment.js';
import { badInput } from '../exit.js';
import { refuseAdminToken } from '../guard/admin-token.js';
import { type ServiceFlags, serviceFlags } from '../guard/flags.js';
import type { ServiceDefaults } from '../guard/service-files.js';
import { fields } from '../layout.js';
import { LogSink } from '../log-sink.js';
import { note, show } from '../output.js';
import { readTrusted } from '../pem-files.js';

interface GuardFlags extends Globals, ServiceFlags {
  config?: string;
  monitorHost: string;
  monitorPort?: number;
  logLevel: string;
}

export function addCommand(program: Command): void {
  const command = define(program, 'guard', 'Let only agents with the right reach a service', [
    'guard --upstream http://127.0.0.1:3000 --port 8080 --protocol mcp --capability files',
    'guard --upstream http://127.0.0.1:3001 --port 8081 --protocol a2a --for auditor',
    'guard --upstream http://127.0.0.1:3002 --port 8082 --protocol http --rules rules.yaml',
    'guard --protocol mcp --capability files --token-file guard.token -- node server.js',
    'guard --config guard.yaml',
  ])
    .argument('[command...]', 'after --, an MCP server on standard input and output, in place of --upstream')
    .action(run(guard));
  for (const option of [
    ...serviceFlags().map((row) => (row.isShared ? row.option : row.option.conflicts('config'))),
    new Option('--config <file>', 'serve a list of services, whose keys are the flags above; YAML or JSON'),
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

async function guard(flags: GuardFlags, command: string[]): Promise<void> {
  const { config, monitorHost, monitorPort } = flags;
  if (command.length > 0 && config !== undefined)
    throw badInput('With --config, put the command in the file.');
  // Otherwise the command's flags could be taken for the guard's.
  if (command.length > 0 && process.argv.at(-command.length - 1) !== '--')
    throw badInput(`${quote(command[0] as string)} is not a flag. If it begins a command, put -- before it.`);
  // After some long streams, V8 would allocate every call as a long-lived object, and the heap would grow.
  for (const flag of ['--no-allocation-site-pretenuring', '--heap-growing-percent=40'])
    setFlagsFromString(flag);
  const stopped = new Promise((resolve) => process.on('SIGTERM', resolve).on('SIGINT', resolve));
  const { pino } = await import('pino');
  const sink = new LogSink(process.stderr.fd, (lines) => logger.warn({ lines }, 'log lines were dropped'));
  const logger = pino({ level: flags.logLevel, base: null }, sink);
  process.once('exit', () => sink.finish());
  logServiceLinks(logger);

  const ca = await readTrusted(flags.caFile);
  let found: ReturnType<typeof findNode> | undefined;
  const ownNode = (): ReturnType<typeof findNode> => (found ??= findNode(flags));
  const defaults = {
    logger,
    spool: flags.spool,
    refuseAdminToken: () => refuseAdminToken(flags, ownNode, logger),
  };
  const monitor = monitorPort === undefined ? undefined : { host: monitorHost, port: monitorPort };
  const findSettings = async (): Promise<GuardSettings> => ({
    node: await ownNode(),
    ca,
    monitor,
    logger,
  });
  const running =
    config === undefined
      ? await runOne({ ...flags, command }, findSettings, defaults)
      : await runSeveral(config, await findSettings(), defaults);

  for (const service of running.services()) {
    const { options, url } = service;
    if (!isLoopback(options.host as string) && options.publicUrl === undefined)
      note(`warning: only tokens for ${url} will pass. If callers use another address, give --public-url.`);
    void service
      .whyNotReady()
      .then((problem) => problem && service.logger.warn({ problem }, 'no call can pass yet'));
  }
  await stopped;
  await running.close();
}

async function runOne(
  flags: ServiceFlags,
  findSettings: () => Promise<GuardSettings>,
  defaults: ServiceDefaults,
): Promise<RunningGuard> {
  const { runGuard } = await import('../../guard/guard.js');
  const { openService } = await import('../guard/service-files.js');
  const { options, follow } = await openService(flags, defaults);
  const settings = await findSettings();
  const running = await runGuard(settings, [options]);
  const service = running.services()[0] as GuardedService;
  follow(service);

  if (flags.protocol === 'http' && flags.rules && flags.capability)
    note('warning: with --rules, --capability is not used.');
  const view = viewOf(service);
  const details = fields({
    Upstream: `${view.upstream} (${view.protocol})`,
    Node: settings.node.url,
    'Local address': view.local_url === view.url ? undefined : view.local_url,
    'Health and metrics': running.monitorUrl,
  });
  show({ ...view, monitor_url: running.monitorUrl ?? null, node: settings.node.url }, [
    `agent-registry guard is listening at ${view.url}`,
    ...details.map((line) => `  ${line}`),
  ]);
  return running;
}

async function runSeveral(
  config: string,
  settings: GuardSettings,
  defaults: ServiceDefaults,
): Promise<RunningGuard> {
  const { runConfigured } = await import('../guard/configured.js');
  const running = await runConfigured(config, settings, defaults);
  const services = running.services().map(viewOf);
  const details = fields({ Node: settings.node.url, 'Health and metrics': running.monitorUrl });
  show({ services, monitor_url: running.monitorUrl ?? null, node: settings.node.url }, [
    ...services.map(
      ({ name, url, upstream, protocol }) =>
        `agent-registry guard is listening at ${url} for ${name}: ${upstream} (${protocol})`,
    ),
    ...details.map((line) => `  ${line}`),
  ]);
  return running;
}

/** The upstream's query and a command's arguments are left out, since they may hold a key. */
function viewOf({ options, url, server }: GuardedService): Record<string, string | undefined> {
  const { name, upstream, protocol } = options;
  const shown = typeof upstream === 'string' ? upstream.split('?', 1)[0] : upstream.command[0];
  return { name, url, local_url: server.url, upstream: shown, protocol };
}
