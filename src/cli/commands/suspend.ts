import type { Command } from 'commander';
import { attribution, authorise, changeAndReport, withChangeOptions } from '../change.js';
import { choice, define, run } from '../command.js';
import { type DeadlineFlags, deadlineOf, withDeadlineOptions } from '../deadline.js';
import { changeMany, type ManyFlags, onlyAgent, withManyOptions } from '../many-agents.js';
import { statusLine } from '../views.js';

interface SuspendFlags extends ManyFlags, DeadlineFlags {
  onExpiry?: 'unsuspend' | 'revoke';
}

export function addCommand(program: Command): void {
  const command = define(
    program,
    'suspend [agents...]',
    "Stop agents from acting, for now; a partner's agent, here only",
    [
      "suspend bot --reason 'security review' --confirm",
      'suspend bot --for 48h --on-expiry revoke --owner-key platform.pem',
      'suspend --all-of-owner platform --receipt stopped.json',
      'suspend bot@globex.example --confirm',
    ],
  );
  withDeadlineOptions(withManyOptions(command)).addOption(
    choice('--on-expiry <action>', 'what happens at the end', ['unsuspend', 'revoke']),
  );
  withChangeOptions(command, 'key', 'ownerKey', 'confirm', 'receipt').action(run(suspend));
}

async function suspend(flags: SuspendFlags, ids: string[]): Promise<void> {
  const body = { until: deadlineOf(flags), on_expiry: flags.onExpiry, ...attribution(flags) };
  const agentId = onlyAgent(flags, ids);
  if (agentId === undefined) return changeMany(flags, ids, { action: 'suspend', ...body });
  const { registry, signers } = await authorise(flags);
  await changeAndReport(
    flags,
    (waiting) => registry.suspend(agentId, body, { ...signers, ...waiting }),
    statusLine,
  );
}
