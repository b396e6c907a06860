import type { Command } from 'commander';
import type { Rights } from '../../core/api/replies.js';
import { define, type Globals, run } from '../command.js';
import { connect } from '../connection.js';
import { EXIT } from '../exit.js';
import { table } from '../layout.js';
import { show } from '../output.js';

export function addCommand(program: Command): void {
  define(program, 'rights <agent>', 'Show what an agent or an app may do here, and why', [
    'rights planner@globex.example',
    'rights planner@globex.example --capability files:read',
    'rights app:editor --person analyst@acme.example',
  ])
    .option('--capability <name>', 'explain one yes or no; exits 1 for no')
    .option('--person <name>', 'when it acts for this person, with her consent')
    .action(run(showRights));
}

async function showRights(
  flags: Globals & { capability?: string; person?: string },
  agentId: string,
): Promise<void> {
  const found = await (await connect(flags)).rights(agentId, {
    capability: flags.capability,
    person: flags.person,
  });
  const { agent_id, verdict } = found;
  const here = flags.person === undefined ? 'here' : `here for ${flags.person}`;
  if (!verdict) return show(found, describe(found, here));
  const { capability, answer, reasons } = verdict;
  const summary = {
    yes: `Yes: ${agent_id} may use ${capability} ${here}.`,
    conditional: `Conditionally: ${agent_id} may use ${capability} ${here}, in calls that meet a condition.`,
    no: `No: ${agent_id} may not use ${capability} ${here}.`,
  }[answer];
  show(found, [summary, ...reasons.map((reason) => `  ${reason}`)]);
  if (answer === 'no') process.exitCode = EXIT.checkFailed;
}

function describe({ agent_id, status, can_act, rights }: Rights, here: string): string[] {
  const none = can_act
    ? `${agent_id} has no rights ${here}.`
    : `${agent_id} is ${status}, so it has no rights ${here}.`;
  return table(rights, none, {
    capability: ({ capability }) => capability,
    source: ({ source }) => source,
    grant: ({ grant_id }) => grant_id,
    until: ({ until }) => until,
    when: ({ when }) => when,
  });
}
