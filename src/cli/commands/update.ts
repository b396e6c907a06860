import type { Command } from 'commander';
import { quote } from '../../core/errors.js';
import {
  attribution,
  authorise,
  type ChangeFlags,
  type DescriptionFlags,
  showChange,
  withChangeOptions,
  withDescriptionOptions,
} from '../change.js';
import { define, listed, run } from '../command.js';
import { badInput } from '../exit.js';

const EMPTY: Record<string, unknown> = {
  tools: [],
  models: [],
  tags: [],
  metadata: {},
  next_key_fingerprint: null,
};

export function addCommand(program: Command): void {
  const command = define(program, 'update <agent>', 'Replace tools, models, tags, metadata or visibility', [
    'update bot --tag ci-cd --tag deployment --key bot.pem',
    'update bot --visibility private --clear metadata',
  ]).addOption(listed('--clear <field>', `empty one of ${Object.keys(EMPTY).join(', ')}`));
  withChangeOptions(withDescriptionOptions(command), 'key', 'ownerKey', 'nextKey').action(run(update));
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
