/** A consent lets an app or an agent act for a person. It gives no right: a grant with `acting_for` does. */

import type { ChangeContext } from '../access/grants.js';
import { nameOf } from '../agent/actors.js';
import { requireStatus } from '../agent/lifecycle.js';
import { agentNotFound } from '../agent/not-found.js';
import { quote, RegistryError } from '../errors.js';
import { peerNotFound } from '../federation/trust.js';
import { DAY, LIMITS } from '../limits.js';
import { type Change, changeOf } from '../log/entry.js';
import type { RecordSource, RecordWrite } from '../records.js';
import { formatTime, requireFuture } from '../time/format.js';
import { requireApp } from './app.js';
import { appIdIn } from './names.js';
import type { AppRecord, ConsentRecord } from './records.js';
import type { ConsentStatus } from './standing.js';

export const CONSENT_ENDINGS = [
  'consent.revoke',
  'consent.expire',
  'person.suspend',
  'person.erase',
] as const;

export type AskedConsent = Omit<ConsentRecord, 'person' | 'app_listing' | 'created_at' | 'ended'>;

/** How it has ended for good, if it has. `app` is the one that it names, as that stands now. */
export function endOfConsent(
  consent: ConsentRecord,
  app: AppRecord | undefined,
  now: number,
): ConsentStatus | undefined {
  if (consent.ended) return consent.ended.how === 'expired' ? 'expired' : 'revoked';
  if (consent.app_listing !== null && (app?.removed_at !== null || app.listing !== consent.app_listing))
    return 'app_removed';
  return Date.parse(consent.until) <= now ? 'expired' : undefined;
}

export function consentTerms({ person, to, ended }: ConsentRecord): string[] {
  return [`person=${person}`, `to=${to}`, ...(ended ? [] : ['open'])];
}

/** The actor is the person: nobody consents for another. */
export async function addConsent(
  asked: AskedConsent,
  { org, actor, now }: ChangeContext,
  source: RecordSource,
): Promise<Change> {
  const { consent_id: id, to, at, capabilities, service, token_digest, until } = asked;
  const person = await source.get('person', nameOf(actor));
  if (!person || person.suspended_at)
    throw new RegistryError('forbidden', 'Only a person who is not suspended can give a consent.');
  if (person.consents.length >= LIMITS.consentsPerPerson)
    throw new RegistryError(
      'limit_reached',
      `A person has at most ${LIMITS.consentsPerPerson} consents. Revoke some first.`,
    );
  if (await source.get('consent', id)) throw new RegistryError('already_exists', `The consent ${id} exists.`);
  requireFuture(Date.parse(until), now);
  if (Date.parse(until) > now + LIMITS.consentLifeMs)
    throw new RegistryError(
      'invalid_request',
      `A consent lasts at most ${LIMITS.consentLifeMs / DAY} days.`,
      { field: 'until' },
    );
  const consent: ConsentRecord = {
    consent_id: id,
    person: person.id,
    ...{ to, at, capabilities, service, token_digest, until },
    app_listing: await listingOf(asked, org, source),
    created_at: formatTime(now),
    ended: null,
  };
  return changeOf('consent.add', actor, [
    { kind: 'consent', id, value: consent },
    { kind: 'person', id: person.id, value: { ...person, consents: [...person.consents, id] } },
  ]);
}

/** Throws unless what it is given to can act at `at`. */
async function listingOf(
  { to, at, service }: AskedConsent,
  home: string,
  source: RecordSource,
): Promise<number | null> {
  const appId = appIdIn(to);
  if (appId !== undefined) {
    if (at !== home || !service)
      throw new RegistryError(
        'invalid_request',
        "An app's consent is for one service of her own organisation.",
      );
    return requireApp(appId, await source.get('app', appId)).listing;
  }
  const agent = await source.get('agent', to);
  if (!agent) throw agentNotFound(to);
  requireStatus(agent, 'give a consent to', 'active', 'rotating', 'suspended');
  if (at !== home && (await source.get('peer', at))?.removed_by !== null) throw peerNotFound(at);
  return null;
}

/**
 * The person, an admin or a responder revokes one. The node logs that one has expired, or revokes it after a restore.
 * Undefined if there is nothing to log.
 */
export async function endConsent(
  consent: ConsentRecord,
  how: 'revoked' | 'expired',
  { actor, now }: ChangeContext,
  source: RecordSource,
  reason?: string,
): Promise<Change | undefined> {
  if (consent.ended || (how === 'expired' && Date.parse(consent.until) > now)) return undefined;
  const person = await source.get('person', consent.person);
  if (!person) return undefined;
  const consents = person.consents.filter((id) => id !== consent.consent_id);
  return changeOf(
    how === 'expired' ? 'consent.expire' : 'consent.revoke',
    actor,
    [endedConsent(consent, how, now), { kind: 'person', id: person.id, value: { ...person, consents } }],
    reason,
  );
}

export function endedConsent(consent: ConsentRecord, how: 'revoked' | 'expired', now: number): RecordWrite {
  return {
    kind: 'consent',
    id: consent.consent_id,
    value: { ...consent, ended: { how, at: formatTime(now) } },
  };
}

export function consentNotFound(id: string): RegistryError {
  return new RegistryError(
    'not_found',
    `There is no consent ${quote(id)}. List the consents to see their IDs.`,
  );
}
