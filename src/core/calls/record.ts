/** A record of one decision about a proved caller, and what is said where records are missing. */
import { hex } from '@scure/base';
import { z } from 'zod';
import { Count } from '../api/fields.js';
import { object, text, texts, time } from '../api/replies/common.js';

export const CallVerdict = z.enum(['allowed', 'refused', 'cut']);
export type CallVerdict = z.infer<typeof CallVerdict>;

export const RightSource = z.enum(['capability', 'grant', 'claim', 'delegation']);

export const CallOutcome = z.object({
  status: z.int().nullable().describe('The HTTP status, or null if no reply began.'),
  error: text.nullable().describe('A short code if the call failed, even under status 200.'),
  ms: Count,
});
export type CallOutcome = z.infer<typeof CallOutcome>;

export const CallRecord = z.object({
  id: text,
  at: time.describe("When it was decided, by the door's clock."),
  org: text.describe('The host.'),
  service: text,
  reporter: text.describe('The credential that wrote the record.'),
  trace_id: text.nullable(),
  agent: text.describe("An agent's full ID, or app:ID."),
  person: text.nullable().describe('The ID of the person for whom it acted.'),
  method: text.nullable(),
  tool: text.nullable(),
  path: text.nullable().describe('Without its query.'),
  capability: text.nullable(),
  resources: texts,
  verdict: CallVerdict,
  why: text.nullable().describe('A code, for a call that was refused or cut.'),
  right: z
    .object({ source: RightSource, grant_id: text.nullable(), delegation_id: text.nullable() })
    .nullable(),
  outcome: CallOutcome.nullable().describe('Null while the call is open, or if it is not known.'),
  arguments: object
    .optional()
    .describe('Those that a rule lists under `record`. A partner is not shown them.'),
  approved_by: text.optional().describe("Who approved it: a person's ID, or an admin as the log names it."),
  call_id: text.optional().describe('For a cut: the record that had allowed the call.'),
  count: Count.optional().describe('It stands for this many refusals of one caller within a minute.'),
  truncated: z.literal(true).optional().describe("Some of the caller's text was too long to keep whole."),
  door_at: time
    .optional()
    .describe("The door's time, if it cannot be right. `at` is then when the node took it."),
});
export type CallRecord = z.infer<typeof CallRecord>;

export const GapCause = z.enum([
  'silent',
  'overflow',
  'over_share',
  'damaged_spool',
  'skipped',
  'restored',
  'earlier_pairing',
]);
export type GapCause = z.infer<typeof GapCause>;

/** A time in which calls may have run that have no record. */
export const CallGap = z.object({
  org: text,
  service: text.nullable().describe('Null if it concerns every service.'),
  agent: text.nullable().describe('Null if it concerns every caller.'),
  person: text.optional().describe('Set if it concerns only the calls of `agent` for this person.'),
  since: time,
  until: time.nullable().describe('Null while it lasts.'),
  why: GapCause,
  count: Count.nullable().describe('How many are missing, where that is known.'),
  may_close: z.boolean().describe('Whether the records may still arrive, as they can from a spool.'),
});
export type CallGap = z.infer<typeof CallGap>;

export function newStreamId(): string {
  return hex.encode(crypto.getRandomValues(new Uint8Array(10)));
}

/** A door numbers all that it reports within one stream, so the two together name a record. */
export function callIdOf(stream: string, position: number): string {
  return `${stream}-${position}`;
}

export function numberOfCall(id: string): { stream: string; number: number } | undefined {
  const [, stream, number] = /^([0-9a-f]{20})-(\d{1,16})$/.exec(id) ?? [];
  return stream === undefined ? undefined : { stream, number: Number(number) };
}
