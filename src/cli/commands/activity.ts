import type { Command } from 'commander';
import { define, type Globals, run } from '../command.js';
import { connect } from '../connection.js';
import { table } from '../layout.js';
import { note, show } from '../output.js';

export function addCommand(program: Command): void {
  define(program, 'activity <agent>', "Count an agent's calls to this organisation's services", [
    'activity bot@globex.example',
  ]).action(run(activity));
}

async function activity(flags: Globals, agentId: string): Promise<void> {
  const found = await (await connect(flags)).activity(agentId);
  show(
    found,
    table(found.activity, `No call by ${found.agent_id} is known here.`, {
      capability: ({ capability }) => capability,
      verdict: ({ verdict }) => verdict,
      count: ({ count }) => count,
      last: ({ last_at }) => last_at,
    }),
  );
  const isOurs = !found.agent_id.includes('@');
  note(
    isOurs
      ? `These are its calls here. For each call, here and at partners: agent-registry calls --agent ${found.agent_id} --org '*'`
      : `For each call: agent-registry calls --agent ${found.agent_id}`,
  );
}
