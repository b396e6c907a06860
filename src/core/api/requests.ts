/** Query strings, and the bodies that need no signature. The signed ones are in `agent/requests.ts`. */

import { z } from 'zod';
import { TERMS } from '../access/terms.js';
import { AGENT_REQUESTS, type AgentAction } from '../agent/requests.js';
import { StreamProof } from '../calls/report.js';
import { DELEGATION_ACTIONS, DelegationStatus, Token, TokenId } from '../delegation/requests.js';
import { parseWitness } from '../federation/witnesses.js';
import { TokenRole } from '../issuers/rules.js';
import { LIMITS } from '../limits.js';
import { parseOrgPattern, parseUrl } from '../names/names.js';
import { ConsentId } from '../people/names.js';
import { anyRequired, BOUNDS, bounded } from './bounds.js';
import { parseEventName } from './event-names.js';
import {
  AgentName,
  Capabilities,
  Capability,
  Fingerprint,
  Handle,
  Key,
  Label,
  NodeUrl,
  nonEmpty,
  Org,
  OwnerType,
  parsedBy,
  SecretName,
  ServiceName,
  Signature,
  Status,
  setOf,
  Text,
  Time,
} from './fields.js';
import { Flag, listing, paging, repeatable, whole } from './query-fields.js';
import { ReadRevision } from './repeats.js';

const JsonObject = z.record(z.string(), z.unknown());

export const Nothing = z.strictObject({});
export const Paging = z.strictObject(paging);

export const AgentQuery = z.strictObject({
  capability: repeatable(Capability).optional().describe('Repeat to require all.'),
  status: Status.optional(),
  owner: Label.optional(),
  tag: repeatable(Label).optional(),
  tool: repeatable(Label).optional(),
  model: repeatable(Label).optional(),
  stale: Flag.optional(),
  q: z.string().max(LIMITS.nameLength).optional().describe('Words, all of which must appear.'),
  org: z
    .union([z.literal('*'), Org], { error: "Use a partner's name, or *" })
    .optional()
    .describe('A partner, or * for everyone.'),
  ...paging,
});

export const SearchText = bounded(z.string(), { pattern: '\\S' })
  .trim()
  .min(1, 'Say what the agent should do')
  .max(LIMITS.textLength);

export const SearchQuery = AgentQuery.omit({ cursor: true }).extend({
  q: SearchText.describe('What the agent should do, in plain words.'),
  org: AgentQuery.shape.org.describe('One organisation, or * for everyone, which is the default.'),
  status: Status.optional().describe('By default, only agents that can act are found.'),
  limit: whole(1, LIMITS.searchMax)
    .optional()
    .describe(`Default ${LIMITS.searchDefault}, at most ${LIMITS.searchMax}.`),
});

export const EntryQuery = z.strictObject({ format: z.enum(['json', 'yaml']).optional() });

export const Lookups = z.strictObject({ agent_ids: z.array(AgentName).min(1).max(LIMITS.lookupsPerRequest) });

export const ConfirmQuery = z.strictObject({
  confirm: Flag.optional().describe(
    'Wait until every partner has applied the change, or its lease has run out.',
  ),
  receipt: Flag.optional().describe('False leaves the receipt out of a confirmed reply.'),
});

export const InterventionQuery = ConfirmQuery.extend({
  revision: whole(0)
    .optional()
    .describe(
      "The revision at which the request was signed. No change by the agent's own key can then void it.",
    ),
});

export const EditQuery = z.strictObject({
  if_revision: whole(1)
    .optional()
    .describe('The change is refused unless the agent is still at this revision.'),
});

export const Challenge = z.strictObject({
  action: z.enum([...(Object.keys(AGENT_REQUESTS) as AgentAction[]), 'heartbeat', ...DELEGATION_ACTIONS]),
  agent_id: AgentName,
  body: JsonObject.optional(),
});

