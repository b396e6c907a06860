/** The API as one table. The server's routes, the client's calls and the OpenAPI document all come from it. */
import { z } from 'zod';
import { Heartbeat, AGENT_REQUESTS as signed } from '../agent/requests.js';
import * as delegation from '../delegation/requests.js';
import { SignedIdentity } from '../federation/identity.js';
import * as replies from './replies.js';
import * as requests from './requests.js';

export interface Operation {
  summary: string;
  /** The method and the path. Several methods are joined by `|`. */
  route: string;
  /**
   * `signed`: the body's signatures, or an admin token, are weighed by the action's own rule.
   * `agent`: the Authorization header is an agent's call to some service, and no credential for this node.
   */
  access: 'anyone' | 'reader' | 'signed' | 'agent' | 'admin';
  query?: z.ZodType;
  body?: z.ZodType;
  /** A string schema is sent as plain text. */
  reply: z.ZodType;
  /** It changes something, as every `signed` one does. Any other reply is checked again before it is sent. */
  writes?: true;
  /** 201 in place of 200. */
  creates?: true;
  /** 202 when the reply has an `approval_id`. */
  mayWait?: true;
  /** Server-sent events, each one a `reply`. */
  streams?: true;
}

const change = { access: 'signed', reply: replies.Changed } as const;
const urgent = { ...change, query: requests.InterventionQuery } as const;

const act = { access: 'signed', body: delegation.Act, reply: replies.Delegation } as const;

