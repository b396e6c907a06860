/**
 * What one node may ask another: version 1 of `federation/PROTOCOL.md`. Unknown members are ignored,
 * so that a later release can add some.
 */

import { z } from 'zod';
import {
  AgentId,
  Capability,
  Count,
  Fingerprint,
  Key,
  Label,
  NodeUrl,
  Org,
  Status,
  Text,
} from '../api/fields.js';
import { CallsAnswer, CallsQuestion } from '../calls/across.js';
import { RecheckAnswer, RecheckQuestion } from '../calls/evidence.js';
import { DelegationStatus, Token, TokenId } from '../delegation/requests.js';
import { LIMITS } from '../limits.js';
import { ConsentId } from '../people/names.js';
import { ConsentStanding } from '../people/standing.js';
import { GrantedAnswer, GrantedQuestion } from './granted.js';
import { SignedIdentity } from './identity.js';
import { Revocation } from './revocation.js';
import { Hash, Hashes, SharedAgent } from './shared.js';

export const Head = z.object({ size: Count.min(1), root: Hash });
export type Head = z.output<typeof Head>;

/** "This proof shows that my tree `to` extends my tree `from`." If it does not, the signed claim is evidence. */
export const Consistency = z.object({ from: Head.nullable(), to: Head, proof: Hashes });
export type Consistency = z.output<typeof Consistency>;

const Follower = z.string().regex(/^[\w-]{16,64}$/);
const LeaseMs = Count.min(LIMITS.leaseMinMs);

/** Asked by a process that will rely on the answer for a while. `known` is the newest tree that it has witnessed. */
const leaseRequest = { follower: Follower, lease_ms: LeaseMs, known: Head.nullable() } as const;
const leaseGrant = { lease_ms: LeaseMs, checkpoint: Text, consistency: Consistency } as const;

const PublishedAnchor = z.object({ org: Org, url: NodeUrl, fingerprint: Fingerprint });
export type PublishedAnchor = z.output<typeof PublishedAnchor>;

const SharedFilter = z.object({
  capability: z.array(Capability).max(LIMITS.filterValues).optional(),
  tag: z.array(Label).max(LIMITS.filterValues).optional(),
  status: Status.optional(),
  owner: Label.optional(),
  q: z.string().max(LIMITS.nameLength).optional(),
});

const TokenState = z.object({
  status: DelegationStatus,
  token: Token.nullable(),
  owner: z
    .object({ public_key: Key, capabilities: z.array(Capability).max(2 * LIMITS.listItems) })
    .nullable(),
});

/** A delegation, as the issuer's node tells the subject's. */
const SharedDelegation = z.object({
  token: Token,
  status: DelegationStatus,
  version: Count,
  reason: Text.nullable(),
  replaced_by: TokenId.nullable(),
});
export type SharedDelegation = z.output<typeof SharedDelegation>;

const FeedChange = z.object({ agent_id: AgentId, agent: SharedAgent.nullable() });

/** A node's cosignature on its own checkpoint: its word on when that was its newest. */
const Dated = z
  .string()
  .max(2 * LIMITS.nameLength)
  .regex(/^— [a-z0-9.-]+ [\w+/]{102}==\n$/)
  .optional()
  .catch(undefined);

const Hello = z.object({ statement: Text, features: z.array(Label).max(LIMITS.listItems).optional() });

