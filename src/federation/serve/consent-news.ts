/** What an entry means for the consents that one partner may hold. */
import { cacheKeyOf } from '../../core/delegation/token.js';
import { sameJson } from '../../core/encoding/json.js';
import type { Answer } from '../../core/federation/operations.js';
import { type Entry, writesOf } from '../../core/log/entry.js';
import type { IssuerRecord } from '../../core/records.js';
import type { AuditLog } from '../../log/log.js';

export type ConsentNews = NonNullable<Answer<'feed'>['consents']>[number];

/** Whether the partner sees the agent does not matter: it may have seen it before, and may again. */
export async function consentNewsIn(entry: Entry, org: string, log: AuditLog): Promise<ConsentNews[]> {
  const ended = writesOf(entry, 'consent').flatMap(({ id, value }) =>
    value.at === org && value.ended ? { consent: cacheKeyOf(id), ended: value.ended.how } : [],
  );
  if (entry.registry_action !== 'person.update') return ended;
  const ids = writesOf(entry, 'person').flatMap(({ value }) => value.consents);
  const consents = await Promise.all(ids.map((id) => log.records.get('consent', id)));
  return consents.flatMap((consent) =>
    consent?.at === org ? { consent: cacheKeyOf(consent.consent_id), ended: null } : [],
  );
}

/** Whether it changes who counts as a person, or for how long. That bears on every consent. */
export async function changesPeople(entry: Entry, log: AuditLog): Promise<boolean> {
  for (const { value, replaces } of writesOf(entry, 'issuer')) {
    if (replaces === null) continue;
    const before = writesOf(await log.entry(replaces), 'issuer')[0]?.value;
    if (!sameJson(peopleOf(before), peopleOf(value))) return true;
  }
  return false;
}

function peopleOf(issuer: IssuerRecord | undefined): object | null {
  const { url, people } = issuer?.extended ?? {};
  return people && !issuer?.removed_at ? { url: url ?? null, people } : null;
}
