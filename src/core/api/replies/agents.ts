import { z } from 'zod';
import { Count, OwnerType, Status, Visibility } from '../fields.js';
import {
  confirmation,
  next_cursor,
  object,
  type PartnerConfirmation,
  SearchFailure,
  text,
  texts,
  time,
} from './common.js';

const identity = {
  agent_id: text.describe("A partner's agent has its full ID, such as bot@globex.example."),
  org: text,
  status: Status,
  can_act: z.boolean(),
  public_key: text,
  key_fingerprint: text,
  keys: z
    .array(z.object({ public_key: text, key_fingerprint: text, expires_at: time.nullable() }))
    .describe('The keys that are valid now. None while the agent cannot act.'),
  suspended_here: z
    .literal(true)
    .optional()
    .describe("This node has suspended a partner's agent, whatever the partner says."),
  status_at_home: Status.nullable()
    .optional()
    .describe('With suspended_here: what the partner says, or null if that is not known now.'),
  resolved: z
    .object({ cache: z.enum(['hit', 'miss']), as_of: time, valid_until: time })
    .optional()
    .describe("How fresh the answer about a partner's agent is."),
} as const;

export const AgentIdentity = z.object({
  ...identity,
  identity_version: text,
  created_at: time.describe('When the agent was registered.'),
});
export type AgentIdentity = z.infer<typeof AgentIdentity>;

export const AgentView = z.object({
  ...identity,
  capabilities: texts,
  owner: text,
  owner_type: OwnerType,
  tags: texts,
  metadata: object,
  revision: Count,
  registered_at: time,
  updated_at: time,
  last_seen: time.nullable(),
  stale: z.boolean().nullable().describe("Null for a partner's agent: heartbeats stay home."),
  missing_at_home: z
    .literal(true)
    .optional()
    .describe('With suspended_here: the partner says that it shares no agent with this ID.'),
  // The rest is never shared with partners.
  tools: texts.optional(),
  models: texts.optional(),
  visibility: Visibility.optional(),
  next_key_fingerprint: text.nullable().optional(),
  suspension: z.object({ by: text, until: time.nullable(), on_expiry: text }).nullable().optional(),
  hardware: z
    .object({ public_key: text, key_fingerprint: text, attestation_key: text, bound_at: time })
    .optional()
    .describe('The TPM key that must sign a rotation, if one is bound.'),
});
export type AgentView = z.infer<typeof AgentView>;

export const AgentPage = z.object({
  agents: z.array(AgentView),
  next_cursor,
  failures: z
    .array(SearchFailure)
    .optional()
    .describe('With org=*: each partner whose agents are missing from this page.'),
});
export type AgentPage = z.infer<typeof AgentPage>;

const RankedAgent = AgentView.extend({
  score: z.number().describe('Higher is better. It compares only within one reply.'),
});
export type RankedAgent = z.infer<typeof RankedAgent>;

export const SearchResult = z.object({
  agents: z.array(RankedAgent).describe('Best first.'),
  more: z.boolean().describe('Whether others may match too.'),
  failures: z.array(SearchFailure).describe('Each partner whose agents are missing.'),
  notes: z.array(text).optional().describe('Ways in which the search was worse than usual.'),
});
export type SearchResult = z.infer<typeof SearchResult>;

export const Lookups = z.object({
  agents: z.array(AgentView).describe('In the order in which they were asked for.'),
  failures: z
    .array(z.object({ agent_id: text, code: text, detail: text }))
    .describe('Each of the others, and why.'),
});
export type Lookups = z.infer<typeof Lookups>;

export const AgentEntry = z.object({
  agent_id: text,
  identity_ref: z.object({ public_key: text, key_fingerprint: text, identity_version: text }),
  created_at: time,
  updated_at: time,
  status: z.object({
    current: Status,
    previous: Status.nullable(),
    changed_at: time.nullable(),
    changed_by: text.nullable(),
  }),
  owner: z.object({ type: OwnerType, id: text }),
  capabilities: texts,
  tools: texts,
  models: texts,
  metadata: object,
  tags: texts,
  visibility: Visibility.optional(),
});
export type AgentEntry = z.infer<typeof AgentEntry>;

export const TaskCounts = z.object({
  pending_tasks_reassigned: Count,
  pending_tasks_unassigned: Count.describe('These went back to their delegators.'),
  pending_tasks_deferred: Count.describe("These are still being moved, or wait for their issuer's node."),
});
export type TaskCounts = z.infer<typeof TaskCounts>;

export const Changed = AgentView.extend({
  approval_id: text.optional().describe('With 202: the request waits for this approval.'),
  notice: text.optional(),
  old_key_expires: time.optional(),
  suspended_at: time.optional(),
  revoked_at: time.optional(),
  ...TaskCounts.partial().shape,
  ...confirmation,
});
export type Changed = z.infer<typeof Changed>;

export const Challenge = z.object({
  signing_input: text,
  org: text,
  revision: Count,
  name_revision: z.literal(true).optional().describe('Send the request with this revision in its query.'),
});

export const Heartbeat = z.object({ agent_id: text, status: Status, last_seen: time });
export type Heartbeat = z.infer<typeof Heartbeat>;

export const Verdict = z.object({
  valid: z.boolean(),
  agent_id: text,
  status: Status.nullable(),
  reason: text.nullable().describe('A stable code, or null when the message is valid.'),
  detail: text.optional(),
});
export type Verdict = z.infer<typeof Verdict>;

export const Approval = z.object({
  approval_id: text,
  agent_id: text,
  status: z.enum(['pending', 'approved', 'denied', 'superseded']),
  capabilities: z.object({ requested: texts, add: texts, drop: texts }).nullable(),
  visibility: Visibility.nullable(),
  reason: text.nullable(),
  requested_at: time,
  decided_at: time.nullable(),
  decided_by: text.nullable(),
});
export type Approval = z.infer<typeof Approval>;

export const ApprovalPage = z.object({ approvals: z.array(Approval), next_cursor });

/** What a request with `confirm=true` reports while it waits. */
export type Progress = { committed: Changed } | { partner: PartnerConfirmation };

export const AgentOutcome = z.object({
  agent_id: text,
  outcome: z.enum(['changed', 'unchanged', 'failed']).describe('Unchanged: it was as asked already.'),
  code: text.optional().describe('With failed: the error that this agent alone would have had.'),
  detail: text.optional(),
});
export type AgentOutcome = z.infer<typeof AgentOutcome>;

export const AgentOutcomes = z.object({ outcomes: z.array(AgentOutcome) });
