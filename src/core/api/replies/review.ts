import { z } from 'zod';
import { CallLimit } from './access.js';
import { next_cursor, text, texts, time } from './common.js';

export const HeldRight = z.object({
  source: z.enum(['claim', 'grant', 'capability', 'delegation', 'consent']),
  id: text.describe("The partner's name, or the ID of the grant, the agent, the delegation or the consent."),
  name: text.optional().describe("The grant's."),
  to: text.describe('Who holds it: an agent, an app, or a pattern of them.'),
  acting_for: text.nullable().describe('It holds only in calls for these people.'),
  capabilities: texts.describe('Cut down to those that were asked about.'),
  holding: text.nullable(),
  when: text.nullable(),
  limit: CallLimit.optional(),
  approvers: texts.optional(),
  bypassed_by: texts
    .optional()
    .describe(
      'With a limit or approvers: the other rights under which its callers need not meet those, each as "SOURCE ID".',
    ),
  may_be_bypassed: z.literal(true).optional().describe('There may be more of those than could be read.'),
  resources: texts.optional().describe("A delegation's, unless it covers all."),
  constraints: texts.optional().describe("A delegation's."),
  grant_ids: texts.optional().describe('The grants that give a consent its rights.'),
  since: time,
  until: time.nullable(),
  given_by: text.nullable(),
  reason: text.nullable(),
  blocked: text.nullable().describe('Why it cannot be used now, though it stands.'),
  last_used_at: time.nullable().describe('When it last allowed a recorded call of the kind asked about.'),
  used_by: texts.describe('Its latest such callers, newest first.'),
});
export type HeldRight = z.infer<typeof HeldRight>;

export const ReviewPage = z.object({ rights: z.array(HeldRight), next_cursor });
export type ReviewPage = z.infer<typeof ReviewPage>;

export const GrantAdvice = z.object({
  equal: texts.describe('The other grants in force that have the same terms.'),
  others: z.array(HeldRight).describe('The other rights that give its callers some of the same.'),
  more: z.boolean().describe('There may be more of those.'),
  bypassed_by: texts.describe(
    'The IDs of those under which its callers need not meet its limit or approvers.',
  ),
  bypasses: texts.describe('The IDs of those whose limit or approvers its callers need not meet.'),
  missing_agent: z.boolean().describe('The partner shows no agent of that ID.'),
  unknown_capabilities: texts.describe('Those that no announced service needs.'),
});
export type GrantAdvice = z.infer<typeof GrantAdvice>;

export const PartnerRights = z.object({
  agent_id: text,
  org: text,
  grants: z.array(
    z.object({
      grant_id: text,
      capabilities: texts,
      acting_for: text.nullable(),
      holding: text.nullable(),
      conditional: z.boolean().describe('Each call must meet a condition, which the partner does not show.'),
      limit: CallLimit.optional(),
      needs_approval: z.literal(true).optional().describe('A person there must approve each call.'),
      until: time.nullable(),
      services: texts.describe('The names of those at which it gives something.'),
      blocked: text.nullable().describe('Why the agent cannot use it, as far as this node knows.'),
    }),
  ),
  services: z.array(z.object({ name: text, url: text, protocol: text, alive: z.boolean() })),
  more: z.boolean().describe('The partner left some out, for lack of room.'),
});
export type PartnerRights = z.infer<typeof PartnerRights>;