export const FEDERATION = {
  hello: { question: Hello, answer: Hello },
  resolve: {
    question: z.object({
      ...leaseRequest,
      agent_id: AgentId,
      /** More IDs, which the answer may include or leave out. Release 1 ignores it. */
      also: z.array(AgentId).max(LIMITS.lookupsPerQuestion).optional(),
    }),
    answer: z.object({
      ...leaseGrant,
      ...FeedChange.shape,
      also: z.array(FeedChange).max(LIMITS.lookupsPerQuestion).optional(),
    }),
  },
  search: {
    question: z.object({
      ...leaseRequest,
      filter: SharedFilter,
      after: AgentId.nullable(),
      limit: Count.min(1).max(LIMITS.pageMax),
      /** Asks for the best agents in place of a page. Release 1 ignores it. */
      best: z.object({ text: Text, limit: Count.min(1).max(LIMITS.searchMax) }).optional(),
    }),
    answer: z.object({
      ...leaseGrant,
      agents: z.array(SharedAgent).max(LIMITS.pageMax),
      more: z.boolean(),
      /** How the agents were chosen, if `best` was heeded. `degraded` is by words, where meaning was meant to count. */
      ranked: z.enum(['fully', 'degraded']).optional().catch(undefined),
    }),
  },
  feed: {
    urgent: true,
    question: z.object({
      ...leaseRequest,
      cursor: Count.nullable(),
      wait_ms: Count,
      cosignature: Text.optional(),
      trust_list: Text.optional(),
      /** Less than `cursor` while the follower's own gateways are behind. */
      acknowledged: Count.optional(),
    }),
    answer: z.object({
      ...leaseGrant,
      /** Null tells the follower to forget everything older than this checkpoint. */
      changes: z.array(FeedChange).max(LIMITS.pageMax).nullable(),
      trust_list: Text.optional(),
      dated: Dated,
      /** Checkpoints of the answerer's, each with a witness server's cosignature. */
      cosigned: z.array(Text).max(LIMITS.witnesses).optional().catch(undefined),
      /** The delegations that ended, each by the digest of its ID. */
      ended: z
        .array(z.object({ token: Fingerprint, status: DelegationStatus }))
        .max(2 * LIMITS.feedEntries)
        .optional(),
      /** The consents at the follower, each by the digest of its ID, that have ended or must be asked about again. */
      consents: z
        .array(
          z.object({ consent: Fingerprint, ended: z.enum(['revoked', 'expired']).nullable().catch(null) }),
        )
        .max(LIMITS.feedEntries)
        .optional(),
    }),
  },
  delegation: {
    question: z.object({ ...leaseRequest, token_id: TokenId }),
    answer: z.object({ ...leaseGrant, token_id: TokenId, standing: TokenState.nullable() }),
  },
  consent: {
    question: z.object({ ...leaseRequest, consent_id: ConsentId }),
    answer: z.object({
      ...leaseGrant,
      consent_id: ConsentId,
      standing: ConsentStanding.nullable(),
      /** How long an active one holds. It is relative, so the two nodes' clocks need not agree. */
      changes_in_ms: Count.nullable(),
    }),
  },
  /** Asked before a task with a skill is signed. Release 1 cannot read such a token, and lacks this operation. */
  'delegation-offer': {
    question: z.object({
      issuer: z.string().max(2 * LIMITS.nameLength),
      issuer_type: z.enum(['agent', 'owner']),
      agent_id: AgentId,
      skill: Capability,
    }),
    answer: z.object({ refusal: Text.nullable() }),
  },
  'delegation-put': {
    question: z.object({ delegation: SharedDelegation }),
    answer: z.object({ refusal: Text.nullable() }),
  },
  'delegation-act': {
    question: z.object({
      token_id: TokenId,
      action: z.enum(['accept', 'reject', 'complete', 'reassign']),
      /** With `reassign`: the agent that takes the task over, or null to hand it back. */
      to: AgentId.nullable().optional(),
      reason: Text.optional(),
    }),
    /** The delegation as it then stands, and the one that replaced it. None if the token is unknown. */
    answer: z.object({ delegations: z.array(SharedDelegation).max(2) }),
  },
  consistency: {
    question: z.object({ from: Head, to: Head }),
    answer: z.object({ consistency: Consistency }),
  },
  'trust-list': {
    question: z.object({}),
    answer: z.object({ anchors: z.array(PublishedAnchor).max(LIMITS.peers), trust_list: Text }),
  },
  /** The newest checkpoint that the answerer was shown by each peer that it publishes. */
  views: {
    question: z.object({}),
    answer: z.object({
      views: z.array(z.object({ org: Org, checkpoint: Text, dated: Dated, age_ms: Count })).max(LIMITS.peers),
    }),
  },
  /** Answered even during a quarantine. Both packets carry an identity, as in `hello`. */
  revocations: {
    question: z.object({
      after: AgentId.nullable(),
      limit: Count.max(LIMITS.revocationsPerPage),
      /** The root key's statement of a restore. */
      restore: Text.optional(),
    }),
    answer: z.object({
      /** The asker's identity and its largest checkpoint, as the answerer has them. */
      identity: SignedIdentity,
      witnessed: Text.nullable(),
      /** Null if a compromised key asked. */
      revocations: z.array(Revocation).max(LIMITS.revocationsPerPage).nullable(),
      more: z.boolean(),
    }),
  },
  /** What the asker's agents did at the answerer, with proofs. */
  calls: { question: CallsQuestion, answer: CallsAnswer },
  'calls-recheck': { question: RecheckQuestion, answer: RecheckAnswer },
  /** What the answerer has granted one of the asker's agents. */
  rights: { question: GrantedQuestion, answer: GrantedAnswer },
  release: {
    question: z.object({ follower: Follower }),
    answer: z.object({}),
  },
} as const;

export type FederationOp = keyof typeof FEDERATION;
export type Question<Op extends FederationOp> = z.output<(typeof FEDERATION)[Op]['question']>;
export type Answer<Op extends FederationOp> = z.output<(typeof FEDERATION)[Op]['answer']>;
export type LeasedOp = 'resolve' | 'search' | 'feed' | 'delegation' | 'consent';
export type LeaseRequest = z.output<z.ZodObject<typeof leaseRequest>>;
export type LeaseGrant = z.output<z.ZodObject<typeof leaseGrant>>;

/** The member of an answer that may list `pageMax` agents, which are too many to validate in one turn. */
export const AGENT_LISTS: Readonly<{
  [Op in FederationOp]?: { member: keyof Answer<Op> & string; item: z.ZodType };
}> = {
  resolve: { member: 'also', item: FeedChange },
  search: { member: 'agents', item: SharedAgent },
  feed: { member: 'changes', item: FeedChange },
};
