/** What the API returns. These schemas give the client its types, and the OpenAPI document its replies. */
import { z } from 'zod';
import { DelegationStatus } from '../delegation/requests.js';
import { SignedIdentity } from '../federation/identity.js';
import { Entry } from '../log/entry.js';
import { Count, OwnerType, Status, Visibility } from './fields.js';

const text = z.string();
const texts = z.array(text);
const time = z.iso.datetime();
const object = z.record(text, z.unknown());
const next_cursor = text.optional().describe('Present when more remain.');

export const Problem = z.looseObject({ type: text, title: text, status: z.int(), code: text, detail: text });

export const Anchor = SignedIdentity.extend({
  org: text,
  url: text,
  fingerprint: text,
  protocol_versions: z.array(z.int()),
  server_time: time,
});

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

const identity = {
  agent_id: text.describe("A partner's agent has its full ID, such as bot@globex.example."),
  org: text,
  status: Status,
  can_act: z.boolean(),
  public_key: text,
  key_fingerprint: text,
  keys: z
    .array(z.object({ public_key: text, key_fingerprint: text, expires_at: time.nullable() }))
    .describe('The keys that are valid now. None while the agent cannot act.'),
  resolved: z
    .object({ cache: z.enum(['hit', 'miss']), as_of: time, valid_until: time })
    .optional()
    .describe("How fresh the answer about a partner's agent is."),
};

export const AgentIdentity = z.object({ ...identity, identity_version: text });

export const AgentView = z.object({
  ...identity,
  capabilities: texts,
  owner: text,
  owner_type: OwnerType,
  tags: texts,
  metadata: object,
  revision: Count,
  registered_at: time,
  updated_at: time,
  last_seen: time.nullable(),
  stale: z.boolean().nullable().describe("Null for a partner's agent: heartbeats stay home."),
  // The rest is never shared with partners.
  tools: texts.optional(),
  models: texts.optional(),
  visibility: Visibility.optional(),
  next_key_fingerprint: text.nullable().optional(),
  suspension: z.object({ by: text, until: time.nullable(), on_expiry: text }).nullable().optional(),
  hardware: z
    .object({ public_key: text, key_fingerprint: text, attestation_key: text, bound_at: time })
    .optional()
    .describe('The TPM key that must sign a rotation, if one is bound.'),
});

export const SearchFailure = z.object({ org: text, code: text, detail: text });

export const AgentPage = z.object({
  agents: z.array(AgentView),
  next_cursor,
  failures: z
    .array(SearchFailure)
    .optional()
    .describe('With org=*: each partner whose agents are missing from this page.'),
});

export const AgentEntry = z.object({
  agent_id: text,
  identity_ref: z.object({ public_key: text, key_fingerprint: text, identity_version: text }),
  created_at: time,
  updated_at: time,
  status: z.object({
    current: Status,
    previous: Status.nullable(),
    changed_at: time.nullable(),
    changed_by: text.nullable(),
  }),
  owner: z.object({ type: OwnerType, id: text }),
  capabilities: texts,
  tools: texts,
  models: texts,
  metadata: object,
  tags: texts,
  visibility: Visibility.optional(),
});

export const PartnerConfirmation = z.object({ org: text, state: z.enum(['acknowledged', 'lease_expired']) });

const confirmation = {
  partners: z.array(PartnerConfirmation).optional().describe('With confirm=true.'),
  gateways: PartnerConfirmation.shape.state
    .optional()
    .describe("With confirm=true, if this node's own gateways held leases."),
};

export const Confirmed = z.object({
  ...confirmation,
  log_size: Count.describe('Every change in the first this many entries is confirmed.'),
});

export const Changed = AgentView.extend({
  approval_id: text.optional().describe('With 202: the request waits for this approval.'),
  notice: text.optional(),
  old_key_expires: time.optional(),
  suspended_at: time.optional(),
  revoked_at: time.optional(),
  pending_tasks_reassigned: Count.optional(),
  pending_tasks_unassigned: Count.optional().describe('These went back to their issuers.'),
  pending_tasks_deferred: Count.optional().describe(
    "These are still being moved, or wait for their issuer's node.",
  ),
  ...confirmation,
});

export const Challenge = z.object({
  signing_input: text,
  org: text,
  revision: Count,
  name_revision: z.literal(true).optional().describe('Send the request with this revision in its query.'),
});
export const Heartbeat = z.object({ agent_id: text, status: Status, last_seen: time });

