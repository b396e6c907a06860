import type { Command } from 'commander';
import type { AgentPage, AgentView } from '../../client/index.js';

import type { SearchFailure } from '../../core/api/replies.js';
import { hasCode } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import { define, type Globals, parsed, run, whole } from '../command.js';
import { connect } from '../connection.js';
import { type FilterFlags, filterOf, withFilterFlags } from '../filter-flags.js';
import { table } from '../layout.js';
import { note, show } from '../output.js';
import { reportFailedPartners } from '../peers/failures.js';
import { statusOf } from '../views.js';

interface ListFlags extends Globals, FilterFlags {
  search?: string;
  limit?: number;
}

export function addCommand(program: Command): void {
  const command = define(program, 'list', 'List agents, here or at partners', [
    'list --capability deploy:staging --status active',
    "list --org '*' --search 'invoice export'",
  ]);
  withFilterFlags(command)
    .option('-q, --search <words>', 'is described with all of these words')
    .option('--org <name>', "search this partner, or '*' for this node and every partner")
    .addOption(parsed('--limit <number>', 'stop after this many; all by default', whole(1)))
    .action(run(list));
}

async function list(flags: ListFlags): Promise<void> {
  const { search: q, limit = Infinity } = flags;
  const filter = { ...filterOf(flags), q };
  const registry = await connect(flags);
  const agents: AgentView[] = [];
  const failed = new Map<string, SearchFailure>();
  let cursor: string | undefined;
  do {
    const page = await registry
      .list({ ...filter, cursor, limit: Math.min(limit - agents.length, LIMITS.pageMax) })
      .catch(asEmptyPage);
    agents.push(...page.agents);
    for (const failure of page.failures ?? []) failed.set(failure.org, failure);
    // A node that hands back the cursor that it was given would keep this loop going for ever.
    if (page.next_cursor !== undefined && page.next_cursor === cursor) break;
    cursor = page.next_cursor;
  } while (cursor && agents.length < limit);

  const failures = [...failed.values()];
  show(
    { agents, failures, more: cursor !== undefined },
    table(agents, failures.length > 0 ? 'No agent matches among those who answered.' : 'No agent matches.', {
      agent: (agent) => agent.agent_id,
      status: statusOf,
      owner: (agent) => agent.owner,
      capabilities: (agent) => agent.capabilities,
    }),
  );
  if (cursor) note(`Stopped after ${agents.length}; there may be more.`);
  if (filter.capability?.length)
    note(
      'This lists the agents that hold a capability, and leaves out grants. For all who may use it here, run `review --capability`.',
    );
  reportFailedPartners(failures);
}

/** A page that has failures and no agents arrives as an error. The pages before it still count. */
function asEmptyPage(error: unknown): AgentPage {
  if (!hasCode(error, 'peer_unavailable') || !Array.isArray(error.extra.failures)) throw error;
  return { agents: [], failures: error.extra.failures };
}
