/** The bodies of the requests that an agent or an owner can sign. */
import { z } from 'zod';
import {
  AgentName,
  Capabilities,
  Fingerprint,
  Key,
  Label,
  Metadata,
  OwnerType,
  Signature,
  setOf,
  Text,
  Time,
  UncheckedKey,
  Visibility,
} from '../api/fields.js';

const common = {
  reason: Text.optional(),
  initiated_by: Label.optional().describe('Who the caller says asked. The log keeps it as a claim.'),
  signature: Signature.optional(),
  owner_signature: Signature.optional(),
} as const;

const OwnerName = z.union(
  [Label, z.strictObject({ type: OwnerType.optional(), id: Label, proof: Signature.optional() })],
  { error: 'Give the owner as text, or as {type, id} with a type of user, team or service' },
);

const description = {
  tools: setOf(Label).optional(),
  models: setOf(Label).optional(),
  tags: setOf(Label).optional(),
  metadata: Metadata.optional(),
  visibility: Visibility.optional(),
} as const;

const newKey = {
  new_public_key: Key,
  signed_by_new_key: Signature.optional(),
  next_key_fingerprint: Fingerprint.optional(),
} as const;

const Decision = z.strictObject({
  ...common,
  approval_id: Label.optional().describe(
    'Required when an owner signs, so that the signature names the request.',
  ),
});

export const AGENT_REQUESTS = {
  register: z.strictObject({
    agent_id: AgentName,
    public_key: UncheckedKey,
    capabilities: Capabilities.optional(),
    owner: OwnerName,
    ...description,
    next_key_fingerprint: Fingerprint.optional().describe('Commits the agent to its next key.'),
    ...common,
  }),
  capabilities: z.strictObject({ capabilities: Capabilities, ...common }),
  update: z.strictObject({
    ...description,
    next_key_fingerprint: Fingerprint.nullable().optional(),
    ...common,
  }),
  transfer: z.strictObject({ owner: OwnerName, new_owner_signature: Signature.optional(), ...common }),
  'hardware.bind': z.strictObject({
    attestation_key: Fingerprint.describe('The fingerprint of an enrolled attestation key.'),
    public_area: Text.describe('The TPMT_PUBLIC or TPM2B_PUBLIC of the key to bind, in base64.'),
    attest: Text.describe('The TPMS_ATTEST from TPM2_Certify, in base64.'),
    attest_signature: Signature.describe('Its TPMT_SIGNATURE or DER signature, in base64.'),
    ...common,
  }),
  rotate: z.strictObject({
    ...newKey,
    signed_by_old_key: Signature.optional(),
    hardware_signature: Signature.optional().describe(
      'Required once a TPM key is bound: its TPMT_SIGNATURE or DER signature over the signing input, in base64.',
    ),
    ...common,
  }),
  'rotate.complete': z.strictObject({ signed_by_new_key: Signature.optional(), ...common }),
  recover: z.strictObject({ ...newKey, ...common }),
  suspend: z.strictObject({
    until: Time.optional(),
    on_expiry: z.enum(['unsuspend', 'revoke']).optional(),
    ...common,
  }),
  unsuspend: z.strictObject(common),
  revoke: z.strictObject({ reassign_pending: z.boolean().optional(), ...common }),
  'approval.approve': Decision,
  'approval.deny': Decision,
} as const;

export type AgentAction = keyof typeof AGENT_REQUESTS;
export type BodyOf<A extends AgentAction> = z.output<(typeof AGENT_REQUESTS)[A]>;

export function isAgentAction(action: string): action is AgentAction {
  return Object.hasOwn(AGENT_REQUESTS, action);
}

export const Heartbeat = z.strictObject({ timestamp: Time, signature: Signature.optional() });
