import { z } from 'zod';
import { anyRequired, BOUNDS, bounded } from '../api/bounds.js';
import { Count, Handle, parsedBy, SecretName, Text } from '../api/fields.js';
import { RegistryError } from '../errors.js';
import { LIMITS } from '../limits.js';
import { isLoopback, parseUrl } from '../names/names.js';
import { PeopleSettings } from '../people/requests.js';
import { Rule, Setting } from './rules.js';

/** Whoever can alter an issuer's keys on their way can be anyone. The text is kept, since `iss` must equal it. */
export function parseSecureUrl(text: string): string {
  const { protocol, hostname } = parseUrl(text);
  if (/\s/.test(text)) throw new RegistryError('invalid_request', 'Remove the spaces from the URL.');
  if (protocol === 'https:' || isLoopback(hostname)) return text;
  throw new RegistryError('invalid_request', 'Use https://. Plain HTTP is for loopback only.');
}

const SecureUrl = parsedBy(bounded(Text, BOUNDS.url), parseSecureUrl);

const SECRET_MEMBERS: readonly string[] = ['d', 'k', 'p', 'q', 'dp', 'dq', 'qi', 'priv'];

const PublicKeyObject = z
  .looseObject({ kty: z.string() })
  .refine((key) => !SECRET_MEMBERS.some((name) => name in key), 'Give public keys only');

export const KeySet = z.object({ keys: z.array(PublicKeyObject).max(LIMITS.issuerKeys).min(1) });
/**
 * It may be empty, and a key that cannot be used is passed over (RFC 7517, section 5). Taking either for an outage
 * would keep withdrawn keys in use.
 */
export const PublishedKeySet = z.object({
  keys: z
    .array(z.unknown())
    .max(LIMITS.issuerKeys)
    .transform((keys) => keys.flatMap((key) => PublicKeyObject.safeParse(key).data ?? [])),
});
export type KeySet = z.output<typeof KeySet>;

const audience = Setting.describe('Only JWTs with this in "aud", or in the audience_claim, are taken.');
const rules = z.array(Rule).max(LIMITS.issuerRules).describe('The first that matches gives the role.');
const optional = {
  audience_claim: Setting.nullish().describe(
    'The claim that holds the audience, such as "client_id". Default "aud".',
  ),
  client_id: Setting.nullish().describe('Of the client with which people sign in.'),
  client_secret_file: SecretName.nullish().describe(
    "The name of a file in the node's folder of secrets, if that client has a secret.",
  ),
  scope: Setting.nullish().describe('What they ask for. Default "openid profile email".'),
  jwks_url: SecureUrl.nullish().describe('Where its keys are, in place of discovery.'),
  jwks: KeySet.nullish().describe('The keys themselves, for an issuer that this node cannot reach.'),
  people: PeopleSettings.nullish().describe(
    'Makes its subjects the people of this organisation. One issuer may have it.',
  ),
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
  'audience_claim',
  'client_id',
  'client_secret_file',
  'scope',
  'jwks_url',
  'jwks',
  'people',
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

const IssuedToken = z.string().min(1).max(LIMITS.issuerJwtLength);

export const SignInGrant = z.discriminatedUnion('grant_type', [
  z.strictObject({
    grant_type: z.literal('authorization_code'),
    code: IssuedToken,
    redirect_uri: Text.describe("The console's, or that of `login`."),
    code_verifier: z.string().regex(/^[\w.~-]{43,128}$/, 'Give the PKCE verifier (RFC 7636)'),
  }),
  z.strictObject({ grant_type: z.literal('refresh_token'), refresh_token: IssuedToken }),
]);
export type SignInGrant = z.output<typeof SignInGrant>;

export const SignInRevocation = z.strictObject({ refresh_token: IssuedToken });
