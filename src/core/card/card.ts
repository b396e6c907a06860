/** An agent's A2A card: reading it, and what it adds to the agent's metadata. */
import type { z } from 'zod';
import { validate } from '../api/fields.js';
import { utf8 } from '../encoding/bytes.js';
import { isObject, type JsonObject } from '../encoding/json.js';
import { RegistryError } from '../errors.js';
import { LIMITS } from '../limits.js';
import { coveredBy } from '../names/capabilities.js';
import { convertCard } from './convert.js';
import { eachObject } from './members.js';
import { AgentCard } from './schema.js';
import { capabilityOfSkill } from './skills.js';

/** The member of an agent's metadata that holds its card. */
export const CARD_FIELD = 'agent_card';

/** As `z.validate` does. A plain parse would list each of thousands of faults. */
const TO_FIRST_FAULT: z.core.ParseContextInternal<z.core.$ZodIssue> = { abortEarly: true };

/** Reads a card of A2A 0.2, 0.3 or 1.0 as one of 1.0, or throws why it cannot. */
export function parseCard(value: unknown): AgentCard {
  if (!isObject(value)) throw new RegistryError('invalid_request', 'An Agent Card is a JSON object.');
  const card = fits(value, LIMITS.bodyBytes) && validate(AgentCard, convertCard(value), TO_FIRST_FAULT);
  // Through JSON, so that no member is `undefined`.
  if (card && fits(card)) return JSON.parse(JSON.stringify(card));
  throw new RegistryError('invalid_request', 'The card is too large. Shorten its descriptions and examples.');
}

/** As `parseCard`, for a card from outside the registry, whose skills' IDs need not be capabilities. */
export function importCard(value: unknown): AgentCard {
  if (!isObject(value)) return parseCard(value);
  const skills = eachObject(value.skills, (skill) =>
    typeof skill.id === 'string'
      ? { ...skill, id: capabilityOfSkill(skill.id), name: skill.name || skill.id }
      : skill,
  );
  return parseCard({ ...value, skills });
}

/**
 * The hidden member in which a card keeps the result of its check, for as long as its record is in memory.
 * Records are never changed in place, and the largest card takes milliseconds to check.
 */
const CHECKED = Symbol('checked card');

/** Metadata can be set to anything, and a partner can send anything, so what is no valid card counts as none. */
export function cardIn(metadata: JsonObject): AgentCard | undefined {
  const given = metadata[CARD_FIELD];
  if (!isObject(given)) return undefined;
  if (CHECKED in given) return given[CHECKED] as AgentCard | undefined;
  const read = fits(given) ? AgentCard.safeParse(convertCard(given), TO_FIRST_FAULT).data : undefined;
  const card = read && fits(read) ? asChecked(read) : undefined;
  Reflect.defineProperty(given, CHECKED, { value: card });
  return card;
}

/** Marks a card that is a checked one with parts left out. */
export function asChecked(card: AgentCard): AgentCard {
  Reflect.defineProperty(card, CHECKED, { value: card });
  return card;
}

function fits(card: object, maxBytes: number = LIMITS.cardBytes): boolean {
  const json = JSON.stringify(card);
  return 3 * json.length <= maxBytes || utf8(json).length <= maxBytes;
}

/** The card, without the skills that `capabilities` do not cover. */
export function servedCard({
  metadata,
  capabilities,
}: {
  metadata: JsonObject;
  capabilities: readonly string[];
}): AgentCard | undefined {
  const card = cardIn(metadata);
  if (!card) return undefined;
  const isHeld = coveredBy(capabilities);
  const skills = card.skills.filter(({ id }) => isHeld(id));
  return skills.length === card.skills.length ? card : asChecked({ ...card, skills });
}

/** The words by which a skill is found. */
export function skillText({ name, description, tags, examples }: AgentCard['skills'][number]): string {
  return [name, description ?? [], tags ?? [], examples ?? []].flat().join(' ');
}

/** The metadata, with the card's description, version and address where it has none of its own. */
export function filledFromCard(metadata: JsonObject): JsonObject {
  const card = cardIn(metadata);
  if (!card) return metadata;
  const own = (name: string): unknown => (metadata[name] === '' ? undefined : metadata[name]);
  return {
    ...metadata,
    description: own('description') ?? card.description,
    version: own('version') ?? card.version,
    endpoint: own('endpoint') ?? card.supportedInterfaces[0]?.url,
  };
}
