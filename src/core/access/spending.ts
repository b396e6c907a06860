/**
 * How a door spends calls of grants' limits at its node. A door has one request under way at a time, and numbers them.
 * Each says which was last answered, and the node first undoes any later one. So a request whose answer was lost
 * spends nothing in the end, whether its calls are asked for again or were refused.
 */
import { z } from 'zod';
import { Count } from '../api/fields.js';
import { LIMITS } from '../limits.js';
import type { CallLimit, GrantRecord } from '../records.js';
import { parseDuration } from '../time/format.js';
import { grantNameOf } from './grants.js';

const Spend = z.strictObject({
  caller: z
    .string()
    .min(1)
    .max(LIMITS.spendCallerLength)
    .describe('Whose count it is, under a limit with each.'),
  charges: z
    .array(
      z.strictObject({
        grant_id: z.string().max(LIMITS.nameLength),
        calls: z.int().min(1).max(LIMITS.limitCalls),
      }),
    )
    .max(LIMITS.chargesPerSpend),
});
export type Spend = z.infer<typeof Spend>;

export function chargesIn(spends: readonly Spend[]): number {
  return spends.reduce((sum, { charges }) => sum + charges.length, 0);
}

const fitsBatch = (spends: readonly Spend[]): boolean => chargesIn(spends) <= LIMITS.spendBatch;
const BATCH_BOUND = `Send at most ${LIMITS.spendBatch} charges in all`;

export const SpendRequest = z.strictObject({
  door: z
    .string()
    .regex(/^[\w-]{16,64}$/)
    .describe('A random name that the door keeps while it runs.'),
  number: z.int().min(1).describe('Higher than that of any earlier request of this door, a retry too.'),
  answered: Count.describe('The last request whose answer it got, or 0. Any later one is undone.'),
  spends: z
    .array(Spend.extend({ peek: z.literal(true).optional().describe('Only ask whether there is room.') }))
    .max(LIMITS.spendBatch)
    .refine(fitsBatch, BATCH_BOUND)
    .describe('Each is taken whole or not at all, in this order.'),
  give_back: z
    .array(Spend.extend({ at: Count.describe('From the answer that took them.') }))
    .max(LIMITS.spendBatch)
    .refine(fitsBatch, BATCH_BOUND)
    .describe('Calls that were taken, and then not let through.'),
});
export type SpendRequest = z.infer<typeof SpendRequest>;

export const SpendReply = z.object({
  at: Count.describe("The node's time, in Unix milliseconds."),
  used_up: z
    .array(z.array(z.object({ grant_id: z.string(), resets_at: z.string(), resets_in_ms: Count })))
    .describe('For each spend, the grants that had no room for it. With none, it was taken.'),
});
export type SpendReply = z.infer<typeof SpendReply>;

export type LimitedGrant = GrantRecord & { limit: CallLimit };

/** One window of one grant's limit. */
export interface LimitWindow {
  /** Names the count of all its callers. */
  key: string;
  start: number;
  end: number;
}

/** A grant's count goes by its name, given or implied, so that replacing the grant gives no calls back. */
export function windowAt(grant: LimitedGrant, time: number): LimitWindow {
  const { limit } = grant;
  const length = parseDuration(limit.per);
  const start = time - (time % length);
  return { key: `${grantNameOf(grant)} ${limit.per} ${start}`, start, end: start + length };
}

export function callerKeyIn({ key }: LimitWindow, caller: string): string {
  return `${key} ${caller}`;
}

/** What was spent after the backup is not known. A grant that is made after the restore has lost nothing. */
export function isLostToRestore(
  grant: GrantRecord,
  { start }: LimitWindow,
  restoredAt: number | undefined,
): boolean {
  return restoredAt !== undefined && start <= restoredAt && Date.parse(grant.created_at) <= restoredAt;
}
