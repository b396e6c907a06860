import type { Command } from 'commander';
import type { Changed } from '../../client/index.js';
import { wordFor } from '../../core/remedies.js';
import { attribution, authorise, withChangeOptions } from '../change.js';
import { define, run } from '../command.js';
import { changeMany, type ManyFlags, onlyAgent, withManyOptionsAndYes } from '../many-agents.js';
import { show } from '../output.js';
import { statusLine } from '../views.js';

export function addCommand(program: Command): void {
  const command = define(program, 'unsuspend [agents...]', 'Lift suspensions', [
    "unsuspend bot --reason 'review passed'",
    'unsuspend --all-of-owner platform --dry-run',
  ]);
  withChangeOptions(withManyOptionsAndYes(command), 'ownerKey', 'confirm', 'receipt').action(run(unsuspend));
}

async function unsuspend(flags: ManyFlags, ids: string[]): Promise<void> {
  const agentId = onlyAgent(flags, ids);
  if (agentId === undefined || flags.confirm)
    return changeMany(flags, ids, { action: 'unsuspend', ...attribution(flags) });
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
