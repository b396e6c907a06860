import type { Command } from 'commander';
import type { AgentEntry, AgentView } from '../../client/index.js';
import { CARD_FIELD, servedCard } from '../../core/card/card.js';
import { wordFor } from '../../core/remedies.js';
import { define, type Globals, run } from '../command.js';
import { connect } from '../connection.js';
import { badInput, EXIT } from '../exit.js';
import { fields } from '../layout.js';
import { note, printable, show } from '../output.js';
import { statusOf } from '../views.js';

export function addCommand(program: Command): void {
  define(program, 'get <agent> [more...]', "Look up agents, yours or a partner's", [
    'get deploy-bot',
    'get deploy-bot@globex.example --json',
    'get deploy-bot --entry > deploy-bot.yaml',
  ])
    .option('--entry', "print the specification's full entry, as YAML")
    .action(run(get));
}

async function get(flags: Globals & { entry?: boolean }, agentId: string, more: string[]): Promise<void> {
  if (flags.entry && more.length > 0) throw badInput('--entry takes one agent.');
  const registry = await connect(flags);
  if (more.length > 0) {
    const found = await registry.getMany([agentId, ...more]);
    show(found, found.agents.flatMap((agent) => ['', ...describe(agent)]).slice(1));
    for (const { agent_id, detail } of found.failures) note(`${agent_id}: ${wordFor('cli', detail)}`);
    if (found.failures.length > 0) process.exitCode = EXIT.incomplete;
  } else if (flags.entry) {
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
  const card = servedCard(agent);
  const oldKey = agent.keys.find(({ expires_at }) => expires_at !== null);
  const summary = {
    Agent: agent.agent_id,
    Organisation: agent.org,
    Status: statusOf(agent),
    'Can act': agent.can_act,
    Suspended:
      suspension &&
      `by ${agent.suspended_here ? 'an operator of this node' : suspension.by}${suspension.until ? `, until ${suspension.until}, then ${suspension.on_expiry}` : ''}`,
  };
  // An empty key means that this node has no record of the agent, so the other members are placeholders.
  if (agent.public_key === '')
    return fields({ ...summary, Notice: `This node has no record of it from ${agent.org}.` });
  return fields({
    ...summary,
    Owner: `${agent.owner} (${agent.owner_type})`,
    Capabilities: agent.capabilities,
    Tools: agent.tools,
    Models: agent.models,
    Tags: agent.tags,
    Metadata: JSON.stringify({ ...agent.metadata, ...(card && { [CARD_FIELD]: undefined }) }),
    Card: card && `${card.name}, with ${card.skills.map(({ id }) => id).join(', ') || 'no skills'}`,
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