export const Verdict = z.object({
  valid: z.boolean(),
  agent_id: text,
  status: Status.nullable(),
  reason: text.nullable().describe('A stable code, or null when the message is valid.'),
  detail: text.optional(),
});

export const Approval = z.object({
  approval_id: text,
  agent_id: text,
  status: z.enum(['pending', 'approved', 'denied', 'superseded']),
  capabilities: z.object({ requested: texts, add: texts, drop: texts }).nullable(),
  visibility: Visibility.nullable(),
  reason: text.nullable(),
  requested_at: time,
  decided_at: time.nullable(),
  decided_by: text.nullable(),
});
export const ApprovalPage = z.object({ approvals: z.array(Approval), next_cursor });

export const AttestationKey = z.object({
  fingerprint: text,
  name: text,
  public_area: text,
  enrolled_at: time,
  retired_at: time.nullable(),
});
export const AttestationKeyPage = z.object({ attestation_keys: z.array(AttestationKey), next_cursor });

export const Owner = z.object({
  id: text,
  type: OwnerType,
  public_key: text,
  key_fingerprint: text,
  capabilities: texts,
  disabled: z.boolean(),
  created_at: time,
  updated_at: time,
});
export const OwnerPage = z.object({ owners: z.array(Owner), next_cursor });

export const Token = z.object({
  name: text,
  role: z.enum(['admin', 'reader']),
  created_at: time,
  revoked_at: time.nullable(),
});
export const NewToken = Token.extend({ token: text.describe('Shown only now.') });
export const TokenPage = z.object({ tokens: z.array(Token), next_cursor });

export const EntryPage = z.object({ entries: z.array(Entry), next_cursor });
export const Proof = z.object({ proof: texts.describe('RFC 9162 hashes, in base64.') });

export const Event = z.object({
  seq: Count,
  org: text,
  type: text.describe("The log entry's registry_action."),
  alert: z.boolean(),
  timestamp: time,
  agent_id: text.nullable(),
  subject: text.describe('The ID of the record that changed: an agent, owner, token, webhook or peer.'),
  approval_id: text.nullable(),
  previous_status: Status.nullable(),
  new_status: Status.nullable(),
  initiated_by: text,
  authenticated_as: text,
  reason: text.nullable(),
});

export const Webhook = z.object({
  id: text,
  url: text,
  events: texts,
  created_at: time,
  removed_at: time.nullable(),
  public_keys: texts.describe('The keys that sign deliveries now, as whpk_<base64>.'),
  next_seq: Count.describe('The first log entry that has not been dealt with.'),
  last_error: text.nullable(),
});
export const WebhookPage = z.object({ webhooks: z.array(Webhook), next_cursor });

export const Evidence = z.object({
  version: z.literal(1),
  kind: z.enum(['fork', 'rollback']),
  org: text,
  identity: SignedIdentity,
  earlier: text,
  later: text,
  answer: text,
});

export const Peer = z.object({
  org: text,
  url: text,
  fingerprint: text,
  state: z.enum(['pending', 'trusted', 'withdrawn', 'quarantined']),
  we_trust: z.boolean(),
  they_trust: z.boolean(),
  their_statement_expires_at: time.nullable(),
  share: texts,
  accept: texts,
  publish: z.boolean(),
  introduces: text.nullable(),
  introduced_by: text.nullable(),
  added_at: time,
  quarantine: z.object({ at: time, evidence: Evidence }).nullable(),
  feed: z.object({
    live: z.boolean(),
    lag_ms: z.number().nullable().describe('How long ago this node was last certain to be up to date.'),
    lease_remaining_ms: z.number(),
    log_size: Count.nullable(),
  }),
  clock_offset_ms: z.number().nullable().describe("The peer's clock minus this node's."),
  last_error: z.object({ at: time, code: text, detail: text }).nullable(),
});
export const PeerPage = z.object({ peers: z.array(Peer), next_cursor });
export const TrustList = z.object({ trust_list: text.describe('A JWS that lists every trusted peer.') });

export const Suggestions = z.object({
  suggestions: z.array(z.object({ org: text, url: text, fingerprint: text, suggested_by: text })),
  failures: z.array(SearchFailure),
});

export const Diagnosis = z.object({
  ok: z.boolean(),
  anchor: z
    .object({ org: text, url: text, fingerprint: text })
    .nullable()
    .describe('Who answered at the URL, if a registry did. It is not yet trusted.'),
  checks: z.array(
    z.object({
      check: z.enum(['address', 'tls', 'anchor', 'name', 'fingerprint', 'clock', 'our_trust', 'their_trust']),
      ok: z.boolean(),
      detail: text,
    }),
  ),
});

