import type { Command } from 'commander';
import { attribution, authorise, type ChangeFlags, withChangeOptions } from '../change.js';
import { define, run } from '../command.js';
import { show } from '../output.js';
import { statusLine } from '../views.js';

export function addCommand(program: Command): void {
  const command = define(program, 'unsuspend <agent>', 'Lift a suspension', [
    "unsuspend bot --reason 'review passed'",
  ]);
  withChangeOptions(command, 'ownerKey').action(run(unsuspend));
}

async function unsuspend(flags: ChangeFlags, agentId: string): Promise<void> {
  const { registry, signers } = await authorise(flags);
  const agent = await registry.unsuspend(agentId, attribution(flags), signers);
  show(agent, [statusLine(agent)]);
}
