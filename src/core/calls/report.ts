/**
 * What a door tells its node. It numbers its items from 0 within a stream, and the node keeps the next number
 * with the records, so a report can be sent again and each item is still taken once.
 */

import { z } from 'zod';
import { documentedAs } from '../api/bounds.js';
import { Count, ServiceName } from '../api/fields.js';
import { LIMITS } from '../limits.js';
import { PersonId } from '../people/names.js';
import { CallVerdict, GapCause, RightSource } from './record.js';

const Short = z.string().max(LIMITS.nameLength);
const CallerText = z.string().max(LIMITS.recordedTextLength);
const FullId = z.string().max(2 * LIMITS.nameLength);
const Milliseconds = Count.max(8.64e15).describe('Unix milliseconds.');

const Outcome = z.strictObject({
  status: z.int().min(100).max(999).nullable(),
  error: Short.nullable(),
  ms: Count,
});

/** A member that is left out is null in the record. */
export const ReportedCall = z.strictObject({
  type: z.literal('call'),
  at: Milliseconds,
  trace_id: z
    .string()
    .regex(/^[0-9a-f]{32}$/)
    .optional(),
  agent: FullId,
  person: PersonId.optional(),
  method: CallerText.optional(),
  tool: CallerText.optional(),
  path: CallerText.optional(),
  capability: CallerText.optional(),
  resources: z.array(CallerText).max(LIMITS.recordedResources).optional(),
  verdict: CallVerdict,
  why: Short.optional(),
  right: z
    .strictObject({ source: RightSource, grant_id: Short.optional(), delegation_id: Short.optional() })
    .optional(),
  approved_by: CallerText.optional(),
  outcome: Outcome.optional(),
  arguments: z.record(z.string(), z.unknown()).optional(),
  call: Count.optional().describe('For a cut: the number of the item that had allowed the call.'),
  count: Count.min(1).optional(),
  truncated: z.literal(true).optional(),
});
export type ReportedCall = z.infer<typeof ReportedCall>;

/** The end of a call that was reported while it was open. */
export const ReportedOutcome = z.strictObject({
  type: z.literal('outcome'),
  call: Count.describe("The number of the call's item."),
  outcome: Outcome,
});
export type ReportedOutcome = z.infer<typeof ReportedOutcome>;

/** Records that the door knows it has lost. */
export const ReportedGap = z.strictObject({
  type: z.literal('gap'),
  agent: FullId.optional(),
  person: PersonId.optional(),
  since: Milliseconds,
  until: Milliseconds,
  why: GapCause.extract(['overflow', 'over_share', 'damaged_spool', 'skipped']),
  count: Count.optional(),
});
export type ReportedGap = z.infer<typeof ReportedGap>;

export const ReportItem = z.discriminatedUnion('type', [ReportedCall, ReportedOutcome, ReportedGap]);
export type ReportItem = z.infer<typeof ReportItem>;

const StreamId = z.string().regex(/^[0-9a-f]{20}$/);
const StreamSecret = z.string().min(16).max(LIMITS.nameLength);

/** A stream's ID is in each of its records, so only the secret shows whose it is. */
export const StreamProof = z.strictObject({ stream: StreamId, stream_secret: StreamSecret });
export type StreamProof = z.infer<typeof StreamProof>;

export const CallReport = z.strictObject({
  service: ServiceName.optional().describe("By default the service of the door's token, or else `audience`."),
  audience: CallerText.optional(),
  stream: StreamId.describe('Chosen at random by the door.'),
  stream_secret: StreamSecret.optional().describe(
    'Also chosen at random. Without it, only the credential that began the stream can go on with it.',
  ),
  first: Count.max(2 ** 48).describe('The number of the first item.'),
  items: z
    .array(ReportItem)
    .max(LIMITS.reportItems)
    .describe('None, to open the stream or to keep it alive.'),
  complete_until: Milliseconds.describe(
    'Every decision before this time is in this report or an earlier one.',
  ),
  spooled: z.boolean().describe('Whether the door writes each record to disk before the call runs.'),
  closing: z.literal(true).optional().describe('The door has stopped, and has nothing more to report.'),
});
export type CallReport = z.infer<typeof CallReport>;

/** The node checks the items one by one, and takes a report even if some are bad. */
export const SentCallReport = CallReport.extend({
  items: documentedAs(z.array(z.unknown()).max(LIMITS.reportItems), CallReport.shape.items),
});
export type SentCallReport = z.infer<typeof SentCallReport>;

export const ReportTaken = z.object({
  next: Count.describe('Every item before this number is on disk.'),
  over_share: z
    .object({ agents: z.array(z.string()), orgs: z.array(z.string()) })
    .describe(
      'The callers, and the partners in all, that have used up their share of the store. One that acts for a person is "AGENT for PERSON".',
    ),
  rejected: z
    .array(z.object({ item: Count, reason: z.string() }))
    .optional()
    .describe('The first items that could not be kept. A malformed one leaves a gap.'),
});
export type ReportTaken = z.infer<typeof ReportTaken>;
