import type { Command } from 'commander';
import { quote } from '../../core/errors.js';
import { OwnerType } from '../../core/fields.js';
import type { OwnerType as Kind } from '../../core/records.js';
import {
  attribution,
  authorise,
  type ChangeFlags,
  changing,
  type DescriptionFlags,
  describing,
  showChange,
} from '../change.js';
import { choice, define, listed, run, splitList } from '../command.js';
import { badInput } from '../exit.js';
import { readKeyIfNamed } from '../key-files.js';
import { show } from '../output.js';

const EMPTY: Record<string, unknown> = {
  tools: [],
  models: [],
  tags: [],
  metadata: {},
  next_key_fingerprint: null,
};

export function addAmendCommands(program: Command): void {
  const capabilitiesCommand = define(
    program,
    'capabilities <agent> [capability...]',
    "Show an agent's capabilities, or replace the whole list",
    ['capabilities bot', 'capabilities bot deploy:staging monitor:health --owner-key platform.pem'],
  ).option('--none', 'take every capability away');
  changing(capabilitiesCommand, 'key', 'ownerKey').action(run(capabilities));

  const updateCommand = define(
    program,
    'update <agent>',
    'Replace tools, models, tags, metadata or visibility',
    [
      'update bot --tag ci-cd --tag deployment --key bot.pem',
      'update bot --visibility private --clear metadata',
    ],
  ).addOption(listed('--clear <field>', `empty one of ${Object.keys(EMPTY).join(', ')}`));
  changing(describing(updateCommand), 'key', 'ownerKey', 'nextKey').action(run(update));

  const transferCommand = define(program, 'transfer <agent> <owner>', 'Give an agent to another owner', [
    'transfer bot payments',
    'transfer bot payments --owner-key platform.pem --new-owner-key payments.pem',
  ])
    .addOption(choice('--owner-type <type>', 'for an owner that has no key here', OwnerType.options))
    .option('--new-owner-key <file>', "sign with the new owner's private key too");
  changing(transferCommand, 'ownerKey').action(run(transfer));
}

async function capabilities(
  flags: ChangeFlags & { none?: boolean },
  agentId: string,
  given: string[],
): Promise<void> {
  if (flags.none && given.length > 0) throw badInput('Give capabilities or --none, not both.');
  const { registry, signers } = await authorise(flags, agentId);
  if (!flags.none && given.length === 0) {
    const { agent_id, capabilities: held } = await registry.get(agentId);
    show({ agent_id, capabilities: held }, held);
    return;
  }
  const body = { capabilities: given.flatMap(splitList), ...attribution(flags) };
  const agent = await registry.setCapabilities(agentId, body, signers);
  showChange(agent, `${agent.agent_id} now holds ${agent.capabilities.join(', ') || 'no capabilities'}.`);
}

async function update(
  flags: ChangeFlags & DescriptionFlags & { clear?: string[] },
  agentId: string,
): Promise<void> {
  const { tool: tools, model: models, tag: tags, metadata, visibility, nextKeyFingerprint } = flags;
  const changes: Record<string, unknown> = {
    tools,
    models,
    tags,
    metadata,
    visibility,
    next_key_fingerprint: nextKeyFingerprint,
  };
  for (const name of new Set(flags.clear)) {
    if (!Object.hasOwn(EMPTY, name)) {
      throw badInput(`--clear takes ${Object.keys(EMPTY).join(', ')}, not ${quote(name)}.`);
    }
    if (changes[name] !== undefined) throw badInput(`Set ${name} or clear it, not both.`);
    changes[name] = EMPTY[name];
  }
  const names = Object.keys(changes).filter((name) => changes[name] !== undefined);
  if (names.length === 0) throw badInput('Name something to change. Add --help for examples.');
  const { registry, signers } = await authorise(flags, agentId);
  const agent = await registry.update(agentId, { ...changes, ...attribution(flags) }, signers);
  showChange(agent, `Replaced the ${names.join(', ')} of ${agent.agent_id}.`);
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
