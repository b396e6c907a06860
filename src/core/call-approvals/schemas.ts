/** What a guard, a node and an approver tell each other about a call that waits for a person. */
import { z } from 'zod';
import { BOUNDS, bounded } from '../api/bounds.js';
import { Count, Label, ServiceName } from '../api/fields.js';
import { next_cursor, text, texts, time } from '../api/replies/common.js';
import { LIMITS } from '../limits.js';
import { PersonId } from '../people/names.js';

/** The event that webhooks get. It is no action of the log. */
export const CALL_WAITING = 'call.waiting';

const Short = z
  .string()
  .min(1)
  .max(2 * LIMITS.nameLength);
const JsonObjectText = z
  .string()
  .max(LIMITS.approvalArgumentsBytes)
  .regex(/^\{[\s\S]*\}$/, 'Give a JSON object, as text');

export const HeldCall = z.strictObject({
  service: ServiceName,
  agent: bounded(Short, BOUNDS.callerName).describe("An agent's full ID, or app:ID."),
  person: z.strictObject({ id: PersonId, name: Short }).optional(),
  tool: z.string().max(LIMITS.recordedTextLength),
  arguments: JsonObjectText.describe('A JSON object, as text.'),
  other_params: JsonObjectText.optional().describe('The same for any other member of `params` but `_meta`.'),
  grant_ids: z
    .array(Short)
    .min(1)
    .max(LIMITS.approvalGrants)
    .describe('The grants that would allow it. An approver of any one may approve.'),
});
export type HeldCall = z.infer<typeof HeldCall>;

export const ApprovalWait = z.strictObject({
  hold: Short.describe('Chosen at random for one call, so that a retry finds the approval that it has used.'),
  wait_ms: Count.max(LIMITS.feedHoldMs),
});
export type ApprovalWait = z.infer<typeof ApprovalWait>;

export const CallDenial = z.strictObject({ reason: Label.optional().describe('The caller is told it.') });

export const CallApprovalStatus = z
  .enum(['pending', 'approved', 'used', 'denied', 'withdrawn', 'expired'])
  .describe('`approved` until a call has `used` it. `withdrawn` if the caller has lost the right.');
export type CallApprovalStatus = z.infer<typeof CallApprovalStatus>;

export const CallApproval = z.object({
  approval_id: text,
  status: CallApprovalStatus,
  service: text,
  agent: text.describe("An agent's full ID, or app:ID."),
  person: text.nullable().describe('The ID of the person for whom it acts.'),
  person_name: text.nullable().describe("A partner's person is ORG/NAME."),
  tool: text,
  arguments: text
    .nullable()
    .describe('A JSON object as text, so that no number is rounded. Null once the request has ended.'),
  other_params: text.nullable().describe("The same for the rest of the call's `params`, apart from `_meta`."),
  grant_ids: texts,
  approvers: texts,
  may_approve: z.boolean().describe('Whether you may, now.'),
  requested_at: time,
  expires_at: time,
  decided_at: time.nullable(),
  decided_by: text.nullable().describe("A person's ID, or an admin as the log names it."),
  reason: text.nullable(),
  url: text.describe('Its page in the console.'),
});
export type CallApproval = z.infer<typeof CallApproval>;

export const CallApprovalPage = z.object({ approvals: z.array(CallApproval), next_cursor });

export const HoldState = CallApproval.pick({
  approval_id: true,
  status: true,
  reason: true,
  url: true,
}).extend({
  granted: z
    .object({ by: text, grant_ids: texts })
    .optional()
    .describe('Only for the one hold that has used the approval: who gave it, and under which grants.'),
});
export type HoldState = z.infer<typeof HoldState>;
