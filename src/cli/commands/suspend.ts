import type { Command } from 'commander';
import { attribution, authorise, type ChangeFlags, changeAndReport, withChangeOptions } from '../change.js';
import { choice, define, run } from '../command.js';
import { type DeadlineFlags, deadlineOf, withDeadlineOptions } from '../deadline.js';
import { statusLine } from '../views.js';

interface SuspendFlags extends ChangeFlags, DeadlineFlags {
  onExpiry?: 'unsuspend' | 'revoke';
}

export function addCommand(program: Command): void {
  const command = define(
    program,
    'suspend <agent>',
    "Stop an agent from acting, for now; a partner's agent, here only",
    [
      "suspend bot --reason 'security review' --confirm",
      'suspend bot --for 48h --on-expiry revoke --owner-key platform.pem',
      'suspend bot@globex.example --confirm',
    ],
  );
  withDeadlineOptions(command).addOption(
    choice('--on-expiry <action>', 'what happens at the end', ['unsuspend', 'revoke']),
  );
  withChangeOptions(command, 'key', 'ownerKey', 'confirm', 'receipt').action(run(suspend));
}

async function suspend(flags: SuspendFlags, agentId: string): Promise<void> {
  const { registry, signers } = await authorise(flags);
  const body = { until: deadlineOf(flags), on_expiry: flags.onExpiry, ...attribution(flags) };
  await changeAndReport(
    flags,
    (waiting) => registry.suspend(agentId, body, { ...signers, ...waiting }),
    statusLine,
  );
}
