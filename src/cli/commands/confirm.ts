import type { Command } from 'commander';
import { authorise, type ChangeFlags, confirmationLines } from '../change.js';
import { define, run } from '../command.js';
import { show } from '../output.js';

export function addCommand(program: Command): void {
  define(program, 'confirm', 'Wait until every change so far holds at every partner and gateway', ['confirm'])
    .option('--owner-key <file>', "read with an owner's private key")
    .action(run(confirm));
}

async function confirm(flags: ChangeFlags): Promise<void> {
  const { registry } = await authorise(flags);
  const confirmed = await registry.confirm();
  show(confirmed, confirmationLines(confirmed));
}
