import { createRequire } from 'node:module';
import { Command, Option } from 'commander';
import { parseNodeUrl } from '../core/names/names.js';
import { parsed } from './command.js';
import { badInput } from './exit.js';

type Load = () => Promise<{ addCommand(program: Command): void }>;

/** Every command, under its heading in the help. Each is one file in `commands/`, named after it. */
const COMMANDS: Record<string, Record<string, Load>> = {
  'Running a node:': {
    serve: () => import('./commands/serve.js'),
    demo: () => import('./commands/demo.js'),
    node: () => import('./commands/node.js'),
    init: () => import('./commands/init.js'),
    migrate: () => import('./commands/migrate.js'),
    backup: () => import('./commands/backup.js'),
    restore: () => import('./commands/restore.js'),
    audit: () => import('./commands/audit.js'),
    events: () => import('./commands/events.js'),
    webhook: () => import('./commands/webhook.js'),
  },
  'Agents:': {
    register: () => import('./commands/register.js'),
    get: () => import('./commands/get.js'),
    card: () => import('./commands/card.js'),
    search: () => import('./commands/search.js'),
    list: () => import('./commands/list.js'),
    capabilities: () => import('./commands/capabilities.js'),
    update: () => import('./commands/update.js'),
    transfer: () => import('./commands/transfer.js'),
    keygen: () => import('./commands/keygen.js'),
    rotate: () => import('./commands/rotate.js'),
    recover: () => import('./commands/recover.js'),
    suspend: () => import('./commands/suspend.js'),
    unsuspend: () => import('./commands/unsuspend.js'),
    revoke: () => import('./commands/revoke.js'),
    confirm: () => import('./commands/confirm.js'),
    heartbeat: () => import('./commands/heartbeat.js'),
    sign: () => import('./commands/sign.js'),
    verify: () => import('./commands/verify.js'),
    hardware: () => import('./commands/hardware.js'),
    mcp: () => import('./commands/mcp.js'),
    connect: () => import('./commands/connect.js'),
    ask: () => import('./commands/ask.js'),
    delegation: () => import('./commands/delegation.js'),
  },
  'Access:': {
    login: () => import('./commands/login.js'),
    logout: () => import('./commands/logout.js'),
    whoami: () => import('./commands/whoami.js'),
    grant: () => import('./commands/grant.js'),
    rights: () => import('./commands/rights.js'),
    review: () => import('./commands/review.js'),
    owner: () => import('./commands/owner.js'),
    approval: () => import('./commands/approval.js'),
    token: () => import('./commands/token.js'),
    issuer: () => import('./commands/issuer.js'),
    person: () => import('./commands/person.js'),
    app: () => import('./commands/app.js'),
    consent: () => import('./commands/consent.js'),
    calls: () => import('./commands/calls.js'),
    activity: () => import('./commands/activity.js'),
    guard: () => import('./commands/guard.js'),
    service: () => import('./commands/service.js'),
  },
  'The set-up in files:': {
    apply: () => import('./commands/apply.js'),
    diff: () => import('./commands/diff.js'),
    export: () => import('./commands/export.js'),
  },
  'Federation:': {
    anchor: () => import('./commands/anchor.js'),
    peer: () => import('./commands/peer.js'),
    doctor: () => import('./commands/doctor.js'),
    discover: () => import('./commands/discover.js'),
  },
};

const EXAMPLES = `
Examples:
  agent-registry serve --org acme.example
  agent-registry keygen bot.pem
  agent-registry register bot --key bot.pem --owner platform --capability deploy:staging
  agent-registry get deploy-bot@globex.example

Exit codes:
  0 done   1 a check failed   2 bad input   3 refused   4 not found   5 conflict
  6 unavailable   7 incomplete   8 awaits approval   9 bad configuration or data`;

/** Loads only the command that `args` name. If they name none, the help or a suggestion needs them all. */
export async function createProgram(args: string[] = []): Promise<Command> {
  // This parse uses a separate program, because parsing leaves option values behind.
  const [wanted] = createRoot().parseOptions(args).operands;
  const all = Object.entries(COMMANDS).flatMap(([heading, commands]) =>
    Object.entries(commands).map(([name, load]) => ({ heading, name, load })),
  );
  const matching = all.filter(({ name }) => name === wanted);
  const program = createRoot();
  for (const { heading, load } of matching.length > 0 ? matching : all) {
    (await load()).addCommand(program.commandsGroup(heading));
  }
  return program;
}

function createRoot(): Command {
  const { version, description } = createRequire(import.meta.url)('../../package.json');
  return new Command('agent-registry')
    .description(description)
    .version(version, '--version', 'print the version')
    .addOption(parsed('--url <url>', "the node's address", parseNodeUrl).env('AGENT_REGISTRY_URL'))
    .addOption(new Option('--token <token>', "a named token, or an issuer's JWT").env('AGENT_REGISTRY_TOKEN'))
    .option('--token-file <file>', 'holds the token, and may change (env: AGENT_REGISTRY_TOKEN_FILE)')
    .addOption(
      parsed('--data <folder>', "a local node's folder; ./data by default", named).env('AGENT_REGISTRY_DATA'),
    )
    .addOption(
      new Option('--mongodb <uri>', "the node's database, if it is not SQLite").env('AGENT_REGISTRY_MONGODB'),
    )
    .addOption(new Option('--ca-file <file>', 'further certificates to trust').env('AGENT_REGISTRY_CA_FILE'))
    .option('--json', 'print results and errors as JSON')
    .addHelpText('after', EXAMPLES)
    .helpCommand(true)
    .configureHelp({ showGlobalOptions: true })
    .configureOutput({ outputError: () => {} })
    .exitOverride();
}

/** An unset shell variable must not turn into the current folder. */
function named(path: string): string {
  if (path.trim() === '') throw badInput('Name a folder.');
  return path;
}
