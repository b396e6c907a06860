import { z } from 'zod';
import { SignedIdentity } from '../../federation/identity.js';
import { CallerRole } from '../../issuers/rules.js';
import { Count } from '../fields.js';
import { text, texts, time } from './common.js';

export const Anchor = SignedIdentity.extend({
  org: text,
  url: text,
  fingerprint: text,
  protocol_versions: z.array(z.int()),
  server_time: time,
});
export type Anchor = z.infer<typeof Anchor>;

export const Jwks = z.object({
  keys: z.array(z.object({ kty: text, crv: text, x: text, kid: text, alg: text, use: text })),
});

export const NodeKeys = z.object({
  org: text,
  fingerprint: text,
  seq: Count,
  roots: texts.describe('Their fingerprints, oldest first.'),
  keys: z.array(z.object({ kid: text, key: text, status: z.enum(['active', 'superseded', 'compromised']) })),
});
export type NodeKeys = z.infer<typeof NodeKeys>;

export const Whoami = z.object({
  org: text,
  name: text.nullable().describe('Null without a credential.'),
  role: CallerRole.nullable().describe('Null if the caller may not even read.'),
  owner: text.optional().describe('For an owner or a registrar.'),
  agents: texts.optional().describe('The IDs that a registrar may register.'),
  display_name: text.optional().describe('What the issuer calls the person.'),
  person: z
    .object({ id: text, name: text.nullable(), groups: texts, until: time.nullable() })
    .optional()
    .describe('If the JWT is of the issuer that has people. She may have no role.'),
  why_no_person: text.optional().describe('Why such a JWT gives a role and no person.'),
  expires_at: time.optional(),
  server_time: time,
});

export const Summary = z.object({
  agents: z.object({ active: Count, rotating: Count, suspended: Count, revoked: Count }),
  stale: Count,
  pending_approvals: Count,
});

export const Health = z.object({ status: z.literal('ok') });
