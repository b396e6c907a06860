import type { Command } from 'commander';
import type { Changed } from '../../client/index.js';
import { CARD_FIELD } from '../../core/card/card.js';
import type { AgentCard } from '../../core/card/schema.js';
import type { JsonObject } from '../../core/encoding/json.js';
import { quote } from '../../core/errors.js';
import { uncovered } from '../../core/names/capabilities.js';
import {
  attribution,
  authorise,
  type ChangeFlags,
  type DescriptionFlags,
  showChange,
  withChangeOptions,
  withDescriptionOptions,
} from '../change.js';
import { define, listed, run } from '../command.js';
import { badInput } from '../exit.js';
import { note } from '../output.js';

type UpdateFlags = ChangeFlags & DescriptionFlags & { agentCard?: string; clear?: string[] };

const EMPTY: Record<string, unknown> = {
  tools: [],
  models: [],
  tags: [],
  metadata: {},
  [CARD_FIELD]: null,
  next_key_fingerprint: null,
};

export function addCommand(program: Command): void {
  const command = define(
    program,
    'update <agent>',
    'Replace tools, models, tags, metadata, card or visibility',
    [
      'update bot --tag ci-cd --tag deployment --key bot.pem',
      'update bot --agent-card card.json',
      'update bot --visibility private --clear metadata',
    ],
  )
    .option('--agent-card <file|url>', 'an A2A card, in place of the present one')
    .addOption(listed('--clear <field>', `empty one of ${Object.keys(EMPTY).join(', ')}`));
  withChangeOptions(withDescriptionOptions(command), 'key', 'ownerKey', 'nextKey').action(run(update));
}

async function update(flags: UpdateFlags, agentId: string): Promise<void> {
  const card = await cardOf(flags);
  const named = changesOf(flags, card);
  const names = Object.keys(named).filter((name) => named[name] !== undefined);
  if (names.length === 0) throw badInput('Name something to change. Add --help for examples.');

  const { registry, signers } = await authorise(flags, agentId);
  const { [CARD_FIELD]: cardChange, ...changes } = named;
  let dropsCard = false;
  // The node replaces metadata whole, so what stays is read first.
  if (changes.metadata || cardChange !== undefined) {
    const { [CARD_FIELD]: present, ...others } = (await registry.entry(agentId)).metadata;
    const isCleared = flags.clear?.includes('metadata');
    const next = cardChange === undefined && !isCleared ? present : cardChange;
    changes.metadata = { ...(next ? { [CARD_FIELD]: next } : {}), ...(changes.metadata ?? others) };
    dropsCard = present !== undefined && next === undefined;
  }
  const agent = await registry.update(agentId, { ...changes, ...attribution(flags) }, signers);
  showChange(agent, `Replaced the ${names.join(', ')} of ${agent.agent_id}.`);
  if (dropsCard) note('Its A2A card was part of the metadata, and is gone too.');
  if (card) noteSkillsNotHeld(card, agent);
}

async function cardOf({ agentCard, caFile, metadata }: UpdateFlags): Promise<AgentCard | undefined> {
  if (agentCard === undefined) return undefined;
  if (metadata && CARD_FIELD in metadata)
    throw badInput('Give the card in --agent-card or in --metadata, not both.');
  const { readCard } = await import('../entries/agent-card.js');
  return readCard(agentCard, caFile);
}

function changesOf(flags: UpdateFlags, card: AgentCard | undefined): JsonObject {
  const changes: JsonObject = {
    tools: flags.tool,
    models: flags.model,
    tags: flags.tag,
    metadata: flags.metadata,
    [CARD_FIELD]: card,
    visibility: flags.visibility,
    next_key_fingerprint: flags.nextKeyFingerprint,
  };
  for (const name of new Set(flags.clear)) {
    if (!Object.hasOwn(EMPTY, name)) {
      throw badInput(`--clear takes ${Object.keys(EMPTY).join(', ')}, not ${quote(name)}.`);
    }
    if (changes[name] !== undefined) throw badInput(`Set ${name} or clear it, not both.`);
    changes[name] = EMPTY[name];
  }
  return changes;
}

/** A new card widens nothing: capabilities are their own change, which an owner may have to approve. */
function noteSkillsNotHeld({ skills }: AgentCard, { agent_id, capabilities }: Changed): void {
  const missing = uncovered([...new Set(skills.map(({ id }) => id))], capabilities);
  if (missing.length === 0) return;
  note(
    `The card is served without the skills that ${agent_id} does not hold. To give it those, run:`,
    `  agent-registry capabilities ${agent_id} ${[...capabilities, ...missing].map((name) => `'${name}'`).join(' ')}`,
  );
}
