/** What a task asks of the agent that takes it. */
import { isObject, type JsonObject } from '../encoding/json.js';
import { uncovered } from '../names/capabilities.js';
import type { Hop } from './token.js';

/** A task that names a skill needs only that. Any other needs each action that it lends. */
export function capabilitiesNeeded({ claims, request }: Hop): string[] {
  return request.skill === undefined ? claims.scope.actions : [request.skill];
}

/** The skills on an agent's card. Undefined if it has no card. */
function skillsOnCard({ agent_card: card }: JsonObject): string[] | undefined {
  if (!isObject(card)) return undefined;
  const skills = Array.isArray(card.skills) ? card.skills : [];
  return skills.flatMap((skill) => (isObject(skill) && typeof skill.id === 'string' ? skill.id : []));
}

/**
 * Whether an issuer with `rights`, who was calling the agent with the metadata `from`, could call the one with `to`.
 * That takes a card, and at a guard the right to every skill on it. Skills that did not stand in the way before will not now.
 */
export function canCallInstead(from: JsonObject, to: JsonObject, rights: readonly string[]): boolean {
  const [before, after] = [skillsOnCard(from), skillsOnCard(to)];
  if (!after) return !before;
  return uncovered(after, [...rights, ...(before ?? [])]).length === 0;
}
