import { z } from 'zod';
import { TokenRole } from '../../issuers/rules.js';
import { Count, OwnerType } from '../fields.js';
import { next_cursor, text, texts, time } from './common.js';

export const AttestationKey = z.object({
  fingerprint: text,
  name: text,
  public_area: text,
  enrolled_at: time,
  retired_at: time.nullable(),
});
export type AttestationKey = z.infer<typeof AttestationKey>;

export const AttestationKeyPage = z.object({ attestation_keys: z.array(AttestationKey), next_cursor });

export const Owner = z.object({
  id: text,
  type: OwnerType,
  public_key: text.nullable().describe('Null for an owner that acts only through an issuer.'),
  key_fingerprint: text.nullable(),
  capabilities: texts,
  disabled: z.boolean(),
  revision: Count.describe('It differs once the key, the ceiling or `disabled` does. It has no order.'),
  created_at: time,
  updated_at: time,
});
export type Owner = z.infer<typeof Owner>;

export const OwnerPage = z.object({ owners: z.array(Owner), next_cursor });

export const Token = z.object({
  name: text,
  role: TokenRole,
  service: text.optional(),
  created_at: time,
  expires_at: time.optional(),
  revoked_at: time.nullable(),
});
export type Token = z.infer<typeof Token>;

export const NewToken = Token.extend({ token: text.describe('Shown only now.') });

export const TokenPage = z.object({ tokens: z.array(Token), next_cursor });

export const Webhook = z.object({
  id: text,
  url: text,
  events: texts,
  headers_file: text.optional(),
  created_at: time,
  removed_at: time.nullable(),
  public_keys: texts.describe('The keys that sign deliveries now, as whpk_<base64>.'),
  next_seq: Count.describe('The first log entry that has not been dealt with.'),
  last_error: text.nullable(),
  retry_at: time
    .nullable()
    .describe(
      "The end of the last pause that the receiver's Retry-After asked for, until a delivery succeeds.",
    ),
  disabled_at: time.nullable().describe('When the receiver answered 410. Nothing is sent after that.'),
});
export type Webhook = z.infer<typeof Webhook>;

export const WebhookPage = z.object({ webhooks: z.array(Webhook), next_cursor });