export const Verification = z.strictObject({
  agent_id: AgentName,
  message: z
    .union([JsonObject, z.string()], {
      error: 'Give the message as an object, or as the exact text that was signed',
    })
    .describe(
      '{agent_id, timestamp, payload}. An object is checked in its RFC 8785 form, a string as it is.',
    ),
  signature: Signature,
});

export const ApprovalQuery = z.strictObject({
  status: z
    .enum(['pending', 'approved', 'denied', 'superseded', 'all'])
    .optional()
    .describe('Default pending.'),
  agent_id: AgentName.optional(),
  owner: Label.optional().describe("Only the requests of this owner's agents."),
  ...listing,
});

export const ChainCheckQuery = z.strictObject({
  check: Flag.optional().describe('Say in void_reason why an open delegation can never work again.'),
});

export const DelegationQuery = ChainCheckQuery.extend({
  subject_id: AgentName.optional(),
  issuer_id: z
    .string()
    .max(2 * LIMITS.nameLength)
    .optional(),
  status: DelegationStatus.optional(),
  ...listing,
});

export const GatewayQuery = z.strictObject({
  audience: Text.min(1).describe("The service's name, which the agent's JWT must have in aud."),
  service: ServiceName.optional().describe(
    "For the record. By default the proxy's token's service, or `audience`.",
  ),
  capability: Capability.optional(),
  resource: Text.optional(),
  method: Label.optional().describe("The call's method, for conditions."),
  path: Text.optional().describe("The call's path, for conditions."),
  forwarded: Flag.optional().describe(
    'The proxy sets X-Forwarded-Method and X-Forwarded-Uri, so take the method and the path from those.',
  ),
});

export const RemovableQuery = z.strictObject({
  status: z.enum(['live', 'all']).optional().describe('Default live. all has the removed ones too.'),
  ...paging,
});

export const AddGrantQuery = z.strictObject({
  replacing: Text.optional().describe(
    'The ID of the grant in force under this name, or none. If it is another by now, the change is refused.',
  ),
});

export const GrantQuery = z.strictObject({
  to: bounded(Text, BOUNDS.grantTarget).optional().describe('An ID or a pattern, as the grant names it.'),
  status: z.enum(['active', 'all']).optional().describe('Default active.'),
  ...listing,
});

export const RightsQuery = z.strictObject({
  capability: Capability.optional().describe('Explain one yes or no.'),
  person: Text.min(1)
    .optional()
    .describe('In calls for this person, under a consent to everything. Her name, or the ID of one of ours.'),
});

const Follower = z
  .string()
  .regex(/^[\w-]{16,64}$/)
  .describe('A random name for one process with one cache.');

export const CallerQuery = z.strictObject({
  agent_id: bounded(z.string(), BOUNDS.callerName),
  token: Token.optional(),
  token_id: TokenId.optional().describe('In place of token: a delegation that an access token names.'),
  consent_id: ConsentId.optional().describe("With rights: the consent that a person's access token names."),
  facts_key: z
    .string()
    .max(64)
    .optional()
    .describe('From that token. Without it, the consent looks unknown.'),
  rights: z
    .literal(true)
    .optional()
    .describe('The gateway decides by rights, and evaluates their conditions.'),
  honours: z
    .array(z.enum(TERMS))
    .max(TERMS.length)
    .optional()
    .describe(
      "With rights and a guard's credential: the terms that it meets. No right with another is given.",
    ),
  follower: Follower.optional().describe(
    "Its name at the feed. Confirmations then wait for this answer's lease too.",
  ),
});

export const ManyCallersQuery = z.strictObject({
  callers: z
    .array(
      CallerQuery.pick({ agent_id: true, token: true, token_id: true, consent_id: true, facts_key: true }),
    )
    .min(1)
    .max(LIMITS.factsBatch),
  honours: CallerQuery.shape.honours,
  follower: CallerQuery.shape.follower,
});

export const ServiceAnnouncement = z.strictObject({
  name: ServiceName,
  url: NodeUrl.describe('The address that callers use.'),
  protocol: z.enum(['mcp', 'a2a', 'http']),
  capabilities: Capabilities.describe('The rights that its calls need.'),
  agent_id: AgentName.optional().describe('The agent that the service is.'),
  guard: Follower.describe("A random name for the guard's process."),
  stopping: z.boolean().optional(),
});

