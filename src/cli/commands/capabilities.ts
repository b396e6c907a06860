import type { Command } from 'commander';
import { attribution, authorise, type ChangeFlags, showChange, withChangeOptions } from '../change.js';
import { define, run, splitList } from '../command.js';
import { badInput } from '../exit.js';
import { show } from '../output.js';

export function addCommand(program: Command): void {
  const command = define(
    program,
    'capabilities <agent> [capability...]',
    "Show an agent's capabilities, or replace the whole list",
    ['capabilities bot', 'capabilities bot deploy:staging monitor:health --owner-key platform.pem'],
  ).option('--none', 'take every capability away');
  withChangeOptions(command, 'key', 'ownerKey').action(run(capabilities));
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
