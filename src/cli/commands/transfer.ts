import type { Command } from 'commander';
import { OwnerType } from '../../core/api/fields.js';
import type { OwnerType as Kind } from '../../core/records.js';
import { attribution, authorise, withChangeOptions } from '../change.js';
import { choice, define, run } from '../command.js';
import { badInput } from '../exit.js';
import { readKeyIfNamed } from '../key-files.js';
import { changeMany, type ManyFlags, onlyAgent, withManyOptions } from '../many-agents.js';
import { show } from '../output.js';

export function addCommand(program: Command): void {
  const command = define(
    program,
    'transfer <name> [names...]',
    'Give agents to another owner, who is named last',
    [
      'transfer bot payments',
      'transfer --all-of-owner platform payments',
      'transfer bot payments --owner-key platform.pem --new-owner-key payments.pem',
    ],
  )
    .addOption(choice('--owner-type <type>', 'for an owner that has no key here', OwnerType.options))
    .option('--new-owner-key <file>', "sign with the new owner's private key too");
  withChangeOptions(withManyOptions(command), 'ownerKey', 'confirm', 'receipt').action(run(transfer));
}

async function transfer(
  flags: ManyFlags & { ownerType?: Kind },
  first: string,
  rest: string[],
): Promise<void> {
  const ids = [first, ...rest];
  const body = { owner: { id: ids.pop() as string, type: flags.ownerType }, ...attribution(flags) };
  if (ids.length === 0 && flags.allOfOwner === undefined)
    throw badInput('Name the agents, and then their new owner.');
  const agentId = onlyAgent(flags, ids);
  if (agentId === undefined || flags.confirm) return changeMany(flags, ids, { action: 'transfer', ...body });
  const newOwnerKey = await readKeyIfNamed(flags.newOwnerKey);
  const { registry, signers } = await authorise(flags);
  const agent = await registry.transfer(agentId, body, { ownerKey: signers.ownerKey, newOwnerKey });
  show(agent, [`${agent.agent_id} now belongs to ${agent.owner}.`]);
}
