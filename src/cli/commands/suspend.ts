import type { Command } from 'commander';
import { formatTime, parseDuration, parseTime } from '../../core/time/format.js';
import { attribution, authorise, type ChangeFlags, changeAndReport, withChangeOptions } from '../change.js';
import { choice, define, parsed, run } from '../command.js';
import { statusLine } from '../views.js';

interface SuspendFlags extends ChangeFlags {
  until?: string;
  for?: string;
  onExpiry?: 'unsuspend' | 'revoke';
}

export function addCommand(program: Command): void {
  const command = define(program, 'suspend <agent>', 'Stop an agent from acting, for now', [
    "suspend bot --reason 'security review' --confirm",
    'suspend bot --for 48h --on-expiry revoke --owner-key platform.pem',
  ])
    .addOption(parsed('--until <time>', 'end at this time, in RFC 3339', timeAt).conflicts('for'))
    .addOption(parsed('--for <duration>', 'end after this long, such as 30m or 48h', timeAfter))
    .addOption(choice('--on-expiry <action>', 'what happens at the end', ['unsuspend', 'revoke']));
  withChangeOptions(command, 'key', 'ownerKey', 'confirm').action(run(suspend));
}

async function suspend(flags: SuspendFlags, agentId: string): Promise<void> {
  const { registry, signers } = await authorise(flags);
  const body = { until: flags.until ?? flags.for, on_expiry: flags.onExpiry, ...attribution(flags) };
  await changeAndReport(
    flags,
    (waiting) => registry.suspend(agentId, body, { ...signers, ...waiting }),
    statusLine,
  );
}

function timeAt(text: string): string {
  return formatTime(parseTime(text));
}

function timeAfter(duration: string): string {
  return timeAt(String(Date.now() + parseDuration(duration)));
}
