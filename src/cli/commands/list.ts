import type { Command } from 'commander';
import type { AgentEntry, AgentPage, AgentView } from '../../client/index.js';
import type { SearchFailure } from '../../core/api/replies.js';
import { hasCode } from '../../core/errors.js';
import { Status } from '../../core/fields.js';
import { LIMITS } from '../../core/limits.js';
import { choice, define, type Globals, listed, parsed, repeated, run, whole } from '../command.js';
import { connect } from '../connection.js';
import { EXIT } from '../exit.js';
import { fields, table } from '../layout.js';
import { note, printable, show } from '../output.js';

interface ListFlags extends Globals {
  capability?: string[];
  status?: AgentView['status'];
  owner?: string;
  tag?: string[];
  tool?: string[];
  model?: string[];
  stale?: boolean;
  search?: string;
  org?: string;
  limit?: number;
}

export function addDiscoverCommands(program: Command): void {
  define(program, 'get <agent>', "Look up an agent, yours or a partner's", [
    'get deploy-bot',
    'get deploy-bot@globex.example --json',
    'get deploy-bot --entry > deploy-bot.yaml',
  ])
    .option('--entry', "print the specification's full entry, as YAML")
    .action(run(get));

  define(program, 'list', 'Find agents, here or at partners', [
    'list --capability deploy:staging --status active',
    "list --org '*' --search 'invoice export'",
  ])
    .addOption(listed('--capability <name>', 'holds this capability, or one under this pattern'))
    .addOption(choice('--status <status>', 'has this status', Status.options))
    .option('--owner <id>', 'has this owner')
    .addOption(repeated('--tag <name>', 'has this tag'))
    .addOption(repeated('--tool <name>', 'uses this tool'))
    .addOption(repeated('--model <name>', 'uses this model'))
    .option('--stale', 'has gone quiet')
    .option('--no-stale', 'has not gone quiet')
    .option('-q, --search <words>', 'is described with all of these words')
    .option('--org <name>', "search this partner, or '*' for this node and every partner")
    .addOption(parsed('--limit <number>', 'stop after this many; all by default', whole(1)))
    .action(run(list));
}

async function get(flags: Globals & { entry?: boolean }, agentId: string): Promise<void> {
  const registry = await connect(flags);
  if (flags.entry) {
    const entry = await registry.entry(agentId);
    show(entry, await yamlOf(entry));
  } else {
    const agent = await registry.get(agentId);
    show(agent, describe(agent));
  }
}

async function yamlOf(entry: AgentEntry): Promise<string[]> {
  const { Document, visit } = await import('yaml');
  const document = new Document(entry);
  visit(document, {
    Scalar(place, node): void {
      // Only between double quotes does an escaped character keep its meaning.
      if (typeof node.value !== 'string') return;
      if (place !== 'key' || printable(node.value) !== node.value) node.type = 'QUOTE_DOUBLE';
    },
  });
  return document.toString({ doubleQuotedAsJSON: true, lineWidth: 0 }).trimEnd().split('\n');
}

function describe(agent: AgentView): string[] {
  const { suspension, resolved } = agent;
  const oldKey = agent.keys.find(({ expires_at }) => expires_at !== null);
  return fields({
    Agent: agent.agent_id,
    Organisation: agent.org,
    Status: statusOf(agent),
    'Can act': agent.can_act,
    Suspended:
      suspension &&
      `by ${suspension.by}${suspension.until ? `, until ${suspension.until}, then ${suspension.on_expiry}` : ''}`,
    Owner: `${agent.owner} (${agent.owner_type})`,
    Capabilities: agent.capabilities,
    Tools: agent.tools,
    Models: agent.models,
    Tags: agent.tags,
    Metadata: JSON.stringify(agent.metadata),
    Visibility: agent.visibility,
    'Public key': agent.public_key,
    Fingerprint: agent.key_fingerprint,
    'Old key': oldKey && `${oldKey.key_fingerprint}, until ${oldKey.expires_at}`,
    'Next key': agent.next_key_fingerprint,
    Revision: agent.revision,
    Registered: agent.registered_at,
    'Last seen': agent.last_seen,
    Resolved:
      resolved && `cache ${resolved.cache}, as of ${resolved.as_of}, valid until ${resolved.valid_until}`,
  });
}

function statusOf({ status, stale }: AgentView): string {
  return stale ? `${status} (stale)` : status;
}

async function list(flags: ListFlags): Promise<void> {
  const { capability, status, owner, tag, tool, model, stale, search: q, org, limit = Infinity } = flags;
  const filter = { capability, status, owner, tag, tool, model, stale, q, org };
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
  reportSilentPartners(failures);
}

/** A page that has failures and no agents arrives as an error. The pages before it still count. */
function asEmptyPage(error: unknown): AgentPage {
  if (!hasCode(error, 'peer_unavailable') || !Array.isArray(error.extra.failures)) throw error;
  return { agents: [], failures: error.extra.failures };
}

/** A partner that failed must never look like one that had nothing to say. */
export function reportSilentPartners(failures: readonly SearchFailure[]): void {
  for (const { org, code, detail } of failures) note(`incomplete: ${org} failed: ${detail} (${code})`);
  if (failures.length > 0) process.exitCode = EXIT.incomplete;
}
