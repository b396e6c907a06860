/** What her node says of a consent, to its own doors and to the partner at which the consent works. */
import { z } from 'zod';
import { Capability, Fingerprint, Org, ServiceName, Text } from '../api/fields.js';
import { LIMITS } from '../limits.js';
import { ConsentId, PersonId } from './names.js';

/** `lapsed` passes once she signs in again. The others after `active` are for good. */
export const ConsentStatus = z.enum(['active', 'lapsed', 'revoked', 'expired', 'app_removed']);
export type ConsentStatus = z.output<typeof ConsentStatus>;

const Name = z.string().min(1).max(LIMITS.nameLength);

export const ActingPerson = z.object({
  id: PersonId,
  name: Name,
  groups: z.array(Name).max(LIMITS.personGroups),
});
export type ActingPerson = z.output<typeof ActingPerson>;

export const ConsentTerms = z.object({
  consent_id: ConsentId,
  person: ActingPerson,
  to: Text.describe("An agent's full ID, or app:ID."),
  at: Org,
  capabilities: z.array(Capability).max(LIMITS.listItems),
  service: z
    .object({ name: ServiceName, url: Text })
    .nullable()
    .describe("An app's consent works only there."),
  token_digest: Fingerprint,
  until: z.iso
    .datetime()
    .describe('The earlier of its own end, and the time by which she must sign in again.'),
});
export type ConsentTerms = z.output<typeof ConsentTerms>;

/** What her node says of a consent at one moment. Only an active one has terms. */
export const ConsentStanding = z.object({ status: ConsentStatus, terms: ConsentTerms.nullable() });
export type ConsentStanding = z.output<typeof ConsentStanding>;
