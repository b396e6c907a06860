import type { Command } from 'commander';
import type { Changed } from '../../client/index.js';
import { formatTime, parseDuration, parseTime } from '../../core/time.js';
import { announce, attribution, authorise, type ChangeFlags, changing, confirmAgain } from '../change.js';
import { choice, define, type Globals, parsed, run } from '../command.js';
import { connect } from '../connection.js';
import { readKey } from '../key-files.js';
import { show } from '../output.js';

interface SuspendFlags extends ChangeFlags {
  until?: string;
  for?: string;
  onExpiry?: 'unsuspend' | 'revoke';
}

export function addStatusCommands(program: Command): void {
  const at = (text: string): string => formatTime(parseTime(text));
  const after = (text: string): string => at(String(Date.now() + parseDuration(text)));
  const suspendCommand = define(program, 'suspend <agent>', 'Stop an agent from acting, for now', [
    "suspend bot --reason 'security review' --confirm",
    'suspend bot --for 48h --on-expiry revoke --owner-key platform.pem',
  ])
    .addOption(parsed('--until <time>', 'end at this time, in RFC 3339', at).conflicts('for'))
    .addOption(parsed('--for <duration>', 'end after this long, such as 30m or 48h', after))
    .addOption(choice('--on-expiry <action>', 'what happens at the end', ['unsuspend', 'revoke']));
  changing(suspendCommand, 'key', 'ownerKey', 'confirm').action(run(suspend));

  const unsuspendCommand = define(program, 'unsuspend <agent>', 'Lift a suspension', [
    "unsuspend bot --reason 'review passed'",
  ]);
  changing(unsuspendCommand, 'ownerKey').action(run(unsuspend));

  const revokeCommand = define(program, 'revoke <agent>', 'Revoke an agent for good', [
    "revoke bot --reason 'key leaked' --confirm",
    'revoke bot --key bot.pem',
  ]).option('--no-reassign', 'return its pending tasks to their issuers, and move none');
  changing(revokeCommand, 'key', 'ownerKey', 'confirm').action(run(revoke));

  define(program, 'confirm', 'Wait until every change so far holds at every partner and gateway', ['confirm'])
    .option('--owner-key <file>', "read with an owner's private key")
    .action(run(confirmAgain));

  define(program, 'heartbeat <agent>', 'Report that an agent is alive', ['heartbeat bot --key bot.pem'])
    .requiredOption('--key <file>', "the agent's private key")
    .action(run(heartbeat));
}

function describe({ agent_id, status, suspension }: Changed): string {
  const end = suspension?.until ? ` until ${suspension.until}, then ${suspension.on_expiry}` : '';
  return `${agent_id} is ${status}${end}.`;
}

async function suspend(flags: SuspendFlags, agentId: string): Promise<void> {
  const { registry, signers } = await authorise(flags);
  const body = { until: flags.until ?? flags.for, on_expiry: flags.onExpiry, ...attribution(flags) };
  await announce(flags, (waiting) => registry.suspend(agentId, body, { ...signers, ...waiting }), describe);
}

async function unsuspend(flags: ChangeFlags, agentId: string): Promise<void> {
  const { registry, signers } = await authorise(flags);
  const agent = await registry.unsuspend(agentId, attribution(flags), signers);
  show(agent, [describe(agent)]);
}

async function revoke(flags: ChangeFlags & { reassign: boolean }, agentId: string): Promise<void> {
  const { registry, signers } = await authorise(flags);
  const body = { ...attribution(flags), ...(!flags.reassign && { reassign_pending: false }) };
  await announce(flags, (waiting) => registry.revoke(agentId, body, { ...signers, ...waiting }), describe);
}

async function heartbeat(flags: Globals & { key: string }, agentId: string): Promise<void> {
  const key = await readKey(flags.key);
  const registry = await connect(flags, { signed: true });
  const beat = await registry.heartbeat(agentId, { key });
  show(beat, [`${beat.agent_id} is ${beat.status}, last seen at ${beat.last_seen}.`]);
}
