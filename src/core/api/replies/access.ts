import { z } from 'zod';
import { Count, Status } from '../fields.js';
import { AgentView } from './agents.js';
import { confirmation, next_cursor, text, texts, time } from './common.js';
import { DelegationVerdict, Party, Scope } from './delegations.js';

export const CallLimit = z.object({ calls: Count, per: text, each: z.boolean() });

export const LimitUse = z.object({
  calls: Count.describe('How many were let through in the present window.'),
  callers: Count.optional().describe('Under a limit for each: by how many callers.'),
  resets_at: time,
  restored: z
    .literal(true)
    .optional()
    .describe('The node was restored in this window, so it counts as used up.'),
});
export type LimitUse = z.infer<typeof LimitUse>;

export const Grant = z.object({
  grant_id: text,
  name: text.optional(),
  to: text,
  fingerprint: text.nullable().describe("The partner's, to which it is tied."),
  capabilities: texts,
  holding: text.nullable(),
  acting_for: text.optional().describe('It holds only in calls for these people.'),
  limit: CallLimit.optional(),
  limit_use: LimitUse.optional().describe('With a limit, while it is in force.'),
  approvers: texts.optional().describe('One of these must approve each call.'),
  when: text.nullable(),
  until: time.nullable(),
  reason: text.nullable(),
  status: z.enum(['active', 'expired', 'removed', 'peer_removed']),
  replaced_by: text.optional().describe('The grant that took its name, and so ended it.'),
  granted_by: text,
  created_at: time,
  last_used_at: time.nullable().optional().describe('When it last allowed a recorded call.'),
});
export type Grant = z.infer<typeof Grant>;

export const RemovedGrant = Grant.extend(confirmation);

export const GrantPage = z.object({ grants: z.array(Grant), next_cursor });

export const Right = z.object({
  capability: text,
  source: z.enum(['capability', 'grant', 'claim', 'delegation']),
  grant_id: text.optional(),
  when: text.optional().describe('It holds only for calls that meet this CEL condition.'),
  limit: CallLimit.optional().describe('It holds only for so many calls.'),
  approvers: texts.optional().describe('It holds only for calls that one of these approves.'),
  grant_name: text.optional().describe('With a limit or approvers, if its grant has a name.'),
  until: time.optional(),
});
export type Right = z.infer<typeof Right>;

export const RightsVerdict = z.object({
  capability: text,
  answer: z.enum(['yes', 'no', 'conditional']),
  reasons: texts,
});
export type RightsVerdict = z.infer<typeof RightsVerdict>;

export const Rights = z.object({
  agent_id: text,
  status: Status,
  can_act: z.boolean(),
  rights: z.array(Right.extend({ limit_use: LimitUse.optional() })),
  person: z
    .object({ name: text, status: text })
    .optional()
    .describe("With ?person=. The status of a partner's person is unknown."),
  verdict: RightsVerdict.optional().describe('With ?capability=.'),
});
export type Rights = z.infer<typeof Rights>;

const CallingPerson = z.object({ id: text, name: text, org: text, groups: texts });

export const Caller = z.object({
  agent_id: text,
  id: text.describe('The full ID, for a local agent too.'),
  org: text,
  owner: text,
  capabilities: texts.describe(
    'Its rights here that have no condition, or with a delegation, the actions that it allows.',
  ),
  person: CallingPerson.optional().describe('For whom it acts.'),
  delegation: z.object({ token_id: text, root: Party, scope: Scope }).nullable(),
});
export type Caller = z.infer<typeof Caller>;

export const ValidConsent = z.object({
  valid: z.literal(true),
  person: CallingPerson,
  capabilities: texts,
  service_url: text.nullable().describe("An app's consent works only there."),
  until: time.describe('When it ends or lapses. A sign-in may put that off.'),
});
export type ValidConsent = z.infer<typeof ValidConsent>;

