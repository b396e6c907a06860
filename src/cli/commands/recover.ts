import type { Command } from 'commander';
import type { AgentView } from '../../client/index.js';
import { RegistryError } from '../../core/errors.js';
import { attribution, authorise, type ChangeFlags, changeAndReport, withChangeOptions } from '../change.js';
import { define, run } from '../command.js';
import { readOrCreateKey } from '../key-files.js';
import { alreadyDone, NEW_KEY_HELP } from '../key-replacement.js';

export function addCommand(program: Command): void {
  const command = define(program, 'recover <agent>', 'Replace a stolen or lost key at once', [
    'recover bot --new-key bot-2.pem --owner-key platform.pem --confirm',
    'recover bot --new-key bot.pem --token-file /var/run/secrets/agent-registry/token',
  ]).requiredOption('--new-key <file>', NEW_KEY_HELP);
  withChangeOptions(command, 'ownerKey', 'nextKey', 'confirm', 'receipt').action(run(recover));
}

async function recover(flags: ChangeFlags & { newKey: string }, agentId: string): Promise<void> {
  const newKey = await readOrCreateKey(flags.newKey);
  const { registry, signers } = await authorise(flags);
  const body = { next_key_fingerprint: flags.nextKeyFingerprint, ...attribution(flags) };
  const repeat = async (refusal: unknown): Promise<AgentView> => {
    const agent = await alreadyDone(refusal, registry, agentId, 'recover', newKey);
    if (!flags.confirm) return agent;
    throw new RegistryError(
      'not_confirmed',
      'This run confirmed nothing. Partners drop the old key at the latest one lease after the change.',
    );
  };
  await changeAndReport(
    flags,
    (confirmation) =>
      registry.recover(agentId, body, { newKey, ownerKey: signers.ownerKey, ...confirmation }).catch(repeat),
    (agent) =>
      `${agent.agent_id} is ${agent.status}, with the key ${agent.key_fingerprint}. No older key works.`,
  );
}
