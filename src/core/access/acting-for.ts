/** A grant's `acting_for`: `*`, `group:NAME` or a name, among the people of the caller's own organisation. */
import { quote, RegistryError } from '../errors.js';
import { isPlainName } from '../issuers/claims.js';
import { orgOfPerson } from '../people/names.js';
import { foldPersonName } from '../people/profile.js';

const EVERYONE = '*';
const GROUP_PREFIX = 'group:';

/** Gives it as grants store it. A name loses its capitals, as a person's does, and a group keeps them. */
export function parseActingFor(text: string): string {
  const folded = foldPersonName(text);
  const group = folded.startsWith(GROUP_PREFIX) ? text.slice(GROUP_PREFIX.length) : undefined;
  const name = group ?? text;
  const refuse = (cause: string): RegistryError =>
    new RegistryError('invalid_request', `${quote(text)} ${cause}.`, { field: 'acting_for' });
  if (!isPlainName(text) || name === '' || name !== name.trim())
    throw refuse('names no person or group. Give *, a name or group:NAME');
  if (text !== EVERYONE && (name.startsWith('*') || name.endsWith('*')))
    throw refuse('is a pattern. Give *, one name or group:NAME');
  if (orgOfPerson(text) !== undefined) throw refuse("is a person's ID. Give her name");
  return group === undefined ? folded : GROUP_PREFIX + group;
}

/** Her name is compared only with a name, so she gains nothing by calling herself `group:finance`. */
export function isAmong(actingFor: string, person: { name: string; groups: readonly string[] }): boolean {
  if (actingFor === EVERYONE) return true;
  if (actingFor.startsWith(GROUP_PREFIX)) return person.groups.includes(actingFor.slice(GROUP_PREFIX.length));
  return actingFor === foldPersonName(person.name);
}
