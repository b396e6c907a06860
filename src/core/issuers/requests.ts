import { z } from 'zod';
import { anyRequired, BOUNDS, bounded } from '../api/bounds.js';
import { Count, Handle, Label, parsedBy, Text } from '../api/fields.js';
import { RegistryError } from '../errors.js';
import { LIMITS } from '../limits.js';
import { isLoopback, parseUrl } from '../names/names.js';
import { Rule } from './rules.js';

/** Whoever can alter an issuer's keys on their way can be anyone. The text is kept, since `iss` must equal it. */
export function parseSecureUrl(text: string): string {
  const { protocol, hostname } = parseUrl(text);
  if (/\s/.test(text)) throw new RegistryError('invalid_request', 'Remove the spaces from the URL.');
  if (protocol === 'https:' || isLoopback(hostname)) return text;
  throw new RegistryError('invalid_request', 'Use https://. Plain HTTP is for loopback only.');
}

const SecureUrl = parsedBy(bounded(Text, BOUNDS.url), parseSecureUrl);

const SECRET_MEMBERS: readonly string[] = ['d', 'k', 'p', 'q', 'dp', 'dq', 'qi', 'priv'];

const publicKeys = z
  .array(
    z
      .looseObject({ kty: z.string() })
      .refine((key) => !SECRET_MEMBERS.some((name) => name in key), 'Give public keys only'),
  )
  .max(LIMITS.issuerKeys);

export const KeySet = z.object({ keys: publicKeys.min(1) });
/** It may be empty. Taking that for an outage would keep the withdrawn keys in use. */
export const PublishedKeySet = z.object({ keys: publicKeys });
export type KeySet = z.output<typeof KeySet>;

const audience = Label.describe('Only JWTs with this in "aud" are taken.');
const rules = z.array(Rule).max(LIMITS.issuerRules).describe('The first that matches gives the role.');
const optional = {
  client_id: Label.nullish().describe('Of a public client, with which people sign in.'),
  scope: Label.nullish().describe('What they ask for. Default "openid profile email".'),
  jwks_url: SecureUrl.nullish().describe('Where its keys are, in place of discovery.'),
  jwks: KeySet.nullish().describe('The keys themselves, for an issuer that this node cannot reach.'),
  reason: Text.optional(),
} as const;

export const NewIssuer = z.strictObject({
  id: Handle,
  url: SecureUrl.describe('Exactly as in the "iss" of its JWTs.'),
  audience,
  rules,
  ...optional,
  check: z
    .boolean()
    .optional()
    .describe('Refuse unless the issuer can be read now, since the ID stands for the URL for ever.'),
});

export const ISSUER_SETTINGS: readonly string[] = [
  'rules',
  'audience',
  'client_id',
  'scope',
  'jwks_url',
  'jwks',
];

const IssuerChanges = z.strictObject({ audience: audience.optional(), rules: rules.optional(), ...optional });
export type IssuerChanges = z.output<typeof IssuerChanges>;

export const IssuerUpdate = bounded(
  IssuerChanges.extend({
    revision: Count.optional().describe('The change is refused unless the issuer is still at this revision.'),
  }),
  anyRequired(...ISSUER_SETTINGS),
);

export const IssuerTest = z.strictObject({
  jwt: z.string().max(LIMITS.issuerJwtLength),
  changes: IssuerChanges.optional().describe("Test as if the JWT's issuer had these changes. None is saved."),
});
