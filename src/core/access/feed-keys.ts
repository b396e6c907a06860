/** The keys by which a node's own gateway feed names what has changed, besides those of agents and tokens. */

/** Every answer about a person rests on it. No agent or pattern has this form. */
export const ALL_PEOPLE = 'people:*';

/**
 * A pattern's grant bears on all of that partner's agents, or on all apps. One with `acting_for` bears only on calls
 * for people. `to` is as grants store it.
 */
export function grantsKeyOf(to: string, isForPeople: boolean): string {
  const target = to.replace(/[^:@]*\*/, '*');
  return isForPeople ? `for ${target}` : target;
}