export const ActivityReport = z.strictObject({
  counts: z
    .array(
      z.strictObject({
        agent_id: bounded(z.string(), BOUNDS.callerName).max(2 * LIMITS.nameLength),
        capability: z.string().max(LIMITS.nameLength).describe('Empty for a door that names none.'),
        verdict: z.enum(['allowed', 'refused', 'cut']),
        count: z
          .int()
          .min(1)
          .max(2 ** 32),
        last_at: Time,
      }),
    )
    .max(LIMITS.activityBatch),
  unrecorded: StreamProof.optional().describe(
    'A stream whose door still runs but may no longer report calls. Its gap then stays open.',
  ),
});

export const GatewayPoll = z.strictObject({
  follower: Follower,
  cursors: bounded(z.record(Org, whole(0).nullable()), { maxProperties: LIMITS.peers + 1 })
    .refine((cursors) => Object.keys(cursors).length <= LIMITS.peers + 1, 'Follow fewer organisations')
    .describe('By organisation, how far it has applied the feed. Sending a cursor acknowledges it.'),
  wait_ms: whole(0),
  behind: z
    .boolean()
    .optional()
    .describe('It is still judging open calls, so these cursors acknowledge nothing.'),
  release: z.boolean().optional().describe('The follower has stopped for good.'),
});

export const NewOwner = z.strictObject({
  id: Label,
  type: OwnerType.optional(),
  public_key: Key.optional().describe('An owner that acts only through an issuer needs none.'),
  capabilities: Capabilities,
});

export const OwnerUpdate = bounded(
  z.strictObject({
    public_key: Key.optional(),
    capabilities: Capabilities.optional(),
    disabled: z.boolean().optional(),
    revision: ReadRevision,
    reason: Text.optional(),
  }),
  anyRequired('public_key', 'capabilities', 'disabled'),
);

export const NewAttestationKey = z.strictObject({
  name: Label.describe('Which machine it is in, for people to read.'),
  public_area: Text.describe('The TPMT_PUBLIC or TPM2B_PUBLIC of a restricted P-256 signing key, in base64.'),
});

export const NewToken = z.strictObject({
  name: Handle,
  role: TokenRole,
  service: ServiceName.optional().describe(
    'For a guard: the one service whose key it gets, and which it may announce.',
  ),
  expires_at: Time.optional(),
});

const after = whole(-1).optional().describe('Only entries whose seq is greater.');
export const AuditQuery = z.strictObject({
  after,
  order: z.enum(['oldest', 'newest']).optional().describe('Which come first. Default oldest.'),
  since: Time.optional().describe('Only entries at or after this time.'),
  until: Time.optional().describe('Only entries before this time.'),
  ...paging,
});
export const LogQuery = AuditQuery.extend({
  involving: AgentName.optional().describe(
    "Only entries about this agent, ours or a partner's: its changes, grants, delegations and suspensions.",
  ),
});
export const CheckpointQuery = z.strictObject({ cosigned: Flag.optional() });
export const ReceiptQuery = z
  .strictObject({
    seq: whole(0).optional().describe('Any entry of the log.'),
    agent_id: AgentName.optional().describe('Its latest suspension or revocation.'),
    token_id: TokenId.optional().describe('The revocation of this delegation.'),
    grant_id: Label.optional().describe('The removal of this grant.'),
    consent_id: ConsentId.optional().describe('The end of this consent.'),
    person: Text.min(1).optional().describe("A person's latest suspension or erasure, by her name or ID."),
  })
  .refine(
    (query) => Object.values(query).filter((value) => value !== undefined).length === 1,
    'Name exactly one entry, agent, delegation, grant, consent or person',
  );

export const SuspensionQuery = z.strictObject({
  org: Org.optional(),
  agent_id: AgentName.optional(),
  ...paging,
});

