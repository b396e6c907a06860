import type { Command } from 'commander';
import { validate } from '../../core/api/fields.js';
import { Verification } from '../../core/api/requests.js';
import { wordFor } from '../../core/remedies.js';
import { define, type Globals, run } from '../command.js';
import { connect } from '../connection.js';
import { EXIT } from '../exit.js';
import { readJson } from '../input.js';
import { show } from '../output.js';

export function addCommand(program: Command): void {
  define(program, 'verify <file>', "Check an agent's signed message", [
    'verify message.json',
    'verify - < message.json',
  ]).action(run(verify));
}

async function verify(flags: Globals, file: string): Promise<void> {
  const signed = await readJson(file, (value) => validate(Verification, value));
  const verdict = await (await connect(flags)).verify(signed);
  show(verdict, [
    verdict.valid
      ? `Valid: signed by ${verdict.agent_id}, which is ${verdict.status}.`
      : `Not valid: ${wordFor('cli', verdict.detail ?? verdict.agent_id ?? '')} (${verdict.reason})`,
  ]);
  if (!verdict.valid) process.exitCode = EXIT.checkFailed;
}
