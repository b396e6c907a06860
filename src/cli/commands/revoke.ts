import type { Command } from 'commander';
import { attribution, authorise, type ChangeFlags, changeAndReport, withChangeOptions } from '../change.js';
import { define, run } from '../command.js';
import { statusLine } from '../views.js';

export function addCommand(program: Command): void {
  const command = define(program, 'revoke <agent>', 'Revoke an agent for good', [
    "revoke bot --reason 'key leaked' --confirm",
    'revoke bot --key bot.pem',
  ]).option('--no-reassign', 'return its pending tasks to their issuers, and move none');
  withChangeOptions(command, 'key', 'ownerKey', 'confirm', 'receipt').action(run(revoke));
}

async function revoke(flags: ChangeFlags & { reassign: boolean }, agentId: string): Promise<void> {
  const { registry, signers } = await authorise(flags);
  const body = { ...attribution(flags), ...(!flags.reassign && { reassign_pending: false }) };
  await changeAndReport(
    flags,
    (waiting) => registry.revoke(agentId, body, { ...signers, ...waiting }),
    statusLine,
  );
}
