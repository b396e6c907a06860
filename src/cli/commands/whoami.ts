import type { Command } from 'commander';
import { define, type Globals, run } from '../command.js';
import { connect } from '../connection.js';
import { identityLines } from '../login/identity.js';
import { show } from '../output.js';

export function addCommand(program: Command): void {
  define(program, 'whoami', 'Show whom the node takes you for, and your role', ['whoami']).action(run(print));
}

async function print(flags: Globals): Promise<void> {
  const caller = await (await connect(flags)).whoami();
  show(caller, identityLines(caller));
}
