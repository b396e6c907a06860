import type { Command } from 'commander';
import type { AgentView } from '../../client/index.js';
import { LIMITS } from '../../core/limits.js';
import { define, type Globals, parsed, run, whole } from '../command.js';
import { connect } from '../connection.js';
import { type FilterFlags, filterOf, withFilterFlags } from '../filter-flags.js';
import { table } from '../layout.js';
import { note, show } from '../output.js';
import { reportFailedPartners } from '../peers/failures.js';

const DESCRIPTION_WIDTH = 72;

export function addCommand(program: Command): void {
  const command = define(program, 'search', 'Find the best agents for a job, here and at partners', [
    "search 'check invoices for mistakes'",
    'search translate contracts --org globex.example --limit 3',
  ]);
  withFilterFlags(command)
    .argument('<text...>', 'what the agent should do, in plain words')
    .option('--org <name>', 'search only this organisation')
    .addOption(parsed('--limit <number>', `${LIMITS.searchDefault} by default`, whole(1, LIMITS.searchMax)))
    .action(run(search));
}

async function search(flags: Globals & FilterFlags & { limit?: number }, words: string[]): Promise<void> {
  const registry = await connect(flags);
  const found = await registry.search(words.join(' '), { ...filterOf(flags), limit: flags.limit });
  show(
    found,
    table(found.agents, 'No agent matches.', {
      agent: (agent) => agent.agent_id,
      score: (agent) => agent.score.toFixed(2),
      description: shortDescription,
      capabilities: (agent) => agent.capabilities,
    }),
  );
  for (const text of found.notes ?? []) note(text);
  reportFailedPartners(found.failures);
}

function shortDescription({ metadata: { description } }: AgentView): string {
  const characters = [...(typeof description === 'string' ? description.replace(/\s+/g, ' ') : '')];
  return characters.length > DESCRIPTION_WIDTH
    ? `${characters.slice(0, DESCRIPTION_WIDTH - 1).join('')}…`
    : characters.join('');
}
