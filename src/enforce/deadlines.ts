/** What time alone takes from a caller's facts. An open call must not outlive that while they are being read again. */
import { refusedAs } from '../core/access/consents.js';
import type { DecisionFacts } from '../core/access/decision.js';
import type { LeasedFacts } from './leased-facts.js';

/**
 * The facts without the rights, keys, delegation and consent that have ended by `now`, on the lease clock.
 * A sign-in puts a consent's end off, but counts only once the node has told of it.
 */
export function factsAt(leased: LeasedFacts, now: number): DecisionFacts {
  const { facts } = leased;
  if (now < leased.until) return facts;
  const holds = (end: string | null | undefined): boolean => now < onLeaseClock(leased, end);
  const { agent, rights, delegation, consent } = facts;
  const ended = { valid: false, reason: 'token_expired', detail: 'The delegation has expired.' };
  return {
    ...facts,
    agent: { ...agent, keys: agent.keys.filter(({ expires_at }) => holds(expires_at)) },
    rights: rights.filter(({ until }) => holds(until)),
    delegation: delegation && !holds(delegation.expires_at) ? { ...delegation, ...ended } : delegation,
    consent: consent?.valid && !holds(consent.until) ? refusedAs('lapsed') : consent,
  };
}

/** When the next of those ends. */
export function nextDeadlineOf(leased: LeasedFacts, now: number): number {
  const { agent, rights, delegation, consent } = leased.facts;
  return [
    ...agent.keys.map(({ expires_at }) => expires_at),
    ...rights.map(({ until }) => until),
    delegation?.expires_at,
    consent?.valid ? consent.until : undefined,
  ]
    .map((end) => onLeaseClock(leased, end))
    .reduce((next, at) => (at > now ? Math.min(next, at) : next), Number.POSITIVE_INFINITY);
}

/** By the node's own clock, and counted from the question as a lease is. An earlier release does not give its time. */
function onLeaseClock({ askedAt, facts: { as_of } }: LeasedFacts, end: string | null | undefined): number {
  return end && as_of ? askedAt + Date.parse(end) - Date.parse(as_of) : Number.POSITIVE_INFINITY;
}
