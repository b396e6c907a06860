import { z } from 'zod';
import { CallerRole } from '../../issuers/rules.js';
import { Count } from '../fields.js';
import { next_cursor, text, texts, time } from './common.js';

export const Issuer = z.object({
  id: text,
  url: text,
  audience: text,
  audience_claim: text.nullable(),
  client_id: text.nullable(),
  client_secret_file: text.nullable(),
  scope: text.nullable(),
  jwks_url: text.nullable(),
  jwks: z.object({ keys: z.array(z.record(text, z.unknown())) }).nullable(),
  rules: z.array(
    z.object({
      claims: z.record(text, text),
      role: CallerRole,
      owner: text.optional(),
      agents: texts.optional(),
    }),
  ),
  people: z
    .object({
      name: text,
      groups: text,
      recheck: Count.describe('Seconds.'),
      claims: z.record(text, text).optional(),
    })
    .nullable(),
  revision: Count,
  created_at: time,
  updated_at: time,
  removed_at: time.nullable(),
  problem: text.nullable().describe('Why the last attempt to fetch its keys failed.'),
});
export type Issuer = z.infer<typeof Issuer>;

export const IssuerPage = z.object({ issuers: z.array(Issuer), next_cursor });

export const IssuerVerdict = z.object({
  accepted: z.boolean(),
  issuer: text.nullable(),
  subject: text.nullable(),
  name: text.nullable(),
  rule: Count.nullable().describe('The first that matches, counting from 1.'),
  role: CallerRole.nullable(),
  person: z
    .object({ name: text, groups: texts })
    .nullable()
    .describe('Who she would be, if the issuer has people.'),
  why_no_person: text.nullable(),
  problem: text.nullable(),
  rules: z.array(z.object({ rule: Count, role: CallerRole, mismatch: text.nullable() })),
});
export type IssuerVerdict = z.infer<typeof IssuerVerdict>;

export const SignInMetadata = z.object({
  issuer: text,
  authorization_endpoint: text,
  token_endpoint: text,
  revocation_endpoint: text.optional(),
  end_session_endpoint: text.optional(),
  authorization_response_iss_parameter_supported: z.boolean().optional(),
});
export type SignInMetadata = z.infer<typeof SignInMetadata>;

export const SignIn = z.object({
  id: text,
  url: text,
  client_id: text,
  audience: text,
  audience_claim: text.optional(),
  through_node: z
    .literal(true)
    .optional()
    .describe('The client has a secret, so the node exchanges codes and tokens.'),
  people: z.literal(true).optional().describe('Its subjects are people here, with or without a role.'),
  scope: text,
  metadata: SignInMetadata.nullable().describe("From the issuer's discovery document."),
  problem: text.nullable().describe('Why there is no metadata.'),
});
export type SignIn = z.infer<typeof SignIn>;

export const SignIns = z.object({ issuers: z.array(SignIn) });

export const SignInTokens = z.object({
  access_token: text,
  token_type: text,
  id_token: text.optional(),
  refresh_token: text.optional(),
  expires_in: z.coerce.number().optional(),
});
export type SignInTokens = z.infer<typeof SignInTokens>;

export const SignInRevoked = z.object({
  revoked: z.boolean().describe('False if the issuer has no revocation endpoint.'),
});
