import { z } from 'zod';
import { anyRequired, bounded } from '../api/bounds.js';
import { AgentName, Capability, Label, Signature, Text, Time } from '../api/fields.js';
import { LIMITS, MINUTE } from '../limits.js';
import { RequestedScope } from './scope.js';

/** It names the organisation whose node issued it, and has the last word on it. */
export const TokenId = z
  .string()
  .regex(/^dlg_[0-9a-f]{32}@[a-z0-9.-]{1,253}$/, 'Use a token_id such as dlg_…@acme.example');
export const Token = z.string().max(LIMITS.delegationBytes);

export const STATUSES = [
  'pending',
  'accepted',
  'completed',
  'rejected',
  'revoked',
  'expired',
  'reassigned',
  'returned',
] as const;
export const DelegationStatus = z.enum(STATUSES);
export type DelegationStatus = z.output<typeof DelegationStatus>;

const proofs = {
  timestamp: Time,
  signature: Signature.optional(),
  owner_signature: Signature.optional(),
} as const;

const IssueFields = z.strictObject({
  issuer_id: z
    .string()
    .max(2 * LIMITS.nameLength)
    .describe("An agent of this organisation, or for a chain's root, an owner."),
  subject_id: AgentName,
  scope: RequestedScope.optional().describe('What is lent. Only a task with a skill may lend nothing.'),
  skill: Capability.optional().describe(
    'What the task asks of the subject, which must hold it. It is not lent.',
  ),
  ttl_minutes: z
    .number()
    .positive()
    .max(LIMITS.delegationLifeMs / MINUTE)
    .optional()
    .describe("Default 60, and never past the parent's end."),
  parent_token_id: TokenId.nullish(),
  task: z
    .looseObject({ reassign: z.boolean().optional() })
    .nullish()
    .describe('The work to do. It is part of the token.'),
  nonce: Label.optional().describe('Tells apart two requests that are otherwise the same.'),
  ...proofs,
});

export const Issue = bounded(IssueFields, {
  ...anyRequired('scope', 'skill'),
  dependentSchemas: { skill: { required: ['task'], properties: { task: { type: 'object' } } } },
})
  .refine(({ scope, skill }) => scope !== undefined || skill !== undefined, {
    path: ['scope'],
    error: 'Say what is lent, or give a "task" and the "skill" that it asks for',
  })
  .refine(({ task, skill }) => skill === undefined || Boolean(task), {
    path: ['skill'],
    error: 'A skill needs a "task"',
  });
export type Issue = z.output<typeof Issue>;

export const Act = z.strictObject({
  token_id: TokenId,
  signed_by: z
    .string()
    .max(2 * LIMITS.nameLength)
    .optional()
    .describe('Only an admin who revokes may leave it out.'),
  reason: Text.optional(),
  ...proofs,
  timestamp: Time.optional(),
});
export type Act = z.output<typeof Act>;

export const VERBS = {
  accept: 'accepted',
  reject: 'rejected',
  complete: 'completed',
  revoke: 'revoked',
} as const;
export type Verb = keyof typeof VERBS;
export const DELEGATION_ACTIONS = [
  'delegation.issue',
  'delegation.accept',
  'delegation.reject',
  'delegation.complete',
  'delegation.revoke',
] as const;
export type DelegationAction = (typeof DELEGATION_ACTIONS)[number];

export const Verify = z.strictObject({
  token: Token,
  action: Capability.optional(),
  resource: Text.optional(),
  subject_id: AgentName.optional().describe(
    'The agent that showed the token. If given, it must be the subject.',
  ),
});
