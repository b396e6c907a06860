import { type Command, Option } from 'commander';
import { describeTerms, hasTerm } from '../../core/access/terms.js';
import type { PartnerRights, Rights } from '../../core/api/replies.js';
import { define, type Globals, run } from '../command.js';
import { connect } from '../connection.js';
import { EXIT } from '../exit.js';
import { table } from '../layout.js';
import { note, show } from '../output.js';
import { termColumns } from '../views.js';

export function addCommand(program: Command): void {
  define(program, 'rights <agent>', 'Show what an agent or an app may do here, and why', [
    'rights planner@globex.example',
    'rights planner@globex.example --capability files:read',
    'rights app:editor --person analyst@acme.example',
    'rights bot --at globex.example',
  ])
    .option('--capability <name>', 'explain one yes or no; exits 1 for no')
    .option('--person <name>', 'when it acts for this person, with her consent')
    .addOption(
      new Option('--at <org>', 'ask this partner what it has granted your agent, and where').conflicts([
        'capability',
        'person',
      ]),
    )
    .action(run(showRights));
}

async function showRights(
  flags: Globals & { capability?: string; person?: string; at?: string },
  agentId: string,
): Promise<void> {
  if (flags.at !== undefined) return showGranted(await (await connect(flags)).rightsAt(agentId, flags.at));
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
    conditional: `Conditionally: ${agent_id} may use ${capability} ${here}, in calls that meet ${found.rights.some(hasTerm) ? 'these terms' : 'a condition'}.`,
    no: `No: ${agent_id} may not use ${capability} ${here}.`,
  }[answer];
  show(found, [summary, ...reasons.map((reason) => `  ${reason}`)]);
  if (answer === 'no') process.exitCode = EXIT.checkFailed;
}

function showGranted(found: PartnerRights): void {
  const { agent_id, org, grants, services, more } = found;
  const granted = table(grants, `${org} has granted ${agent_id} nothing.`, {
    'may use': ({ capabilities }) => capabilities,
    at: (grant) => grant.services,
    grant: ({ grant_id }) => grant_id,
    until: ({ until }) => until,
    terms: ({ acting_for, conditional, limit, needs_approval, blocked }) =>
      [
        acting_for && `acting for ${acting_for === '*' ? 'any person' : acting_for}`,
        conditional && 'for calls that meet a condition',
        ...describeTerms({ limit }),
        needs_approval && 'each call approved by a person there',
        blocked && `blocked: ${blocked}`,
      ].filter((term): term is string => Boolean(term)),
  });
  const addresses = table(services, '', {
    service: ({ name }) => name,
    url: ({ url }) => url,
    protocol: ({ protocol }) => protocol,
    alive: ({ alive }) => alive,
  });
  show(found, services.length > 0 ? [...granted, '', ...addresses] : granted);
  if (more) note(`${org} has granted more than fits in one answer.`);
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
    ...termColumns(rights),
  });
}