const Scope = z.object({ actions: texts, resources: texts, constraints: texts, data_access: texts });
const Party = z.object({ type: z.enum(['agent', 'owner']), id: text, org: text });

export const Delegation = z.object({
  token_id: text,
  token: text.describe('It works only for its subject.'),
  status: DelegationStatus,
  issuer_id: text,
  issuer_type: Party.shape.type,
  issuer_org: text,
  subject_id: text,
  scope: Scope.describe('As it was at issue. Verifying gives what is left of it now.'),
  task: object.nullable(),
  parent_token_id: text.nullable(),
  chain_depth: Count,
  reassigned_from: text.nullable(),
  replaced_by: text.nullable(),
  reason: text.nullable(),
  issued_at: time,
  expires_at: time,
  updated_at: time,
});
export const RevokedDelegation = Delegation.extend(confirmation);
export const DelegationPage = z.object({ delegations: z.array(Delegation), next_cursor });

export const DelegationVerdict = z.object({
  valid: z.boolean(),
  reason: text.nullable().describe('A stable code, or null when the token is valid.'),
  detail: text.optional(),
  token_id: text.nullable(),
  subject_id: text.nullable(),
  root: Party.nullable().describe('Who started the chain.'),
  effective_scope: Scope.nullable(),
  chain_depth: Count.nullable(),
  expires_at: time.nullable(),
});

export const Caller = z.object({
  agent_id: text,
  org: text,
  owner: text,
  capabilities: texts.describe("The agent's own, or with a delegation, the actions that it allows."),
  delegation: z.object({ token_id: text, root: Party, scope: Scope }).nullable(),
});

export const CallerFacts = z.object({
  agent: AgentView,
  delegation: DelegationVerdict.nullable(),
  depends: z
    .array(z.object({ org: text, key: text, cursor: Count }))
    .describe('It holds until the gateway feed names one of these keys, and only under their leases.'),
  valid_for_ms: Count.describe('And for no longer than this. With 0, use it once.'),
  lease_ms: Count.describe('Where no feed covers it, use it only within this long of asking.'),
});

export const GatewayFeed = z.object({
  streams: z.record(
    text,
    z.object({
      cursor: Count,
      changed: texts.nullable().describe('Null: forget everything.'),
      lease_ms: Count,
    }),
  ),
});

export const Whoami = z.object({
  org: text,
  name: text.nullable().describe('Null without a credential.'),
  role: Token.shape.role.nullable().describe('Null if the caller may not even read.'),
  server_time: time,
});

export const Summary = z.object({
  agents: z.object({ active: Count, rotating: Count, suspended: Count, revoked: Count }),
  stale: Count,
  pending_approvals: Count,
});

export const Health = z.object({ status: z.literal('ok') });

export type Anchor = z.infer<typeof Anchor>;
export type AgentView = z.infer<typeof AgentView>;
export type AgentPage = z.infer<typeof AgentPage>;
export type AgentEntry = z.infer<typeof AgentEntry>;
export type Approval = z.infer<typeof Approval>;
export type Changed = z.infer<typeof Changed>;
export type Confirmed = z.infer<typeof Confirmed>;
export type Caller = z.infer<typeof Caller>;
export type CallerFacts = z.infer<typeof CallerFacts>;
export type Delegation = z.infer<typeof Delegation>;
export type DelegationVerdict = z.infer<typeof DelegationVerdict>;
export type GatewayFeed = z.infer<typeof GatewayFeed>;
export type Diagnosis = z.infer<typeof Diagnosis>;
export type Event = z.infer<typeof Event>;
export type Heartbeat = z.infer<typeof Heartbeat>;
export type NodeKeys = z.infer<typeof NodeKeys>;
export type AttestationKey = z.infer<typeof AttestationKey>;
export type Owner = z.infer<typeof Owner>;
export type PartnerConfirmation = z.infer<typeof PartnerConfirmation>;
export type Peer = z.infer<typeof Peer>;
export type SearchFailure = z.infer<typeof SearchFailure>;
export type Suggestions = z.infer<typeof Suggestions>;
export type Token = z.infer<typeof Token>;
export type Verdict = z.infer<typeof Verdict>;
export type Webhook = z.infer<typeof Webhook>;

/** What a request with `confirm=true` reports while it waits. */
export type Progress = { committed: Changed } | { partner: PartnerConfirmation };
