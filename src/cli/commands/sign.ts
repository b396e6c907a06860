import type { Command } from 'commander';
import { signMessage } from '../../client/index.js';
import { parseAgentName } from '../../core/names/names.js';
import { define, type Globals, run } from '../command.js';
import { readJson } from '../input.js';
import { readKey } from '../key-files.js';
import { show } from '../output.js';

export function addCommand(program: Command): void {
  define(program, 'sign <agent> <payload-file>', 'Sign a JSON payload as an agent; it is good for a minute', [
    'sign bot@acme.example order.json --key bot.pem > message.json',
  ])
    .requiredOption('--key <file>', "the agent's private key")
    .action(run(sign));
}

async function sign(flags: Globals & { key: string }, agentId: string, file: string): Promise<void> {
  const { id, org } = parseAgentName(agentId, '');
  const signed = signMessage(org ? `${id}@${org}` : id, await readKey(flags.key), await readJson(file));
  show(signed, [JSON.stringify(signed)]);
}
