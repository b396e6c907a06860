import type { Command } from 'commander';
import { define, type Globals, run } from '../command.js';
import { connect } from '../connection.js';
import { collect } from '../layout.js';
import { emit, emitEscaped, note } from '../output.js';

export function addCommand(program: Command): void {
  define(program, 'export', "Print the node's set-up as a file for apply", ['export > acme.yaml']).action(
    run(print),
  );
}

async function print(flags: Globals & { json?: boolean }): Promise<void> {
  const { setup, peers, webhooks } = await connect(flags);
  if (flags.json) await emit(await setup.export({ format: 'json' }));
  else await emitEscaped(await setup.export());
  const suspended = await collect(peers.suspensions());
  if (suspended.length > 0)
    note(
      `The file does not say that partners' agents are suspended here, such as ${suspended[0]?.agent_id}.`,
    );
  if ((await collect(webhooks.list())).length > 0)
    note("The file has the webhooks' URLs. Check that none holds a secret before you commit it.");
}
