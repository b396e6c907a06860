/** A partner's word on its consents, as facts for the cache. */
import { cacheKeyOf, orgOfToken } from '../../core/delegation/token.js';
import { acceptedStanding } from '../../core/federation/consents.js';
import type { Answer, LeasedOp } from '../../core/federation/operations.js';
import { LIMITS } from '../../core/limits.js';
import type { ConsentStanding } from '../../core/people/standing.js';
import { formatTime } from '../../core/time/format.js';
import { checked, invalidAnswer } from '../trust/peer-http.js';
import type { Fact } from './cache.js';

interface ConsentWord {
  key: string;
  standing: ConsentStanding | null;
  /** From when the question was sent. */
  holdsMs: number;
}

type ConsentReader<Op extends LeasedOp> = (body: Answer<Op>, from: string, home: string) => ConsentWord[];

export const CONSENT_WORDS: { [Op in LeasedOp]?: ConsentReader<Op> } = {
  consent({ consent_id, standing: said, changes_in_ms }, from, home) {
    if (orgOfToken(consent_id) !== from) throw invalidAnswer(from, "It is about another node's consent.");
    const standing =
      said && checked(from, () => acceptedStanding(said, { consentId: consent_id, from, home }));
    return [{ key: cacheKeyOf(consent_id), standing, holdsMs: holdsMsOf(standing, changes_in_ms) }];
  },
  feed: ({ consents = [] }) =>
    consents.map(({ consent: key, ended }) =>
      ended
        ? { key, standing: { status: ended, terms: null }, holdsMs: Number.POSITIVE_INFINITY }
        : // A fact that never holds takes the old one's place, so the next lookup asks.
          { key, standing: null, holdsMs: 0 },
    ),
};

/** The feed announces neither a new consent nor a sign-in, so that one is unknown or lapsed holds only briefly. */
function holdsMsOf(standing: ConsentStanding | null, changesInMs: number | null): number {
  if (!standing || standing.status === 'lapsed') return LIMITS.peerRequestMs;
  return standing.terms ? (changesInMs ?? 0) : Number.POSITIVE_INFINITY;
}

/** The partner says how long an active consent has left, so it ends on time here even if this node's clock is behind. */
export function standingHere({ consent, changesAt }: Fact, wallOffset: number): ConsentStanding | null {
  const standing = consent?.standing ?? null;
  const end = Math.ceil(changesAt + wallOffset);
  if (!standing?.terms || Date.parse(standing.terms.until) <= end) return standing;
  return { ...standing, terms: { ...standing.terms, until: formatTime(end) } };
}

/**
 * When to ask whether she has signed in again, which no feed tells. Near its end an active consent is asked about
 * at intervals, so that the doors hear of a renewal before they would cut a call. Both times are on the lease clock.
 */
export function renewalCheckOf({ consent, changesAt }: Fact, wallOffset: number): number {
  const { standing, askedAt = 0 } = consent ?? {};
  if (standing?.status === 'lapsed') return askedAt;
  if (!standing?.terms) return Number.POSITIVE_INFINITY;
  const end = Math.min(changesAt, Date.parse(standing.terms.until) - wallOffset);
  return Math.max(end - LIMITS.consentRenewalMs, askedAt + LIMITS.openCallReviewMs);
}
