import { z } from 'zod';
import { anyRequired, BOUNDS, bounded } from '../api/bounds.js';
import {
  AgentName,
  Capabilities,
  Handle,
  Label,
  nonEmpty,
  Org,
  parsedBy,
  Text,
  Time,
} from '../api/fields.js';
import { listing, paging } from '../api/query-fields.js';
import { ReadRevision } from '../api/repeats.js';
import { RegistryError } from '../errors.js';
import { RuleClaims, Setting } from '../issuers/rules.js';
import { DAY, LIMITS, SECOND } from '../limits.js';
import { parseDuration } from '../time/format.js';
import { parseRedirectPattern } from './redirects.js';

function parseRecheck(given: string | number): number {
  const ms = typeof given === 'number' ? given * SECOND : parseDuration(given);
  if (ms >= SECOND && ms <= LIMITS.recheckMaxMs) return Math.floor(ms / SECOND);
  throw new RegistryError('invalid_request', `Give from 1s to ${LIMITS.recheckMaxMs / DAY}d.`);
}

const Recheck = z.union([
  z.string().min(1).max(64),
  bounded(z.int(), { minimum: 1, maximum: LIMITS.recheckMaxMs / SECOND }),
]);

export const PeopleSettings = z.strictObject({
  name: Setting.default('email').describe('The claim that names her.'),
  groups: Setting.default('groups').describe('The claim that lists her groups.'),
  recheck: parsedBy(Recheck, parseRecheck)
    .prefault(LIMITS.recheckDefaultMs / SECOND)
    .describe('For how long her groups hold after a JWT: seconds, or text such as "24h".'),
  claims: RuleClaims.optional().describe("Only a JWT that matches these, as in a rule, is a person's."),
});
export type PeopleSettings = z.output<typeof PeopleSettings>;

export const PersonQuery = z.strictObject({
  q: Text.max(LIMITS.nameLength).optional().describe('A part of her name.'),
  group: Label.optional(),
  status: z.enum(['active', 'lapsed', 'suspended', 'erased']).optional(),
  ...paging,
});

export const PersonChange = z.strictObject({ reason: Text.optional() });

const redirect_uris = z
  .array(parsedBy(bounded(Text.min(1), BOUNDS.redirect), parseRedirectPattern))
  .max(LIMITS.appRedirects)
  .transform((uris) => [...new Set(uris)])
  .describe(
    "A loopback address matches on any port, and its path may end in *. With none, those of the client's metadata document.",
  );

const client_id = Text.regex(/^[\x21-\x7e]+$/, 'Use plain ASCII, with no spaces').describe(
  'What it calls itself, which may be the address of a metadata document. Default: its ID.',
);

export const NewApp = z.strictObject({
  id: Handle,
  redirect_uris: redirect_uris.optional(),
  client_id: client_id.optional(),
  reason: Text.optional(),
});
export type NewApp = z.output<typeof NewApp>;

export const AppUpdate = bounded(
  NewApp.omit({ id: true }).extend({ revision: ReadRevision }),
  anyRequired('redirect_uris', 'client_id'),
);

export const NewConsent = z.strictObject({
  to: AgentName.describe('An agent of her own organisation.'),
  capabilities: nonEmpty(Capabilities, 'Name at least one capability'),
  at: Org.optional().describe('The one organisation at which it works. Default: her own.'),
  until: Time.optional().describe('At most 30 days from now, which is the default.'),
});

export const ConsentQuery = z.strictObject({
  person: Text.min(1).optional().describe('Her name or her ID.'),
  to: bounded(Text, BOUNDS.callerName).optional().describe("An agent's ID, or app:ID."),
  status: z.enum(['open', 'all']).optional().describe('Default open: active or lapsed.'),
  ...listing,
});

export const AuthorizationRequest = z.strictObject({
  query: z
    .string()
    .max(LIMITS.authorizationQueryLength)
    .describe('The query that the app sent to /oauth/authorize.'),
});

export const AuthorizationAnswer = AuthorizationRequest.extend({
  allow: z.boolean(),
  shown: z
    .strictObject({ service: z.strictObject({ name: Text, url: Text }), capabilities: Capabilities })
    .optional()
    .describe('From the preview that she saw. If the request now comes to anything else, it is not allowed.'),
});
export type AuthorizationAnswer = z.output<typeof AuthorizationAnswer>;
