/** The terms of a grant that `commit` must meet for each call: a limit, and a person's approval. */
import { z } from 'zod';
import { BOUNDS, bounded } from '../api/bounds.js';
import { nonEmpty, parsedBy, Text } from '../api/fields.js';
import type { LimitUse, Right } from '../api/replies.js';
import { quote, RegistryError, tried } from '../errors.js';
import { DAY, HOUR, LIMITS, MINUTE, SECOND } from '../limits.js';
import type { CallLimit } from '../records.js';
import { parseDuration } from '../time/format.js';
import { parseActingFor } from './acting-for.js';

export const TERMS = ['limit', 'approvers'] as const;
export type Term = (typeof TERMS)[number];

/** A grant or a right. */
export interface WithTerms {
  limit?: CallLimit;
  approvers?: readonly string[];
}

const CALLS_RANGE = `A limit is a whole number of calls, from 1 to ${LIMITS.limitCalls}. To allow none, remove the grant`;

export const LimitRequest = z.strictObject(
  {
    calls: z.int(CALLS_RANGE).min(1, CALLS_RANGE).max(LIMITS.limitCalls, CALLS_RANGE),
    per: parsedBy(bounded(z.string(), BOUNDS.period), parsePeriod).describe(
      'The length of a window, such as 1m, 1h or 7d. Windows are fixed, and start from midnight UTC.',
    ),
    each: z.boolean().default(false).describe('Count for every caller apart, and not for all together.'),
  },
  { error: ({ code }) => (code === 'invalid_type' ? 'Write it as {"calls": 100, "per": "1h"}' : undefined) },
);

export const ApproversRequest = nonEmpty(
  z
    .array(parsedBy(bounded(Text.min(1), BOUNDS.actingFor), parseActingFor))
    .max(LIMITS.approversPerGrant)
    .transform((approvers) => [...new Set(approvers)].sort()),
  'Name at least one approver, or leave approvers out',
);

const PERIOD_UNITS: readonly (readonly [string, number])[] = Object.entries({
  d: DAY,
  h: HOUR,
  m: MINUTE,
  s: SECOND,
});

/** Reads `1h`, `hour` or `60 minutes`, and gives it as grants store it: `1h`. */
export function parsePeriod(typed: string): string {
  const ms = tried(() => parseDuration(/^\s*[a-z]/i.test(typed) ? `1${typed.trim()}` : typed));
  const refuse = (cause: string): RegistryError =>
    new RegistryError('invalid_request', `${quote(typed)} ${cause}.`);
  if (ms === undefined) throw refuse('is not a period. Use the unit s, m, h, d or w, as in 1h or 30d');
  const unit = PERIOD_UNITS.find(([, length]) => ms % length === 0);
  if (!unit || ms < SECOND || ms > LIMITS.limitPeriodMs)
    throw refuse(`is not a period of whole seconds, from 1s to ${LIMITS.limitPeriodMs / DAY}d`);
  return `${ms / unit[1]}${unit[0]}`;
}

/** Reads `100/1h`, `1,000 per day` or `5/min`. */
export function parseLimit(typed: string, each: boolean): CallLimit {
  const [, count, per] = /^\s*(\d+|\d{1,3}(?:,\d{3})+)\s*(?:calls?\s*)?(?:\/|per\s)(.+)$/i.exec(typed) ?? [];
  if (count === undefined || per === undefined)
    throw new RegistryError(
      'invalid_request',
      `${quote(typed)} is not a limit. Write CALLS/PERIOD, as in 100/1h.`,
    );
  const calls = Number(count.replaceAll(',', ''));
  if (calls < 1 || calls > LIMITS.limitCalls) throw new RegistryError('invalid_request', `${CALLS_RANGE}.`);
  return { calls, per: parsePeriod(per), each };
}

export function hasTerm({ limit, approvers }: WithTerms): boolean {
  return limit !== undefined || approvers !== undefined;
}

/** The rights that a door may be given, if it honours only these terms. */
export function honouredBy(honours: readonly Term[], rights: Right[]): Right[] {
  if (!rights.some(hasTerm)) return rights;
  return rights.filter((right) => TERMS.every((term) => right[term] === undefined || honours.includes(term)));
}

/** A call uses the right of the lowest rank: plain, conditional, limited, to be approved, and last both of those. */
export function rankOf({ when, limit, approvers }: WithTerms & { when?: string | null }): number {
  if (approvers) return limit ? 4 : 3;
  if (limit) return 2;
  return when ? 1 : 0;
}

export function describeLimit({ calls, per, each }: CallLimit): string {
  return `${calls} call${calls === 1 ? '' : 's'} per ${per}${each ? ' for each caller' : ''}`;
}

/** Such as "12 of 100 used until 2026-05-26T13:00:00.000Z". */
export function describeUse(
  { calls: most }: CallLimit,
  { calls, callers, resets_at, restored }: LimitUse,
): string {
  if (restored) return `all taken as used until ${resets_at}, since the node was restored`;
  const used =
    callers === undefined ? `of ${most} used` : `used by ${callers} caller${callers === 1 ? '' : 's'}`;
  return `${calls} ${used} until ${resets_at}`;
}

/** Such as "at most 100 calls per 1h". */
export function describeTerms({ limit, approvers }: WithTerms): string[] {
  const who = approvers && describeApprovers(approvers);
  return [
    ...(limit ? [`at most ${describeLimit(limit)}`] : []),
    ...(who ? [`each call approved by ${who}`] : []),
  ];
}

export function describeApprovers(approvers: readonly string[]): string {
  return approvers.map((one) => APPROVER_WORDS.get(one) ?? one).join(' or ');
}

const APPROVER_WORDS: ReadonlyMap<string, string> = new Map([
  ['admin', 'an admin'],
  ['acting_for', 'the person for whom it is made'],
  ['*', 'any person'],
]);
