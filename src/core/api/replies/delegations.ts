import { z } from 'zod';
import { DelegationStatus } from '../../delegation/requests.js';
import { Count } from '../fields.js';
import { confirmation, next_cursor, object, text, texts, time } from './common.js';

export const Scope = z.object({ actions: texts, resources: texts, constraints: texts, data_access: texts });

export const Party = z.object({ type: z.enum(['agent', 'owner']), id: text, org: text });

export const Delegation = z.object({
  token_id: text,
  token: text.describe('It works only for its subject.'),
  status: DelegationStatus,
  issuer_id: text,
  issuer_type: Party.shape.type,
  issuer_org: text,
  subject_id: text,
  scope: Scope.describe('As it was at issue. Verifying gives what is left of it now.'),
  task: object.nullable(),
  skill: text.optional().describe('What the task asks of the subject, if it says.'),
  parent_token_id: text.nullable(),
  chain_depth: Count,
  reassigned_from: text.nullable(),
  replaced_by: text.nullable(),
  reason: text.nullable(),
  void_reason: text.optional().describe('With check=true: why it can never work again, although it is open.'),
  issued_at: time,
  expires_at: time,
  updated_at: time,
});
export type Delegation = z.infer<typeof Delegation>;

export const RevokedDelegation = Delegation.extend(confirmation);

export const DelegationPage = z.object({ delegations: z.array(Delegation), next_cursor });

export const DelegationVerdict = z.object({
  valid: z.boolean(),
  reason: text.nullable().describe('A stable code, or null when the token is valid.'),
  detail: text.optional(),
  token_id: text.nullable(),
  subject_id: text.nullable(),
  root: Party.nullable().describe('Who started the chain.'),
  subjects: texts.optional().describe("The full ID of each hop's subject, from the root's on."),
  effective_scope: Scope.nullable(),
  chain_depth: Count.nullable(),
  expires_at: time.nullable(),
});
export type DelegationVerdict = z.infer<typeof DelegationVerdict>;
