/** The state that the log determines. These shapes are stored data: add to them, never reinterpret them. */

import type { z } from 'zod';
import type * as fields from './api/fields.js';
import type { PublicKey } from './crypto/ed25519.js';
import type { DelegationStatus } from './delegation/requests.js';
import type { JsonObject } from './encoding/json.js';
import type { SignedIdentity } from './federation/identity.js';
import type { KeySet } from './issuers/requests.js';
import type { Rule, TokenRole } from './issuers/rules.js';
import type { AppRecord, ConsentRecord, PersonRecord } from './people/records.js';
import type { PeopleSettings } from './people/requests.js';

export type Status = z.infer<typeof fields.Status>;
export type Visibility = z.infer<typeof fields.Visibility>;
export type OwnerType = z.infer<typeof fields.OwnerType>;
export type Role = 'agent' | 'registrar' | 'owner' | 'responder' | 'admin';

export interface Agent {
  agent_id: string;
  revision: number;
  status: Status;
  previous_status: Status | null;
  status_changed_at: string;
  status_changed_by: string;
  public_key: PublicKey;
  next_key_fingerprint: string | null;
  /** Set while the rotation window is open, through a suspension too. */
  rotation: { old_key: PublicKey; expires_at: string; new_key_seen: boolean } | null;
  suspension: { by: Role; until: string | null; on_expiry: 'unsuspend' | 'revoke' } | null;
  owner: { type: OwnerType; id: string };
  capabilities: string[];
  tools: string[];
  models: string[];
  tags: string[];
  metadata: JsonObject;
  visibility: Visibility;
  registered_at: string;
  updated_at: string;
  pending_approvals: string[];
  /** Whether the log last said that the agent had gone quiet. */
  reported_stale: boolean;
  /** When the log last said that the agent was still calling after its revocation. */
  reported_call_at: string | null;
  /** Set if it was revoked with `reassign_pending: false`: its tasks go back to their delegators. */
  returns_tasks?: true;
  /** The workload that registered it, as `oidc:ID:SUBJECT`, which may therefore recover it. */
  enrolled_by?: string;
  /** Present only while a TPM key is bound, so that entries from before bindings replay unchanged. */
  hardware?: { public_key: string; key_fingerprint: string; attestation_key: string; bound_at: string };
}

/** Filed under its fingerprint, so that a retired key cannot return under another name. */
export interface AttestationKeyRecord {
  fingerprint: string;
  name: string;
  /** Its TPMT_PUBLIC, in base64. */
  public_area: string;
  enrolled_at: string;
  retired_at: string | null;
}

export interface ApprovalRecord {
  approval_id: string;
  agent_id: string;
  status: 'pending' | 'approved' | 'denied' | 'superseded';
  /** The whole list asked for, and how it differed from the list held then. */
  capabilities: { requested: string[]; add: string[]; drop: string[] } | null;
  visibility: Visibility | null;
  reason: string | null;
  requested_at: string;
  decided_at: string | null;
  decided_by: string | null;
}

export interface OwnerRecord {
  id: string;
  type: OwnerType;
  public_key: PublicKey | null;
  /** The ceiling: what this owner may grant. */
  capabilities: string[];
  disabled: boolean;
  created_at: string;
  updated_at: string;
}

/** Filed under a key's fingerprint, and never removed: a key has one holder for ever. */
export interface KeyClaim {
  holder: string;
}

export interface TokenRecord {
  name: string;
  role: TokenRole;
  /** The one service that a guard's token is for. */
  service?: string;
  /** Of 256 random bits, so it is safe to show. */
  hash: string;
  created_at: string;
  expires_at?: string;
  revoked_at: string | null;
}