export const ConsentVerdict = z.union([
  ValidConsent,
  z.object({ valid: z.literal(false), why: text, detail: text }),
]);
export type ConsentVerdict = z.infer<typeof ConsentVerdict>;

export const CallerFacts = z.object({
  agent: AgentView.describe(
    'Its capabilities are its rights here that have no condition. An app has no keys and no owner.',
  ),
  delegation: DelegationVerdict.nullable(),
  consent: ConsentVerdict.optional().describe('If one was named.'),
  rights: z.array(Right).optional().describe('If they were asked for.'),
  needs_right: z
    .boolean()
    .optional()
    .describe('With rights: refuse it without one, even where no capability is named.'),
  token_kids: texts.optional().describe("With rights: the node's signing keys whose access tokens count."),
  retired_kids: texts
    .optional()
    .describe('With rights: the keys whose tokens let no new call in, and end no open one.'),
  depends: z
    .array(z.object({ org: text, key: text, cursor: Count }))
    .describe('It holds until the gateway feed names one of these keys, and only under their leases.'),
  as_of: time
    .optional()
    .describe("The node's time, by which the ends of its rights, keys, delegation and consent are meant."),
  valid_for_ms: Count.describe('And for no longer than this. With 0, use it once.'),
  lease_ms: Count.describe('Where no feed covers it, use it only within this long of asking.'),
  apart_from_rights: z
    .object({ valid_for_ms: Count, lease_ms: Count })
    .optional()
    .describe('Where a right has an end: those two, for a gateway that itself drops each right at its end.'),
});
export type CallerFacts = z.infer<typeof CallerFacts>;

export const ManyCallerFacts = z.object({
  answers: z
    .array(
      z.union([
        z.object({ facts: CallerFacts, rights: z.array(Count).describe('Indexes into the list of rights.') }),
        z.object({ code: text, detail: text }),
      ]),
    )
    .describe('In the order asked. If the reply is full, the last callers have none: ask again.'),
  rights: z.array(Right),
});
export type ManyCallerFacts = z.infer<typeof ManyCallerFacts>;

export const GatewayFeed = z.object({
  batches: z
    .boolean()
    .optional()
    .describe('This node takes /v1/gateway/facts/batch, and a poll that is behind.'),
  people: z.boolean().optional().describe('This node names changes to people, apps and consents.'),
  streams: z.record(
    text,
    z.object({
      cursor: Count,
      changed: texts.nullable().describe('Null: forget everything.'),
      lease_ms: Count,
    }),
  ),
});
export type GatewayFeed = z.infer<typeof GatewayFeed>;

export const TokenIssuer = z.object({
  issuer: text,
  keys: z
    .array(z.looseObject({ kid: text, alg: text, kty: text }))
    .describe('The JWKs that sign access tokens.'),
});
export type TokenIssuer = z.infer<typeof TokenIssuer>;

export const Service = z.object({
  name: text,
  url: text,
  protocol: text,
  capabilities: texts,
  agent_id: text.nullable().describe('The agent that the service is.'),
  guards: Count.describe('How many of its guards are alive.'),
  alive: z.boolean(),
  last_seen: time,
  last_used_at: time.nullable().describe('When it last let a recorded call through.'),
});
export type Service = z.infer<typeof Service>;

export const ServiceList = z.object({ services: z.array(Service) });

export const SealingKey = z.object({ sealing_key: text.describe('32 bytes, in base64url. It is a secret.') });

export const PartnerIssuers = z.object({ issuers: z.array(z.object({ org: text, url: text })) });

export const Activity = z.object({
  agent_id: text,
  activity: z
    .array(
      z.object({
        capability: text,
        verdict: z.enum(['allowed', 'refused', 'cut']),
        count: Count,
        last_at: time,
      }),
    )
    .describe("At this organisation's doors only, newest first."),
});
export type Activity = z.infer<typeof Activity>;

export const ActivityTaken = z.object({
  taken: Count.describe('The counts about agents that this node knows.'),
});
