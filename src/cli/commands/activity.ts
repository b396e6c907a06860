import type { Command } from 'commander';
import { define, type Globals, run } from '../command.js';
import { connect } from '../connection.js';
import { table } from '../layout.js';
import { show } from '../output.js';

export function addCommand(program: Command): void {
  define(program, 'activity <agent>', 'Show what an agent has done at the guards here', [
    'activity bot@globex.example',
  ]).action(run(activity));
}

async function activity(flags: Globals, agentId: string): Promise<void> {
  const found = await (await connect(flags)).activity(agentId);
  show(
    found,
    table(found.activity, `No guard has reported a call by ${found.agent_id}.`, {
      capability: ({ capability }) => capability,
      verdict: ({ verdict }) => verdict,
      count: ({ count }) => count,
      last: ({ last_at }) => last_at,
    }),
  );
}
