/** What a partner is told of a person's consent, and how it checks that. */
import { RegistryError } from '../errors.js';
import { isPlainName } from '../issuers/claims.js';
import { parseAgentName } from '../names/names.js';
import { orgOfPerson } from '../people/names.js';
import { foldPersonName } from '../people/profile.js';
import type { ConsentStanding } from '../people/standing.js';
import type { PeerRecord } from '../records.js';

/** The member is absent while it is empty, so that the record stays as earlier releases wrote it. */
export function withSharedGroups(peer: PeerRecord, patterns: string[] | undefined): PeerRecord {
  const { share_groups: before, ...rest } = peer;
  const share_groups = patterns ?? before;
  return share_groups?.length ? { ...rest, share_groups } : rest;
}

/** With only the groups that `patterns` name. A pattern that ends in `*` names each group that begins so. */
export function sharedStanding(
  { status, terms }: ConsentStanding,
  patterns: readonly string[],
): ConsentStanding {
  if (!terms) return { status, terms };
  const names = new Set(patterns);
  const prefixes = patterns.filter((each) => each.endsWith('*')).map((each) => each.slice(0, -1));
  const groups = terms.person.groups.filter(
    (group) => names.has(group) || prefixes.some((prefix) => group.startsWith(prefix)),
  );
  return { status, terms: { ...terms, person: { ...terms.person, groups } } };
}

/** A node speaks only for its own people and agents. Throws if `from` has said more than that. */
export function acceptedStanding(
  { status, terms }: ConsentStanding,
  { consentId, from, home }: { consentId: string; from: string; home: string },
): ConsentStanding {
  const refusal = (cause: string): RegistryError => new RegistryError('invalid_request', cause);
  if (status !== 'active') return { status, terms: null };
  if (terms?.consent_id !== consentId) throw refusal('It lacks the terms of that consent.');
  const { person, to, at, service } = terms;
  const agent = parseAgentName(to, from);
  if (orgOfPerson(person.id) !== from || to !== `${agent.id}@${from}`)
    throw refusal(`The consent is not between a person and an agent of ${from}.`);
  if (at !== home || service !== null) throw refusal(`The consent is not for all of ${home}.`);
  if (![person.name, ...person.groups].every(isPlainName))
    throw refusal("The person's name or one of her groups has characters that cannot be shown.");
  return { status, terms: { ...terms, person: { ...person, name: foldPersonName(person.name) } } };
}
