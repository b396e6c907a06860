import type { Command } from 'commander';
import { attribution, authorise, changeAndReport, withChangeOptions } from '../change.js';
import { define, run } from '../command.js';
import { changeMany, type ManyFlags, onlyAgent, withManyOptionsAndYes } from '../many-agents.js';
import { statusLine } from '../views.js';

export function addCommand(program: Command): void {
  const command = define(program, 'revoke [agents...]', 'Revoke agents for good', [
    "revoke bot --reason 'key leaked' --confirm",
    'revoke --all-of-owner platform --dry-run',
    'revoke bot --key bot.pem',
  ]).option('--no-reassign', 'return its pending tasks to their delegators, and move none');
  withChangeOptions(withManyOptionsAndYes(command), 'key', 'ownerKey', 'confirm', 'receipt').action(
    run(revoke),
  );
}

async function revoke(flags: ManyFlags & { reassign: boolean }, ids: string[]): Promise<void> {
  const body = { ...attribution(flags), ...(!flags.reassign && { reassign_pending: false }) };
  const agentId = onlyAgent(flags, ids);
  if (agentId === undefined) return changeMany(flags, ids, { action: 'revoke', ...body });
  const { registry, signers } = await authorise(flags);
  await changeAndReport(
    flags,
    (waiting) => registry.revoke(agentId, body, { ...signers, ...waiting }),
    statusLine,
  );
}
