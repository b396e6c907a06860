import type { Command } from 'commander';
import { fingerprintOf } from '../../core/crypto/public-key.js';
import { define, type Globals, run } from '../command.js';
import { createKey, readKey } from '../key-files.js';
import { fields } from '../layout.js';
import { show } from '../output.js';

export function addCommand(program: Command): void {
  define(program, 'keygen <file>', 'Make a private key for an agent or an owner', [
    'keygen bot.pem',
    'keygen bot.jwk --jwk',
    'keygen bot.pem --show',
  ])
    .option('--jwk', 'save it as a JSON Web Key, and not as PEM')
    .option('--show', 'make nothing, and print the public half of an existing key')
    .action(run(keygen));
}

async function keygen(flags: Globals & { show?: boolean; jwk?: boolean }, file: string): Promise<void> {
  const { publicKey } = flags.show ? await readKey(file) : createKey(file, flags.jwk ? 'jwk' : 'pem');
  const fingerprint = fingerprintOf(publicKey);
  show(
    { file, public_key: publicKey, key_fingerprint: fingerprint },
    fields({ 'Saved as': flags.show ? undefined : file, 'Public key': publicKey, Fingerprint: fingerprint }),
  );
}
