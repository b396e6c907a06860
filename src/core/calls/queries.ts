/** Searches of the record of calls, and their replies. */

import { z } from 'zod';
import { BOUNDS, bounded } from '../api/bounds.js';
import { Count, Org, Text, Time } from '../api/fields.js';
import { paging, whole } from '../api/query-fields.js';
import { next_cursor, SearchFailure, time } from '../api/replies/common.js';
import { LIMITS } from '../limits.js';
import { CallGap, CallRecord, CallVerdict } from './record.js';

const Name = z.string().min(1).max(LIMITS.nameLength);

export const CallFilters = z.strictObject({
  id: Name.optional().describe('One record.'),
  agent: bounded(z.string(), BOUNDS.callerName)
    .optional()
    .describe("An ID, *@ORG for all of one organisation's agents, app:ID, or app:* for all apps."),
  person: Text.min(1).optional().describe("Her ID or her name. A partner's person is also ORG/NAME."),
  service: Text.min(1).optional(),
  capability: Text.min(1).optional().describe('A capability, or a pattern such as files:*.'),
  verdict: CallVerdict.optional(),
  grant: Name.optional().describe('The ID of the grant that allowed the call.'),
  since: Time.optional(),
  until: Time.optional().describe('Calls before this time.'),
});
export type CallFilters = z.output<typeof CallFilters>;

export const CallQuery = CallFilters.extend({
  org: z
    .union([z.literal('*'), Org], { error: "Use a partner's name, or *" })
    .optional()
    .describe(
      "A partner, for what this organisation's agents did there, or * for here and at every partner.",
    ),
  ...paging,
});

const complete_until = time.describe('Records of later calls may still be on their way from a door here.');

const names = z
  .record(z.string(), z.string())
  .optional()
  .describe('The names of the people in these records, by ID, where they are known.');

export const CallPage = z.object({
  calls: z.array(CallRecord).describe('Newest first. A short page need not be the last.'),
  gaps: z.array(CallGap).describe('Where records that would match may be missing.'),
  complete_until,
  failures: z.array(SearchFailure).describe('Each partner whose records are missing, and why.'),
  next_cursor,
  names,
});
export type CallPage = z.infer<typeof CallPage>;

export const CallChartQuery = CallFilters.omit({ id: true }).extend({
  buckets: whole(1, LIMITS.chartBuckets).optional().describe('At most this many. Default 48.'),
});

export const CallChart = z.object({
  since: time,
  until: time,
  bucket_ms: Count,
  buckets: z.array(z.object({ at: time, allowed: Count, refused: Count, cut: Count })),
  complete_since: time.describe('Later than `since` if there were too many records to count them all.'),
  complete_until,
  gaps: z.array(CallGap),
});
export type CallChart = z.infer<typeof CallChart>;

export const CallTailQuery = CallFilters.extend({
  after: Text.optional().describe('The `after` of the reply before. Without it, the reply only gives one.'),
});

export const CallTail = z.object({
  calls: z.array(CallRecord).describe('In the order in which the node took them in.'),
  gaps: z.array(CallGap),
  names,
  after: z.string(),
  more: z.boolean().describe('Whether to ask again at once.'),
});
export type CallTail = z.infer<typeof CallTail>;
