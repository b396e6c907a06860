/** `agent-registry/client`: talks to a node, and loads no server or database code. */
export type {
  Activity,
  AgentEntry,
  AgentPage,
  AgentView,
  Anchor,
  App,
  Approval,
  AttestationKey,
  Caller,
  Changed,
  Confirmed,
  Consent,
  Delegation,
  DelegationVerdict,
  Event,
  GivenConsent,
  Grant,
  GrantAdvice,
  HeldRight,
  Issuer,
  IssuerVerdict,
  Owner,
  PartnerConfirmation,
  PartnerRights,
  Peer,
  Person,
  Progress,
  RankedAgent,
  Receipt,
  Right,
  Rights,
  SearchResult,
  Service,
  SignedCard,
  Verdict,
} from '../core/api/replies.js';
export type { CallApproval } from '../core/call-approvals/schemas.js';
export type { CallChart, CallPage } from '../core/calls/queries.js';
export type { CallGap, CallRecord } from '../core/calls/record.js';
export { PrivateKey } from '../core/crypto/ed25519.js';
export { parsePrivateKey } from '../core/crypto/private-key.js';
export { fingerprintOf, parsePublicKey } from '../core/crypto/public-key.js';
export { type ErrorCode, RegistryError } from '../core/errors.js';
export { type ReceiptFinding, verifyReceipt } from '../core/federation/receipt.js';
export type { Entry } from '../core/log/entry.js';
export type { SetupFile } from '../core/setup/files.js';
export type { Plan, PlannedChange, PlanOptions } from '../core/setup/state.js';
export type { TraceHeaders } from '../core/trace.js';
export { type Admitted, type Guard, type GuardOptions, requireAgent } from '../enforce/require-agent.js';
export type { TokenOptions } from './access-tokens.js';
export { Agent, type AgentOptions, type CallOptions, type Found } from './agent.js';
export type { CallSearch } from './calls.js';
export type { NewDelegation } from './delegations.js';
export type { Registration } from './enrolment.js';
export type { CallBatch, FollowOptions } from './follow-calls.js';
export type { NewGrant } from './grants.js';
export type { Binding } from './hardware.js';
export type { Artifact, Content, HireOptions, HireProgress, HireResult, Part } from './hire/types.js';
export type { ChangeOfMany, ManyChanged, ManyOptions } from './many-agents.js';
export { type ClientOptions, type Registry, RegistryClient } from './registry.js';
export type { Confirmation, Delegator, HardwareSigner, Reader, RetryOptions, Signers } from './requester.js';
export type { ApplyOptions } from './setup/apply.js';
export { type SignedMessage, signJwt, signMessage } from './signing.js';
