import type { Command } from 'commander';
import type { Changed } from '../../client/index.js';
import { wordFor } from '../../core/remedies.js';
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
  show(agent, [describe(agent)]);
}

function describe(agent: Changed): string {
  const { agent_id, org, status, suspended_here, notice } = agent;
  if (!agent_id.includes('@') || suspended_here) return statusLine(agent);
  // A notice means that the partner did not answer, so `status` is only a placeholder.
  return notice
    ? `${agent_id}: ${wordFor('cli', notice)}`
    : `${agent_id} is no longer suspended here. At ${org} it is ${status}.`;
}
