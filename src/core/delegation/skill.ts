/** What a task asks of the agent that takes it. */
import { cardIn } from '../card/card.js';
import type { JsonObject } from '../encoding/json.js';
import { uncovered } from '../names/capabilities.js';
import type { Hop } from './token.js';

/** A task that names a skill needs only that. Any other needs each action that it lends. */
export function capabilitiesNeeded({ claims, request }: Hop): string[] {
  return request.skill === undefined ? claims.scope.actions : [request.skill];
}

/**
 * Whether a delegator with `rights`, who was calling the agent with the metadata `from`, could call the one with `to`.
 * That takes an address, and at a guard the right to every skill on its card. Skills that did not stand in the way before will not now.
 */
export function canCallInstead(from: JsonObject, to: JsonObject, rights: readonly string[]): boolean {
  if (hasAddress(from) && !hasAddress(to)) return false;
  return uncovered(skillsOnCard(to), [...rights, ...skillsOnCard(from)]).length === 0;
}

function hasAddress(metadata: JsonObject): boolean {
  return cardIn(metadata) !== undefined || Boolean(metadata.endpoint);
}

function skillsOnCard(metadata: JsonObject): string[] {
  return cardIn(metadata)?.skills.map(({ id }) => id) ?? [];
}