/** An OpenID Connect issuer. Its ID stands for one URL for ever. */
export interface IssuerRecord {
  id: string;
  /** Empty beside `extended`, so that a replica of an earlier release, which would misread it, takes none of its JWTs. */
  url: string;
  extended?: { url: string } & IssuerExtensions;
  audience: string;
  client_id: string | null;
  scope: string | null;
  jwks_url: string | null;
  jwks: KeySet | null;
  rules: Rule[];
  revision: number;
  created_at: string;
  updated_at: string;
  removed_at: string | null;
}

export interface IssuerExtensions {
  audience_claim: string | null;
  client_secret_file: string | null;
  /** Whether its rules were saved to match claims in their standard forms, where those differ from plain text. */
  standard_forms: boolean;
  people?: PeopleSettings | null;
}

export interface WebhookRecord {
  id: string;
  /** Empty beside `with_headers`, so that a replica of an earlier release cannot deliver without the headers. */
  url: string;
  with_headers?: { url: string; headers_file: string };
  events: string[];
  /** The first entry that it is owed. */
  from_seq: number;
  created_at: string;
  removed_at: string | null;
}

/** One node's signed word on whether it trusts another. */
export interface Statement {
  trusts: boolean;
  /** Unix milliseconds, rising with each decision, so that an old statement cannot be played back. */
  decided_at: number;
  expires_at: string;
  jws: string;
}

/** Two checkpoints of one node, and its own signed failure to show that one extends the other. */
export interface Evidence {
  version: 1;
  kind: 'fork' | 'rollback';
  org: string;
  identity: SignedIdentity;
  earlier: string;
  later: string;
  answer: string;
}

export interface PeerRecord {
  org: string;
  url: string;
  fingerprint: string;
  /** False when the address came from a partner's trust list: then it must be public. */
  url_typed: boolean;
  /** The hub on whose word it is listed. Null when an admin listed it. */
  introduced_by: string | null;
  /** Null while this node lists it. Only an admin undoes an admin's removal. */
  removed_by: 'admin' | 'introducer' | null;
  /** When this node last changed its mind about trusting it, as in `Statement`. */
  decided_at: number;
  share: string[];
  accept: string[];
  /** Whether partners see it in this node's trust list. */
  publish: boolean;
  /** The names that it may introduce, if it is a hub. */
  introduces: string | null;
  /** The newest of each that it has shown. */
  identity: SignedIdentity | null;
  statement: Statement | null;
  quarantine: { at: string; evidence: Evidence } | null;
  /** Rises when an operator accepts another history from it. Witnessing starts anew with each. */
  history: number;
  /** When it was last listed anew. Grants are tied to that listing. */
  added_at: string;
  /** Set if what it claims for its agents gives them no right here. */
  trust_claims?: false;
  /** Whether it is shown the records of its own agents' calls here. Absent until an admin has said. */
  share_calls?: boolean;
  /** The groups of our people that it is told. Never empty. */
  share_groups?: string[];
  /** Who else must see the same log: partners by name, and servers by verifier key. Never empty. */
  witnesses?: string[];
  /** Set if nothing that it says counts while a witness's view is missing. */
  require_witnesses?: true;
  /** Set while the alert `peer.unwitnessed` stands. */
  unwitnessed_at?: string;
  /** Set while all its callers are refused here. */
  paused_at?: string;
}

/** So many calls in each fixed window. */
export interface CallLimit {
  calls: number;
  /** A whole number and one of s, m, h and d. */
  per: string;
  /** Whether every caller has a count of its own. */
  each: boolean;
}

/** What an agent may use here. */
export interface GrantRecord {
  grant_id: string;
  /** At most one grant of a name is in force. */
  name?: string;
  /** A local agent's ID, or an ID or a prefix pattern at one partner. */
  to: string;
  /** The listing of the partner that `to` meant. */
  peer: { fingerprint: string; added_at: string } | null;
  capabilities: string[];
  holding: string | null;
  /** Set if it holds only in calls for these people: `*`, a name, or `group:NAME`. */
  acting_for?: string;
  limit?: CallLimit;
  /** Set if one of these must approve each call: `admin`, `acting_for`, or people as in `acting_for`. */
  approvers?: string[];
  when: string | null;
  until: string | null;
  reason: string | null;
  granted_by: string;
  created_at: string;
  ended: { how: 'removed' | 'expired'; at: string } | null;
  /** Set if it ended because its name was given to this other grant. */
  replaced_by?: string;
}

