import { setFlagsFromString } from 'node:v8';
import { type Command, Option } from 'commander';
import type { Logger as PinoLogger } from 'pino';
import { readSecret } from '../../client/environment.js';
import { LIMITS } from '../../core/limits.js';
import { parseOrg } from '../../core/names/names.js';
import type { Logger } from '../../core/ports/logger.js';
import { parseDuration } from '../../core/time/format.js';
import type { NodeOptions } from '../../node/options.js';
import { choice, define, type Globals, listed, onOrOff, parsed, run, whole } from '../command.js';
import { logServiceLinks } from '../environment.js';
import { fields } from '../layout.js';
import { LogSink } from '../log-sink.js';
import { readOtlpVariables } from '../otlp-variables.js';
import { show } from '../output.js';
import { readTrusted } from '../pem-files.js';
import { openTls } from '../reload.js';
import { requestLines } from '../request-lines.js';

type ServeFlags = Globals & NodeOptions & { tlsCert?: string; tlsKey?: string; logLevel: string };

const V8_FLAGS = [
  // After a burst of waiting writes, V8 would allocate every request as a long-lived object, which slows lookups.
  '--no-allocation-site-pretenuring',
  // On a large machine it would let the heap grow to four times what the caches hold before collecting.
  '--heap-growing-percent=25',
];

const LOG_LEVELS = ['silent', 'error', 'warn', 'info', 'debug'];

export function addCommand(program: Command): void {
  const command = define(program, 'serve', 'Run a node', [
    'serve --org acme.example',
    'serve --host 0.0.0.0 --url https://registry.acme.example:7420 --tls-cert cert.pem --tls-key key.pem',
  ])
    .configureHelp({ showGlobalOptions: false })
    .addHelpText(
      'after',
      '\nSet AGENT_REGISTRY_ADMIN_TOKEN to choose the admin token; no file is then written.' +
        '\nSet AGENT_REGISTRY_EMBEDDINGS_KEY if the embedding service needs a key.' +
        '\nEither, and AGENT_REGISTRY_MONGODB, can name a file instead: add _FILE to its name.' +
        '\nSet OTEL_EXPORTER_OTLP_ENDPOINT to export the log and the record of calls to an OpenTelemetry collector.',
    )
    .action(run(serve));
  for (const option of serveOptions()) {
    command.addOption(option.env(`AGENT_REGISTRY_${option.name().toUpperCase().replaceAll('-', '_')}`));
  }
}

function serveOptions(): Option[] {
  // With an optional value, so that a variable set to "false" turns the switch off.
  const toggle = (flag: string, help: string): Option => parsed(`${flag} [on]`, help, onOrOff).preset('true');
  return [
    parsed('--org <name>', "the organisation; localhost on a first start, then the data's", parseOrg),
    new Option('--data <folder>', 'for the keys and the store; ./data by default'),
    new Option(
      '--secrets <folder>',
      'files that a webhook can name and send; secrets in the data folder by default',
    ),
    new Option('--mongodb <uri>', 'keep the log in this replica set, and serve as one of its replicas'),
    new Option('--host <address>', 'where to listen; 127.0.0.1 by default'),
    parsed('--port <number>', '7420 by default; 0 picks a free one', whole(0, 65_535)),
    new Option('--url <url>', 'the address that others use; from host and port by default'),
    new Option('--tls-cert <file>', 'serve HTTPS with this PEM certificate chain'),
    new Option('--tls-key <file>', "the certificate's private key"),
    choice('--reads <who>', 'who may read; open by default only on loopback', ['open', 'token', 'scoped']),
    parsed(
      '--rotation-window <time>',
      'how long an old key lasts; 24h by default and at most',
      parseDuration,
    ),
    parsed('--lease <time>', 'how long a cached answer may be relied on; 30s by default', parseDuration),
    parsed('--stale-after <time>', 'the silence that makes an agent stale; 5m by default', parseDuration),
    parsed('--keep-calls <time>', 'how long the record of a call is kept; 90d by default', parseDuration),
    new Option('--calls-size <size>', 'the room for the record of calls; 10GB by default'),
    parsed(
      '--drain-delay <time>',
      'how long to go on serving after SIGTERM, while not ready; 0s by default',
      parseDuration,
    ),
    parsed(
      '--rate-limit <number>',
      `requests a second for each caller; ${LIMITS.requestsPerSecond} by default, and 0 turns it off`,
      whole(0),
    ),
    choice('--token-alg <name>', 'how access tokens are signed; EdDSA by default', ['EdDSA', 'RS256']),
    new Option('--embeddings <url>', 'rank searches by meaning too, with this OpenAI-style /v1/embeddings'),
    new Option('--embeddings-model <name>', "that service's model"),
    listed('--trust-proxy <range>', 'a proxy whose X-Forwarded-For is believed'),
    listed(
      '--witness <key@url>',
      'a C2SP witness server that cosigns the log: its verifier key, @ and its URL',
    ),
    new Option('--ca-file <file>', 'further certificates to trust, for peers and webhooks'),
    toggle('--allow-http-peers', 'allow plain HTTP to peers beyond loopback'),
    toggle('--allow-private-introductions', 'allow private addresses for peers that a partner names'),
    toggle('--mdns', 'advertise name, fingerprint and URL on the local network'),
    choice('--log-level <level>', 'what to log, as JSON on stderr', LOG_LEVELS).default('info'),
  ];
}

