import { z } from 'zod';
import { ConsentStatus } from '../../people/standing.js';
import { Count } from '../fields.js';
import { Right } from './access.js';
import { confirmation, next_cursor, text, texts, time } from './common.js';

export const Person = z.object({
  id: text,
  name: text.nullable().describe('Null once she is erased.'),
  groups: texts,
  omits_groups: z.boolean().describe('The issuer left her groups out of her JWT, as there were too many.'),
  status: z.enum(['active', 'lapsed', 'suspended', 'erased']),
  signed_in_at: time.nullable().describe('When her newest JWT was issued.'),
  until: time.nullable().describe('Her consents give nothing after this, until she signs in again.'),
  suspended_at: time.nullable(),
  consents: Count.describe('How many have not ended.'),
  created_at: time,
});
export type Person = z.infer<typeof Person>;

export const ChangedPerson = Person.extend(confirmation);
export const PersonPage = z.object({ people: z.array(Person), next_cursor });

export const App = z.object({
  id: text,
  client_id: text,
  redirect_uris: texts,
  revision: Count.describe('It differs once the settings do. It has no order.'),
  created_at: time,
  updated_at: time,
  removed_at: time.nullable(),
});
export type App = z.infer<typeof App>;

export const RemovedApp = App.extend(confirmation);
export const AppPage = z.object({ apps: z.array(App), next_cursor });

export const Consent = z.object({
  consent_id: text,
  person: text.describe('Her ID.'),
  person_name: text.nullable(),
  to: text.describe("An agent's ID, or app:ID."),
  at: text,
  capabilities: texts,
  service: z.object({ name: text, url: text }).nullable().describe("An app's consent works only there."),
  status: ConsentStatus,
  created_at: time,
  until: time,
  ended_at: time.nullable(),
});
export type Consent = z.infer<typeof Consent>;

export const GivenConsent = Consent.extend({ token: text.describe('For the agent. It is shown only now.') });
export type GivenConsent = z.infer<typeof GivenConsent>;
export const RevokedConsent = Consent.extend(confirmation);
export const ConsentPage = z.object({ consents: z.array(Consent), next_cursor });

export const AuthorizationPreview = z.object({
  app: z.object({ id: text, client_id: text }),
  redirect: z.object({
    host: text.describe('Where her browser is sent. For an app with a scheme of its own, that scheme too.'),
    kind: z
      .enum(['web', 'loopback', 'scheme'])
      .describe('Any program on her machine can claim the last two.'),
  }),
  service: z.object({ name: text, url: text }),
  capabilities: texts.describe('What the consent would hold.'),
  rights: z.array(Right).describe('What the app could then do for her now.'),
  until: time,
});
export type AuthorizationPreview = z.infer<typeof AuthorizationPreview>;

export const AuthorizationRedirect = z.object({ redirect_to: text.describe('Where her browser goes next.') });
