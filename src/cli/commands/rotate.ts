import { spawn } from 'node:child_process';
import { once } from 'node:events';
import type { Command } from 'commander';
import type { Changed, HardwareSigner } from '../../client/index.js';
import { RegistryError } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import { attribution, type ChangeFlags, withChangeOptions } from '../change.js';
import { define, run } from '../command.js';
import { connect } from '../connection.js';
import { badInput } from '../exit.js';
import { readKey, readOrCreateKey } from '../key-files.js';
import { alreadyDone, NEW_KEY_HELP } from '../key-replacement.js';
import { show } from '../output.js';

interface RotateFlags extends ChangeFlags {
  key: string;
  newKey?: string;
  complete?: boolean;
  hardwareSign?: string;
}

export function addCommand(program: Command): void {
  const command = define(program, 'rotate <agent>', "Replace an agent's key, with an overlap", [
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
  withChangeOptions(command, 'nextKey').action(run(rotate));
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

/** Runs the user's shell command, which reads the signing input on stdin and prints the signature's bytes. */
function commandSigner(command: string): HardwareSigner {
  return async (input) => {
    const child = spawn(command, { shell: true, stdio: ['pipe', 'pipe', 'inherit'] });
    // A command that fails before it reads closes the pipe. Its exit status says more.
    child.stdin.on('error', () => undefined).end(input);
    let signature = Buffer.alloc(0);
    child.stdout.on('data', (chunk: Buffer) => {
      signature = Buffer.concat([signature, chunk]);
      if (signature.length > LIMITS.nameLength) child.stdout.destroy();
    });
    const [code, signal] = await once(child, 'close');
    if (code === 0 && signature.length > 0 && signature.length <= LIMITS.nameLength) return signature;
    const cause = code === 0 ? 'printed no signature' : `ended with ${code ?? signal}`;
    throw new RegistryError('invalid_config', `The --hardware-sign command ${cause}. Nothing changed.`);
  };
}
