import type { Command } from 'commander';
import type { AgentView, Changed, PrivateKey, RegistryClient } from '../../client/index.js';
import { hasCode, RegistryError } from '../../core/errors.js';
import { fingerprintOf } from '../../core/public-key.js';
import { announce, attribution, authorise, type ChangeFlags, changing } from '../change.js';
import { define, type Globals, run } from '../command.js';
import { connect } from '../connection.js';
import { badInput } from '../exit.js';
import { createKey, readKey, readOrCreateKey } from '../key-files.js';
import { fields } from '../layout.js';
import { note, show } from '../output.js';
import { commandSigner } from './hardware.js';

interface RotateFlags extends ChangeFlags {
  key: string;
  newKey?: string;
  complete?: boolean;
  hardwareSign?: string;
}

const NEW_KEY_HELP = 'the new private key; made and saved first if the file does not exist';

export function addKeyCommands(program: Command): void {
  define(program, 'keygen <file>', 'Make a private key for an agent or an owner', [
    'keygen bot.pem',
    'keygen bot.pem --show',
  ])
    .option('--show', 'make nothing, and print the public half of an existing key')
    .action(run(keygen));

  const rotateCommand = define(program, 'rotate <agent>', "Replace an agent's key, with an overlap", [
    'rotate bot --key bot.pem --new-key bot-2.pem',
    'rotate bot --key bot-2.pem --complete',
  ])
    .requiredOption('--key <file>', "the agent's current private key")
    .option('--new-key <file>', NEW_KEY_HELP)
    .option(
      '--hardware-sign <command>',
      'for a bound agent: a shell command that signs its stdin with the TPM key',
    )
    .option('--complete', 'end the overlap now, so that the old key stops working');
  changing(rotateCommand, 'nextKey').action(run(rotate));

  const recoverCommand = define(program, 'recover <agent>', 'Replace a stolen or lost key at once', [
    'recover bot --new-key bot-2.pem --owner-key platform.pem --confirm',
  ]).requiredOption('--new-key <file>', NEW_KEY_HELP);
  changing(recoverCommand, 'ownerKey', 'nextKey', 'confirm').action(run(recover));
}

async function keygen(flags: Globals & { show?: boolean }, file: string): Promise<void> {
  const { publicKey } = flags.show ? await readKey(file) : createKey(file);
  const fingerprint = fingerprintOf(publicKey);
  show(
    { file, public_key: publicKey, key_fingerprint: fingerprint },
    fields({ 'Saved as': flags.show ? undefined : file, 'Public key': publicKey, Fingerprint: fingerprint }),
  );
}

async function rotate(flags: RotateFlags, agentId: string): Promise<void> {
  if (flags.newKey === undefined && (!flags.complete || flags.nextKeyFingerprint || flags.hardwareSign)) {
    throw badInput('Give --new-key FILE to start a rotation, or --complete alone to end one.');
  }
  const key = await readKey(flags.key);
  const newKey = flags.newKey === undefined ? key : await readOrCreateKey(flags.newKey);
  if (newKey !== key && newKey.publicKey === key.publicKey)
    throw badInput('--new-key holds the same key as --key.');
  const registry = await connect(flags, { signed: true, readAs: { agentId, key: newKey } });

  let agent: Changed | undefined;
  if (newKey !== key) {
    const body = { next_key_fingerprint: flags.nextKeyFingerprint, ...attribution(flags) };
    const hardwareSigner = flags.hardwareSign === undefined ? undefined : commandSigner(flags.hardwareSign);
    agent = await registry
      .rotate(agentId, body, { key, newKey, hardwareSigner })
      .catch((refusal) => alreadyDone(refusal, registry, agentId, 'rotate', newKey));
  }
  if (!agent || (flags.complete && agent.status !== 'active')) {
    agent = await registry
      .completeRotation(agentId, attribution(flags), { key: newKey })
      .catch((refusal) => alreadyDone(refusal, registry, agentId, 'rotate.complete', newKey));
  }
  const overlapEnds = agent.keys.find(({ expires_at }) => expires_at !== null)?.expires_at;
  show(agent, [
    `${agent.agent_id} is ${agent.status}, with the key ${agent.key_fingerprint}.`,
    overlapEnds
      ? `The old key verifies messages until ${overlapEnds}, or until you run rotate --complete.`
      : 'The old key no longer works.',
  ]);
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
  await announce(
    flags,
    (confirmation) =>
      registry.recover(agentId, body, { newKey, ownerKey: signers.ownerKey, ...confirmation }).catch(repeat),
    (agent) =>
      `${agent.agent_id} is ${agent.status}, with the key ${agent.key_fingerprint}. No older key works.`,
  );
}

/** A refusal is no failure if an earlier run, whose reply may have been lost, made this very change. */
async function alreadyDone(
  refusal: unknown,
  registry: RegistryClient,
  agentId: string,
  action: string,
  key: PrivateKey,
): Promise<AgentView> {
  if (!hasCode(refusal, 'invalid_signature', 'invalid_token', 'invalid_transition', 'key_in_use'))
    throw refusal;
  const agent = await registry.get(agentId).catch(() => undefined);
  if (agent?.public_key !== key.publicKey || agent.status === 'revoked') throw refusal;
  for await (const entry of registry.audit.entries({ agentId })) {
    if (entry.registry_action !== action || entry.key_fingerprint !== agent.key_fingerprint) continue;
    note(`Nothing changed now: the log shows this ${action}, with this key, at ${entry.timestamp}.`);
    return agent;
  }
  throw refusal;
}
