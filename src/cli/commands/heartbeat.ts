import type { Command } from 'commander';
import { define, type Globals, run } from '../command.js';
import { connect } from '../connection.js';
import { readKey } from '../key-files.js';
import { show } from '../output.js';

export function addCommand(program: Command): void {
  define(program, 'heartbeat <agent>', 'Report that an agent is alive', ['heartbeat bot --key bot.pem'])
    .requiredOption('--key <file>', "the agent's private key")
    .action(run(heartbeat));
}

async function heartbeat(flags: Globals & { key: string }, agentId: string): Promise<void> {
  const key = await readKey(flags.key);
  const registry = await connect(flags, { signed: true });
  const beat = await registry.heartbeat(agentId, { key });
  show(beat, [`${beat.agent_id} is ${beat.status}, last seen at ${beat.last_seen}.`]);
}
