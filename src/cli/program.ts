import { createRequire } from 'node:module';
import { Command, Option } from 'commander';
import { parseNodeUrl } from '../core/names.js';
import { parsed } from './command.js';
import { addAmendCommands } from './commands/update.js';
import { addApprovalCommands } from './commands/approval.js';
import { addAuditCommands } from './commands/audit.js';
import { addDelegationCommands } from './commands/delegation.js';
import { addDemoCommand } from './commands/demo.js';
import { addDiscoverCommands } from './commands/list.js';
import { addEventCommands } from './commands/events.js';
import { addHardwareCommands } from './commands/hardware.js';
import { addKeyCommands } from './commands/rotate.js';
import { addMcpCommands } from './commands/mcp.js';
import { addMessageCommands } from './commands/verify.js';
import { addNearbyCommands } from './commands/discover.js';
import { addNodeCommands } from './commands/node.js';
import { addOwnerCommands } from './commands/owner.js';
import { addPeerCommands } from './commands/peer.js';
import { addRegisterCommand } from './commands/register.js';
import { addServeCommand } from './commands/serve.js';
import { addStatusCommands } from './commands/suspend.js';
import { addStorageCommands } from './commands/backup.js';
import { addTokenCommands } from './commands/token.js';
import { badInput } from './exit.js';

const GROUPS: Record<string, ((program: Command) => void)[]> = {
  'Running a node:': [
    addServeCommand,
    addDemoCommand,
    addNodeCommands,
    addStorageCommands,
    addAuditCommands,
    addEventCommands,
  ],
  'Agents:': [
    addRegisterCommand,
    addDiscoverCommands,
    addAmendCommands,
    addKeyCommands,
    addStatusCommands,
    addMessageCommands,
    addHardwareCommands,
    addMcpCommands,
    addDelegationCommands,
  ],
  'Access:': [addOwnerCommands, addApprovalCommands, addTokenCommands],
  'Federation:': [addPeerCommands, addNearbyCommands],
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

export function createProgram(): Command {
  const { version, description } = createRequire(import.meta.url)('../../package.json');
  const program = new Command('agent-registry')
    .description(description)
    .version(version, '--version', 'print the version')
    .addOption(parsed('--url <url>', "the node's address", parseNodeUrl).env('AGENT_REGISTRY_URL'))
    .addOption(new Option('--token <token>', 'an admin or reader token').env('AGENT_REGISTRY_TOKEN'))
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
  for (const [heading, additions] of Object.entries(GROUPS)) {
    program.commandsGroup(heading);
    for (const add of additions) add(program);
  }
  return program;
}

/** An unset shell variable must not turn into the current folder. */
function named(path: string): string {
  if (path.trim() === '') throw badInput('Name a folder.');
  return path;
}
