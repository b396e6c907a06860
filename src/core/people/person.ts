/** The rules for people. The node and an auditor both decide here. Each gives undefined if there is nothing to log. */
import type { ChangeContext } from '../access/grants.js';
import { quote, RegistryError } from '../errors.js';
import { type Change, changeOf } from '../log/entry.js';
import type { RecordSource, RecordWrite } from '../records.js';
import { formatTime } from '../time/format.js';
import { endedConsent } from './consent.js';
import type { PersonRecord } from './records.js';

function written(value: PersonRecord): RecordWrite {
  return { kind: 'person', id: value.id, value };
}

/** She has signed in for the first time, or with another name or other groups. */
export function notePerson(id: string, before: PersonRecord | undefined, { now }: ChangeContext): Change {
  if (before)
    return changeOf('person.update', 'node', [written({ ...before, revision: before.revision + 1 })]);
  const person = { id, revision: 1, suspended_at: null, consents: [], created_at: formatTime(now) };
  return changeOf('person.add', 'node', [written(person)]);
}

export async function suspendPerson(
  person: PersonRecord,
  { actor, now }: ChangeContext,
  source: RecordSource,
  reason?: string,
): Promise<Change | undefined> {
  if (person.suspended_at) return undefined;
  const records = await withoutConsents({ ...person, suspended_at: formatTime(now) }, now, source);
  return changeOf('person.suspend', actor, records, reason);
}

export function unsuspendPerson(
  person: PersonRecord,
  { actor }: ChangeContext,
  _source: RecordSource,
  reason?: string,
): Change | undefined {
  if (!person.suspended_at) return undefined;
  return changeOf('person.unsuspend', actor, [written({ ...person, suspended_at: null })], reason);
}

/** A suspension stands, or erasing a leaver would let her back in. */
export async function erasePerson(
  person: PersonRecord,
  { actor, now }: ChangeContext,
  source: RecordSource,
  reason?: string,
): Promise<Change> {
  const records = await withoutConsents({ ...person, revision: person.revision + 1 }, now, source);
  return changeOf('person.erase', actor, records, reason);
}

export const PERSON_CHANGES = {
  suspend: suspendPerson,
  unsuspend: unsuspendPerson,
  erase: erasePerson,
} as const;

async function withoutConsents(
  person: PersonRecord,
  now: number,
  source: RecordSource,
): Promise<RecordWrite[]> {
  const consents = await Promise.all(person.consents.map((id) => source.get('consent', id)));
  return [
    written({ ...person, consents: [] }),
    ...consents.flatMap((consent) => (consent ? endedConsent(consent, 'revoked', now) : [])),
  ];
}

export function personNotFound(name: string): RegistryError {
  return new RegistryError(
    'not_found',
    `There is no person ${quote(name)}. A person is known from her first sign-in.`,
  );
}
