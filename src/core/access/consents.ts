/** What a consent is worth to one caller at this organisation. */
import type { ConsentVerdict } from '../api/replies.js';
import { digest } from '../encoding/bytes.js';
import { orgOfPerson } from '../people/names.js';
import type { ConsentStanding, ConsentStatus } from '../people/standing.js';
import { nameOf, type Principal } from './principal.js';

const ENDS: Readonly<Record<Exclude<ConsentStatus, 'active'>, string>> = {
  lapsed: 'The consent gives nothing until the person signs in again.',
  revoked: 'The consent has been revoked.',
  expired: 'The consent has expired.',
  app_removed: 'The consent ended when its app was removed.',
};

export function refusedConsent(why: string, detail: string): ConsentVerdict {
  return { valid: false, why, detail };
}

export function refusedAs(status: keyof typeof ENDS): ConsentVerdict {
  return refusedConsent(`consent_${status}`, ENDS[status]);
}

export function unknownConsent(): ConsentVerdict {
  return refusedConsent('consent_unknown', 'No such consent is known for this caller.');
}

/** `standing` is the word of the caller's own node. `token` is the consent's, if the caller shows that. */
export function judgeConsent(
  standing: ConsentStanding | null,
  caller: Principal,
  { home, now, token }: { home: string; now: number; token?: string },
): ConsentVerdict {
  if (standing && standing.status !== 'active') return refusedAs(standing.status);
  if (!standing?.terms) return unknownConsent();
  const { person, to, at, capabilities, service, token_digest, until } = standing.terms;
  if (to !== nameOf(caller) || (token !== undefined && digest(token) !== token_digest))
    return unknownConsent();
  // A partner speaks only for its own people.
  if (orgOfPerson(person.id) !== caller.org) return unknownConsent();
  if (at !== home) return refusedConsent('consent_elsewhere', `The consent works only at ${at}.`);
  if (Date.parse(until) <= now) return refusedAs('lapsed');
  return {
    valid: true,
    person: { ...person, org: caller.org },
    capabilities,
    service_url: service?.url ?? null,
    until,
  };
}
