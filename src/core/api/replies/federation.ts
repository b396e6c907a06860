import { z } from 'zod';
import { FEATURES } from '../../federation/features.js';
import { SignedIdentity } from '../../federation/identity.js';
import { RestoreFacts } from '../../federation/restore-statement.js';
import { Count } from '../fields.js';
import { confirmation, next_cursor, SearchFailure, text, texts, time } from './common.js';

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
  notice: text.nullable().describe('Unless it is trusted and not paused: why not, and what to do.'),
  paused_at: time.nullable().describe('Set while all its callers are refused here.'),
  we_trust: z.boolean(),
  they_trust: z.boolean(),
  their_statement_expires_at: time.nullable(),
  share: texts,
  accept: texts,
  trust_claims: z
    .boolean()
    .describe('Whether the capabilities that it claims for its agents open doors here.'),
  share_calls: z.boolean().describe("Whether it is shown the records of its own agents' calls here."),
  share_groups: texts.describe("The groups of this organisation's people that it is told."),
  publish: z.boolean(),
  introduces: text.nullable(),
  introduced_by: text.nullable(),
  added_at: time,
  revision: Count.describe('It differs once the listing, the address or the policy does. It has no order.'),
  quarantine: z.object({ at: time, evidence: Evidence }).nullable(),
  witnesses: texts,
  require_witnesses: z.boolean(),
  views: z.array(
    z.object({
      witness: text,
      recent: z.boolean(),
      agreed_at: time.nullable().describe('The witness has seen all that this node was shown until then.'),
      problem: text.nullable().describe('Why the last check brought no view.'),
    }),
  ),
  unwitnessed_at: time.nullable().describe('Set while the alert peer.unwitnessed stands.'),
  restore: RestoreFacts.extend({ jws: text })
    .nullable()
    .optional()
    .describe("During a quarantine: its root key's statement of a restore, if one verifies."),
  feed: z.object({
    live: z.boolean(),
    lag_ms: z.number().nullable().describe('How long ago this node was last certain to be up to date.'),
    lease_remaining_ms: z.number(),
    log_size: Count.nullable(),
  }),
  lacks: z
    .array(z.enum(FEATURES))
    .nullable()
    .describe('What its release cannot do. Null until it has said hello to this process.'),
  clock_offset_ms: z.number().nullable().describe("The peer's clock minus this node's."),
  last_error: z
    .object({ at: time, code: text, detail: text })
    .nullable()
    .describe("Null again once the link works, or the peer's state or address changes."),
  down_since: time.nullable().describe('Since when no node has answered this process at its address.'),
});
export type Peer = z.infer<typeof Peer>;

export const PausedPeer = Peer.extend(confirmation);
export type PausedPeer = z.infer<typeof PausedPeer>;

export const PeerPage = z.object({ peers: z.array(Peer), next_cursor });

export const SuspensionHere = z.object({ agent_id: text, suspended_at: time, until: time.nullable() });
export type SuspensionHere = z.infer<typeof SuspensionHere>;

export const SuspensionPage = z.object({ suspensions: z.array(SuspensionHere), next_cursor });

export const Witnessing = z.object({
  origin: text.describe("The first line of this node's checkpoints."),
  verifier_keys: texts.describe('The signing keys in use, as C2SP signed-note verifier keys.'),
  servers: z.array(
    z.object({
      key: text,
      url: text,
      recent: z.boolean(),
      size: Count.nullable().describe('Of the last checkpoint that it cosigned.'),
      cosigned_at: time.nullable(),
      problem: text.nullable().describe('Why the last submission failed.'),
    }),
  ),
});
export type Witnessing = z.infer<typeof Witnessing>;
const Listed = z.object({ count: Count, agents: texts.describe('The first few.') });

export const RestoreReport = RestoreFacts.extend({
  noticed_by: text
    .nullable()
    .describe('The partner that showed this to be an old copy, unless a command restored it.'),
  signed: z.boolean().describe('Whether the root key has signed a statement of it.'),
  confirms_in_ms: Count.describe("Until the former self's leases have run out."),
  lost_keys: z.boolean().describe('Whether a partner knows a signing key that the log has lost.'),
  partners: z.array(
    z.object({
      org: text,
      state: z.enum(['waiting', 'answered', 'unsupported']),
      detail: text.nullable().describe('Why it has not answered.'),
      revoked: Listed.describe('Revoked again on its proof.'),
      doubted: z.boolean().describe('Whether a key behind those has since turned out to be compromised.'),
      reused: Listed.describe('Once revoked, but the ID now names a new agent, which is left alone.'),
      refused: Listed.describe('The proof is not valid, or a compromised or retired key signed it.'),
    }),
  ),
});
export type RestoreReport = z.infer<typeof RestoreReport>;

export const LastRestore = z.object({ restore: RestoreReport.nullable() });

export const TrustList = z.object({ trust_list: text.describe('A JWS that lists every trusted peer.') });

export const Suggestions = z.object({
  suggestions: z.array(z.object({ org: text, url: text, fingerprint: text, suggested_by: text })),
  failures: z.array(SearchFailure),
});
export type Suggestions = z.infer<typeof Suggestions>;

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
export type Diagnosis = z.infer<typeof Diagnosis>;
