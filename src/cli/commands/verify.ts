import type { Command } from 'commander';
import { signMessage } from '../../client/index.js';
import { Verification } from '../../core/api/requests.js';
import { validate } from '../../core/fields.js';
import { parseAgentName } from '../../core/names.js';
import { define, type Globals, run } from '../command.js';
import { connect } from '../connection.js';
import { EXIT } from '../exit.js';
import { naming, readJson } from '../input.js';
import { readKey } from '../key-files.js';
import { show } from '../output.js';

export function addMessageCommands(program: Command): void {
  define(program, 'sign <agent> <payload-file>', 'Sign a JSON payload as an agent; it is good for a minute', [
    'sign bot@acme.example order.json --key bot.pem > message.json',
  ])
    .requiredOption('--key <file>', "the agent's private key")
    .action(run(sign));

  define(program, 'verify <file>', "Check an agent's signed message", [
    'verify message.json',
    'verify - < message.json',
  ]).action(run(verify));
}

async function sign(flags: Globals & { key: string }, agentId: string, file: string): Promise<void> {
  const { id, org } = parseAgentName(agentId, '');
  const signed = signMessage(org ? `${id}@${org}` : id, await readKey(flags.key), await readJson(file));
  show(signed, [JSON.stringify(signed)]);
}

async function verify(flags: Globals, file: string): Promise<void> {
  const content = await readJson(file);
  const signed = naming(file, () => validate(Verification, content));
  const verdict = await (await connect(flags)).verify(signed);
  show(verdict, [
    verdict.valid
      ? `Valid: signed by ${verdict.agent_id}, which is ${verdict.status}.`
      : `Not valid: ${verdict.detail ?? verdict.agent_id} (${verdict.reason})`,
  ]);
  if (!verdict.valid) process.exitCode = EXIT.checkFailed;
}