export const OPERATIONS = {
  register: {
    summary: 'Register an agent',
    route: 'POST /v1/registry/register',
    ...change,
    body: signed.register,
    creates: true,
  },
  challenge: {
    summary: 'Get the text to sign for a request',
    route: 'POST /v1/registry/challenge',
    access: 'anyone',
    body: requests.Challenge,
    reply: replies.Challenge,
  },
  listAgents: {
    summary: 'Find agents, here or at partners',
    route: 'GET /v1/registry',
    access: 'reader',
    query: requests.AgentQuery,
    reply: replies.AgentPage,
  },
  getAgent: {
    summary: "Look up an agent, local or a partner's",
    route: 'GET /v1/registry/{id}',
    access: 'reader',
    reply: replies.AgentView,
  },
  getEntry: {
    summary: "Get an agent's full entry, as JSON or YAML",
    route: 'GET /v1/registry/{id}/entry',
    access: 'reader',
    query: requests.EntryQuery,
    reply: replies.AgentEntry,
  },
  update: {
    summary: 'Change tools, models, tags, metadata or visibility',
    route: 'PATCH /v1/registry/{id}',
    ...change,
    body: signed.update,
    mayWait: true,
  },
  setCapabilities: {
    summary: "Replace an agent's capabilities",
    route: 'PATCH|POST /v1/registry/{id}/capabilities',
    ...change,
    body: signed.capabilities,
    mayWait: true,
  },
  transfer: {
    summary: 'Give an agent to another owner',
    route: 'POST /v1/registry/{id}/transfer',
    ...change,
    body: signed.transfer,
  },
  bindHardware: {
    summary: 'Bind a TPM key, which must then sign each rotation',
    route: 'POST /v1/registry/{id}/hardware',
    ...change,
    body: signed['hardware.bind'],
  },
  rotate: {
    summary: "Start replacing an agent's key",
    route: 'POST /v1/registry/{id}/rotate',
    ...change,
    body: signed.rotate,
  },
  completeRotation: {
    summary: 'End the rotation window early',
    route: 'POST /v1/registry/{id}/rotate/complete',
    ...change,
    body: signed['rotate.complete'],
  },
  recover: {
    summary: 'Replace a stolen or lost key at once',
    route: 'POST /v1/registry/{id}/recover',
    ...urgent,
    body: signed.recover,
  },
  suspend: {
    summary: 'Suspend an agent',
    route: 'POST /v1/registry/{id}/suspend',
    ...urgent,
    body: signed.suspend,
  },
  unsuspend: {
    summary: 'Lift a suspension',
    route: 'POST /v1/registry/{id}/unsuspend',
    ...change,
    body: signed.unsuspend,
  },
  revoke: {
    summary: 'Revoke an agent for good',
    route: 'POST /v1/registry/{id}/revoke',
    ...urgent,
    body: signed.revoke,
  },
  confirm: {
    summary: 'Wait until every change so far holds at every partner and gateway',
    route: 'POST /v1/confirmation',
    access: 'reader',
    reply: replies.Confirmed,
  },
  heartbeat: {
    summary: 'Report that an agent is alive',
    route: 'POST /v1/registry/{id}/heartbeat',
    access: 'signed',
    body: Heartbeat,
    reply: replies.Heartbeat,
  },

  verifyMessage: {
    summary: "Check an agent's signed message",
    route: 'POST /v1/identity/verify',
    access: 'reader',
    body: requests.Verification,
    reply: replies.Verdict,
  },
  getIdentity: {
    summary: "Get an agent's keys and status",
    route: 'GET /v1/identity/{id}',
    access: 'reader',
    reply: replies.AgentIdentity,
  },

  issueDelegation: {
    summary: 'Delegate to an agent, here or at a partner',
    route: 'POST /v1/delegation/issue',
    access: 'signed',
    body: delegation.Issue,
    reply: replies.Delegation,
    creates: true,
  },
  verifyDelegation: {
    summary: 'Check a token and every hop behind it',
    route: 'POST /v1/delegation/verify',
    access: 'reader',
    body: delegation.Verify,
    reply: replies.DelegationVerdict,
  },
  acceptDelegation: { summary: 'Take on a delegation', route: 'POST /v1/delegation/accept', ...act },
  rejectDelegation: { summary: 'Decline a delegation', route: 'POST /v1/delegation/reject', ...act },
  completeDelegation: { summary: 'End a delegation as done', route: 'POST /v1/delegation/complete', ...act },
  revokeDelegation: {
    summary: 'Take a delegation back',
    route: 'POST /v1/delegation/revoke',
    ...act,
    query: requests.ConfirmQuery,
    reply: replies.RevokedDelegation,
  },
  listDelegations: {
    summary: 'List the delegations from and to this organisation',
    route: 'GET /v1/delegation',
    access: 'reader',
    query: requests.DelegationQuery,
    reply: replies.DelegationPage,
  },
  getDelegation: {
    summary: 'Get one delegation',
    route: 'GET /v1/delegation/{id}',
    access: 'reader',
    reply: replies.Delegation,
  },

  checkCall: {
    summary: "Decide on an agent's call, for nginx or Envoy",
    route: 'GET /v1/gateway/check',
    access: 'agent',
    query: requests.GatewayQuery,
    reply: replies.Caller,
  },
  getCallerFacts: {
    summary: 'Get what a gateway needs to decide by itself',
    route: 'POST /v1/gateway/facts',
    access: 'reader',
    body: requests.CallerQuery,
    reply: replies.CallerFacts,
  },
  followAsGateway: {
    summary: "Keep a gateway's cache under a lease",
    route: 'POST /v1/gateway/feed',
    access: 'reader',
    body: requests.GatewayPoll,
    reply: replies.GatewayFeed,
  },

  listApprovals: {
    summary: "List agents' requests",
    route: 'GET /v1/approvals',
    access: 'reader',
    query: requests.ApprovalQuery,
    reply: replies.ApprovalPage,
  },
  getApproval: {
    summary: 'Get one request',
    route: 'GET /v1/approvals/{id}',
    access: 'reader',
    reply: replies.Approval,
  },
  approve: {
    summary: 'Grant a request',
    route: 'POST /v1/approvals/{id}/approve',
    access: 'signed',
    body: signed['approval.approve'],
    reply: replies.Approval,
  },
  deny: {
    summary: 'Refuse a request',
    route: 'POST /v1/approvals/{id}/deny',
    access: 'signed',
    body: signed['approval.deny'],
    reply: replies.Approval,
  },

  addOwner: {
    summary: 'Add an owner',
    route: 'POST /v1/owners',
    access: 'admin',
    writes: true,
    body: requests.NewOwner,
    reply: replies.Owner,
    creates: true,
  },
  listOwners: {
    summary: 'List the owners',
    route: 'GET /v1/owners',
    access: 'reader',
    query: requests.Paging,
    reply: replies.OwnerPage,
  },
  getOwner: { summary: 'Get an owner', route: 'GET /v1/owners/{id}', access: 'reader', reply: replies.Owner },
  updateOwner: {
    summary: "Change an owner's key or ceiling, or disable it",
    route: 'PATCH /v1/owners/{id}',
    access: 'admin',
    writes: true,
    body: requests.OwnerUpdate,
    reply: replies.Owner,
  },

  enrolAttestationKey: {
    summary: "Enrol a TPM's attestation key",
    route: 'POST /v1/attestation-keys',
    access: 'admin',
    writes: true,
    body: requests.NewAttestationKey,
    reply: replies.AttestationKey,
    creates: true,
  },
  listAttestationKeys: {
    summary: 'List the attestation keys',
    route: 'GET /v1/attestation-keys',
    access: 'reader',
    query: requests.Paging,
    reply: replies.AttestationKeyPage,
  },
  retireAttestationKey: {
    summary: 'Retire an attestation key',
    route: 'DELETE /v1/attestation-keys/{id}',
    access: 'admin',
    writes: true,
    reply: replies.AttestationKey,
  },

  createToken: {
    summary: 'Create a bearer token',
    route: 'POST /v1/tokens',
    access: 'admin',
    writes: true,
    body: requests.NewToken,
    reply: replies.NewToken,
    creates: true,
  },
  listTokens: {
    summary: 'List the tokens',
    route: 'GET /v1/tokens',
    access: 'admin',
    query: requests.Paging,
    reply: replies.TokenPage,
  },
  revokeToken: {
    summary: 'Revoke a token',
    route: 'DELETE /v1/tokens/{id}',
    access: 'admin',
    writes: true,
    reply: replies.Token,
  },

  listEntries: {
    summary: 'Read the audit log',
    route: 'GET /v1/audit',
    access: 'reader',
    query: requests.AuditQuery,
    reply: replies.EntryPage,
  },
  listAgentEntries: {
    summary: "Read an agent's history",
    route: 'GET /v1/registry/{id}/audit',
    access: 'reader',
    query: requests.AuditQuery,
    reply: replies.EntryPage,
  },
  getCheckpoint: {
    summary: "Get the log's signed checkpoint",
    route: 'GET /v1/audit/checkpoint',
    access: 'reader',
    query: requests.CheckpointQuery,
    reply: z.string(),
  },
  proveInclusion: {
    summary: 'Prove that an entry is in the log',
    route: 'GET /v1/audit/proof/inclusion',
    access: 'reader',
    query: requests.InclusionQuery,
    reply: replies.Proof,
  },
  proveConsistency: {
    summary: 'Prove that the log only grew',
    route: 'GET /v1/audit/proof/consistency',
    access: 'reader',
    query: requests.ConsistencyQuery,
    reply: replies.Proof,
  },

  followEvents: {
    summary: 'Follow changes and alerts',
    route: 'GET /v1/events',
    access: 'reader',
    query: requests.EventQuery,
    reply: replies.Event,
    streams: true,
  },
  addWebhook: {
    summary: 'Send events to a URL',
    route: 'POST /v1/webhooks',
    access: 'admin',
    writes: true,
    body: requests.NewWebhook,
    reply: replies.Webhook,
    creates: true,
  },
  listWebhooks: {
    summary: 'List the webhooks',
    route: 'GET /v1/webhooks',
    access: 'admin',
    query: requests.Paging,
    reply: replies.WebhookPage,
  },
  removeWebhook: {
    summary: 'Remove a webhook',
    route: 'DELETE /v1/webhooks/{id}',
    access: 'admin',
    writes: true,
    reply: replies.Webhook,
  },

  addPeer: {
    summary: "Trust a partner's anchor",
    route: 'POST /v1/peers',
    access: 'admin',
    writes: true,
    body: requests.NewPeer,
    reply: replies.Peer,
    creates: true,
  },
  listPeers: {
    summary: 'List the peers and their health',
    route: 'GET /v1/peers',
    access: 'admin',
    query: requests.Paging,
    reply: replies.PeerPage,
  },
  getPeer: {
    summary: 'Get a peer and its health',
    route: 'GET /v1/peers/{id}',
    access: 'admin',
    reply: replies.Peer,
  },
  updatePeer: {
    summary: "Change a peer's address or policy",
    route: 'PATCH /v1/peers/{id}',
    access: 'admin',
    writes: true,
    body: requests.PeerUpdate,
    reply: replies.Peer,
  },
  removePeer: {
    summary: 'Withdraw trust from a peer',
    route: 'DELETE /v1/peers/{id}',
    access: 'admin',
    writes: true,
    reply: replies.Peer,
  },
  readmitPeer: {
    summary: 'End a quarantine',
    route: 'POST /v1/peers/{id}/readmit',
    access: 'admin',
    writes: true,
    body: requests.Readmission,
    reply: replies.Peer,
  },
  getTrustList: {
    summary: "Get this node's signed trust list",
    route: 'GET /v1/trust-list',
    access: 'admin',
    reply: replies.TrustList,
  },
  listSuggestions: {
    summary: 'List the anchors that partners publish',
    route: 'GET /v1/peer-suggestions',
    access: 'admin',
    reply: replies.Suggestions,
  },
  diagnose: {
    summary: 'Explain why a pairing fails',
    route: 'POST /v1/diagnosis',
    access: 'admin',
    body: requests.Diagnosis,
    reply: replies.Diagnosis,
  },
  previewShare: {
    summary: 'List what a partner would see under a sharing policy',
    route: 'POST /v1/share-preview',
    access: 'admin',
    query: requests.Paging,
    body: requests.SharePreview,
    reply: replies.AgentPage,
  },

  whoami: {
    summary: 'Get the name and role of the caller',
    route: 'GET /v1/whoami',
    access: 'anyone',
    reply: replies.Whoami,
  },
  getSummary: {
    summary: "Count this organisation's agents and waiting approvals",
    route: 'GET /v1/summary',
    access: 'reader',
    reply: replies.Summary,
  },

  getAnchor: {
    summary: "Get this node's anchor and signed descriptor",
    route: 'GET /.well-known/agent-registry',
    access: 'anyone',
    reply: replies.Anchor,
  },
  getJwks: {
    summary: "Get this node's signing keys",
    route: 'GET /.well-known/jwks.json',
    access: 'anyone',
    reply: replies.Jwks,
  },
  updateIdentity: {
    summary: "Roll this node's keys over",
    route: 'PUT /v1/node/identity',
    access: 'admin',
    writes: true,
    body: z.strictObject(SignedIdentity.shape),
    reply: replies.NodeKeys,
  },
  health: {
    summary: 'Check that the process is up',
    route: 'GET /healthz',
    access: 'anyone',
    reply: replies.Health,
  },
  ready: {
    summary: 'Check that the node can answer',
    route: 'GET /readyz',
    access: 'anyone',
    reply: replies.Health,
  },
} as const satisfies Record<string, Operation>;

/** `after` is the position at which it opened, from which to resume if it ends before its first item. */
export type Stream<Item> = AsyncIterable<Item> & { after: number };

export type OperationId = keyof typeof OPERATIONS;
type Spec<Id extends OperationId> = (typeof OPERATIONS)[Id];

export type QueryInput<Id extends OperationId> =
  Spec<Id> extends { query: infer S extends z.ZodType } ? z.input<S> : never;
export type BodyInput<Id extends OperationId> =
  Spec<Id> extends { body: infer S extends z.ZodType } ? z.input<S> : never;
export type Query<Id extends OperationId> =
  Spec<Id> extends { query: infer S extends z.ZodType } ? z.output<S> : undefined;
export type Body<Id extends OperationId> =
  Spec<Id> extends { body: infer S extends z.ZodType } ? z.output<S> : undefined;
export type Reply<Id extends OperationId> =
  Spec<Id> extends { streams: true } ? Stream<z.output<Spec<Id>['reply']>> : z.output<Spec<Id>['reply']>;

export function routeOf(id: OperationId): { methods: [string, ...string[]]; path: string } {
  const [methods, path] = OPERATIONS[id].route.split(' ') as [string, string];
  return { methods: methods.split('|') as [string, ...string[]], path };
}