async function serve(flags: ServeFlags): Promise<void> {
  const { tlsCert, tlsKey, caFile, logLevel, token: _token, tokenFile: _tokenFile, ...options } = flags;
  for (const flag of V8_FLAGS) setFlagsFromString(flag);
  // Listening from the start, and for good: npm passes on a Ctrl-C that this process also gets itself.
  const stopped = new Promise((resolve) => process.on('SIGTERM', resolve).on('SIGINT', resolve));
  const [{ createNode }, { pino }] = await Promise.all([import('../../node/node.js'), import('pino')]);
  const sink = new LogSink(process.stderr.fd, (lines) => logger.warn({ lines }, 'log lines were dropped'));
  const lineOf = requestLines();
  const logger: Logger & PinoLogger = pino({ level: logLevel }, sink);
  if (logger.isLevelEnabled('info')) logger.request = (request) => sink.write(lineOf(request));
  process.once('exit', () => sink.finish());
  const { tls, follow } = await openTls({ tlsCert, tlsKey }, logger);
  logServiceLinks(logger);
  const adminToken = readSecret('AGENT_REGISTRY_ADMIN_TOKEN');
  const node = await createNode({
    ...options,
    tls,
    ca: await readTrusted(caFile),
    adminToken,
    otlp: await readOtlpVariables(process.env),
    embeddingsKey: readSecret('AGENT_REGISTRY_EMBEDDINGS_KEY'),
    logger,
  });

  follow(node);

  const { org, url, localUrl, fingerprint, reads, adminTokenPath = null } = node;
  const consoleUrl = `${url}/console/`;
  const tokenVariable = process.env.AGENT_REGISTRY_ADMIN_TOKEN_FILE ?? 'AGENT_REGISTRY_ADMIN_TOKEN';
  const tokenPlace = adminToken === undefined ? adminTokenPath : tokenVariable;
  const details = fields({
    Organisation: org,
    Fingerprint: fingerprint,
    'Local address': localUrl === url ? undefined : localUrl,
    Console: consoleUrl,
    Reads: {
      open: 'open to anyone who can connect',
      token: 'need a token',
      scoped: 'need a token; an agent sees what a partner would, and its own',
    }[reads],
    'Admin token': tokenPlace
      ? `in ${tokenPlace}`
      : 'not in the data folder; use an earlier one, or set AGENT_REGISTRY_ADMIN_TOKEN',
  });
  show(
    {
      org,
      url,
      local_url: localUrl,
      console_url: consoleUrl,
      fingerprint,
      reads,
      admin_token_path: adminTokenPath,
    },
    [`agent-registry is listening at ${url}`, ...details.map((line) => `  ${line}`)],
  );
  await stopped;
  await node.close();
}
