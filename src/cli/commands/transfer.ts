import type { Command } from 'commander';
import { OwnerType } from '../../core/api/fields.js';
import type { OwnerType as Kind } from '../../core/records.js';
import { attribution, authorise, type ChangeFlags, withChangeOptions } from '../change.js';
import { choice, define, run } from '../command.js';
import { readKeyIfNamed } from '../key-files.js';
import { show } from '../output.js';

export function addCommand(program: Command): void {
  const command = define(program, 'transfer <agent> <owner>', 'Give an agent to another owner', [
    'transfer bot payments',
    'transfer bot payments --owner-key platform.pem --new-owner-key payments.pem',
  ])
    .addOption(choice('--owner-type <type>', 'for an owner that has no key here', OwnerType.options))
    .option('--new-owner-key <file>', "sign with the new owner's private key too");
  withChangeOptions(command, 'ownerKey').action(run(transfer));
}

async function transfer(
  flags: ChangeFlags & { ownerType?: Kind; newOwnerKey?: string },
  agentId: string,
  ownerId: string,
): Promise<void> {
  const newOwnerKey = await readKeyIfNamed(flags.newOwnerKey);
  const { registry, signers } = await authorise(flags);
  const body = { owner: { id: ownerId, type: flags.ownerType }, ...attribution(flags) };
  const agent = await registry.transfer(agentId, body, { ownerKey: signers.ownerKey, newOwnerKey });
  show(agent, [`${agent.agent_id} now belongs to ${agent.owner}.`]);
}