/** Filed under a grant's name: the newest grant that has it. A grant's terms never change, so a recorded call's right stays readable. */
export interface GrantNameRecord {
  grant_id: string;
}

/** A partner's agent that is stopped at this organisation only. It is filed under the agent's full ID. */
export interface LocalSuspension {
  agent_id: string;
  until: string | null;
  suspended_at: string;
  ended_at: string | null;
}

/** Kept by the issuer's node, which decides its status, and by the subject's. Everything else is in `token`. */
export interface DelegationRecord {
  token_id: string;
  token: string;
  /** An agent's full ID, or an owner's ID. */
  issuer: string;
  subject: string;
  has_task: boolean;
  status: DelegationStatus;
  /** Rises with each of the issuing node's decisions, so that a copy never goes back. */
  version: number;
  reason: string | null;
  replaced_by: string | null;
  expires_at: string;
  updated_at: string;
  /** At the issuer's node: the subject's node has yet to hear of this version. */
  undelivered: boolean;
}

/** The last checkpoint of the tree of calls that the log holds. */
export interface SealRecord {
  tree: string;
  size: number;
  checkpoint: string;
  /** Proves that the tree extends the one sealed before. Empty for a tree's first seal. */
  consistency: string[];
  sealed_at: string;
  /** When a restore began this tree. Null for a node's first tree. */
  restored_at: string | null;
}

/** The last alert about a share of the record of calls. Its ID is an agent's full ID, `*@ORG`, or `*` for the whole. */
export interface ShareRecord {
  bytes: number;
  exceeded_at: string;
}

/** The revisions between which only the agent's own key, and time, have changed it. */
export interface OwnChanges {
  from: number;
  to: number;
}

export interface Records extends LoggedRecords {
  /** No entry holds it. It is worked out from the entries, and stored with them. */
  own_changes: OwnChanges;
}

interface LoggedRecords {
  agent: Agent;
  app: AppRecord;
  approval: ApprovalRecord;
  attestation_key: AttestationKeyRecord;
  consent: ConsentRecord;
  delegation: DelegationRecord;
  grant: GrantRecord;
  grant_name: GrantNameRecord;
  issuer: IssuerRecord;
  key: KeyClaim;
  local_suspension: LocalSuspension;
  node: SignedIdentity;
  owner: OwnerRecord;
  peer: PeerRecord;
  person: PersonRecord;
  seal: SealRecord;
  share: ShareRecord;
  token: TokenRecord;
  webhook: WebhookRecord;
}

export type RecordKind = keyof Records;
export const RECORD_KINDS = [
  'agent',
  'app',
  'approval',
  'attestation_key',
  'consent',
  'delegation',
  'grant',
  'grant_name',
  'issuer',
  'key',
  'local_suspension',
  'node',
  'owner',
  'peer',
  'person',
  'seal',
  'share',
  'token',
  'webhook',
] as const;

/** The ID of the one record of kind `node`. */
export const IDENTITY_ID = 'identity';

/** The ID of the one record of kind `seal`. */
export const SEAL_ID = 'calls';

export type RecordWrite = {
  [K in keyof LoggedRecords]: { kind: K; id: string; value: Records[K] };
}[keyof LoggedRecords];

/** How the rules see the state: the same whether it is a live store or a log being replayed. */
export interface RecordSource {
  get<K extends RecordKind>(kind: K, id: string): Promise<Records[K] | undefined>;
}

/** Admins that have no token record: the token from the environment, and the process that embeds the registry. */
export const BUILT_IN_ADMINS: readonly string[] = ['environment', 'embedded'];