export const InclusionQuery = z.strictObject({ seq: whole(0), size: whole(1) });
export const ConsistencyQuery = z.strictObject({ from: whole(1), to: whole(1) });

export const EventQuery = z.strictObject({
  after: after.describe('Resume after this event. Last-Event-ID overrides it. Default: only new events.'),
  alerts: Flag.optional().describe('Only the events that call for attention.'),
});

export const NewWebhook = z.strictObject({
  url: parsedBy(bounded(Text, BOUNDS.url), (text) => parseUrl(text).href),
  events: nonEmpty(
    setOf(parsedBy(bounded(z.string(), BOUNDS.eventName), parseEventName)),
    'Name at least one event',
  )
    .optional()
    .describe('Actions, prefixes ending in *, or "alerts". Default: everything.'),
  headers_file: SecretName.optional().describe(
    'The name of a file among the node\'s secrets, with "Name: value" lines to send with each delivery.',
  ),
});

const policy = {
  share: Capabilities.optional().describe('Which agents and capabilities the peer sees. Default ["*"].'),
  accept: Capabilities.optional().describe('Which of its claims are believed. Default ["*"].'),
  trust_claims: z
    .boolean()
    .optional()
    .describe(
      "Whether the capabilities that it claims for its agents open doors here. Default true; false leaves them only this organisation's grants.",
    ),
  share_calls: z
    .boolean()
    .optional()
    .describe("Show the peer the records of its own agents' calls here, without arguments. Default false."),
  share_groups: setOf(
    z
      .string()
      .min(1)
      .max(LIMITS.nameLength)
      .regex(/^[^*]*\*?$/, 'Name a group, or end a prefix with "*"'),
  )
    .optional()
    .describe(
      'The groups of a person that the peer is told, under a consent that is at it. A prefix ends in *. Default none.',
    ),
  witnesses: setOf(parsedBy(bounded(Text, BOUNDS.witness), parseWitness))
    .refine((witnesses) => witnesses.length <= LIMITS.witnesses, `Name at most ${LIMITS.witnesses}`)
    .optional()
    .describe(
      "Who else must see the same log of the peer: other partners' names, or witness servers' verifier keys.",
    ),
  require_witnesses: z
    .boolean()
    .optional()
    .describe(
      "Refuse the peer's agents while a witness's view is missing. Default false: only raise an alert.",
    ),
  publish: z.boolean().optional().describe("Show the peer's anchor to other partners. Default false."),
  introduces: parsedBy(bounded(z.string(), BOUNDS.orgPattern), parseOrgPattern)
    .nullable()
    .optional()
    .describe(
      'Pair with the anchors that this peer publishes, if their names match, such as *.consortium.example.',
    ),
} as const;

export const NewPeer = z.strictObject({
  org: Org,
  url: NodeUrl,
  fingerprint: Fingerprint,
  suggested_by: Org.optional().describe(
    "Set when adopting a partner's suggestion: the address must then be public.",
  ),
  revision: ReadRevision.describe('For a peer that is listed already: the revision that was read.'),
  ...policy,
});

export const PeerUpdate = z.strictObject({ url: NodeUrl.optional(), revision: ReadRevision, ...policy });

export const SharePreview = z.strictObject({ share: Capabilities });

export const RestoreUpdate = z.strictObject({
  statement: Text.optional().describe("The root key's statement of the restore, as a JWS."),
  former_lease_ms: z
    .int()
    .min(LIMITS.leaseMinMs)
    .max(LIMITS.leaseMaxMs)
    .optional()
    .describe('The longest lease that the node had before the restore.'),
});

export const PeerPause = z.strictObject({ reason: Text.optional().describe('Why. It is logged.') });

export const Readmission = z.strictObject({
  reason: Text.min(1).describe('What the review found. It is logged.'),
});

export const Diagnosis = bounded(
  z.strictObject({ org: Org.optional(), url: NodeUrl.optional(), fingerprint: Fingerprint.optional() }),
  anyRequired('org', 'url'),
).refine(({ org, url }) => org || url, 'Give a listed peer as "org", or a "url"');
