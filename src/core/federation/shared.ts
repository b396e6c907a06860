/** What partners see of an agent, and how they check it against its node's log. */

import { z } from 'zod';
import { nextDeadline } from '../agent/lifecycle.js';
import { keyFields } from '../agent/view.js';
import { AgentId, Capability, Count, Key, Label, OwnerType, Status, setOf, Time } from '../api/fields.js';
import type { AgentView } from '../api/replies.js';
import { CARD_FIELD, cardIn, filledFromCard, servedCard } from '../card/card.js';
import { sharedCard } from '../card/share.js';
import { base64 } from '../crypto/native.js';
import { fingerprintOf } from '../crypto/public-key.js';
import type { JsonObject } from '../encoding/json.js';
import { RegistryError } from '../errors.js';
import { LIMITS } from '../limits.js';
import { leafHashOf } from '../log/entry.js';
import { type TreeHead, verifyInclusion } from '../log/merkle.js';
import { intersect } from '../names/capabilities.js';
import type { Agent } from '../records.js';
import { formatTime } from '../time/format.js';

export const Hash = z.string().regex(/^[A-Za-z0-9+/]{42}[AEIMQUYcgkosw048]=$/, 'Use 32 bytes in base64');
export const Hashes = z.array(Hash).max(128);

const Moment = Time.transform(formatTime);
const Scalar = z.union([z.string().max(LIMITS.metadataBytes), z.number(), z.boolean()]);
const Summary = z.object({ description: Scalar, version: Scalar, endpoint: Scalar }).partial();
/** A bad card is dropped, not refused: the answer may also carry a revocation. */
const SharedMetadata = Summary.extend({ [CARD_FIELD]: z.unknown().optional() }).transform(
  ({ [CARD_FIELD]: given, ...summary }): JsonObject => withCard(summary, cardIn({ [CARD_FIELD]: given })),
);

function withCard(metadata: JsonObject, card: object | undefined): JsonObject {
  return card ? filledFromCard({ ...metadata, [CARD_FIELD]: card }) : metadata;
}

export const SharedAgent = z.object({
  agent_id: AgentId,
  revision: Count,
  status: Status,
  public_key: Key,
  rotation: z.object({ old_key: Key, expires_at: Moment }).nullable(),
  // Intersecting two lists can give as many items as both hold.
  capabilities: z.array(Capability).max(2 * LIMITS.listItems),
  owner: z.object({ type: OwnerType, id: Label }),
  tags: setOf(Label),
  metadata: SharedMetadata,
  registered_at: Moment,
  updated_at: Moment,
  /** Until time alone changes this answer. It is relative, so the two nodes' clocks need not agree. */
  changes_in_ms: Count.nullable(),
  entry: z.object({
    seq: Count,
    hash: z.string().max(80),
    proof: Hashes,
    /** For a revoked agent: its node's signature on `hash` and `registered_at`. */
    registration: z.string().max(512).optional(),
  }),
});
export type SharedAgent = z.output<typeof SharedAgent>;
/** The same, without its proof. */
export type Shared = Omit<SharedAgent, 'entry'>;

export function isShared(
  agent: Pick<Agent, 'visibility' | 'capabilities'>,
  share: readonly string[],
): boolean {
  return (
    agent.visibility !== 'private' && (share.includes('*') || intersect(agent.capabilities, share).length > 0)
  );
}

/** Names each field that leaves the organisation: a new field of `Agent` stays home until it is listed here. */
export function shareOf(agent: Agent, share: readonly string[], now: number): Shared {
  const deadline = nextDeadline(agent);
  const summary = Object.keys(Summary.shape)
    .map((name) => [name, agent.metadata[name]])
    .filter(([, value]) => value !== undefined && Scalar.safeParse(value).success);
  return {
    agent_id: agent.agent_id,
    revision: agent.revision,
    status: agent.status,
    public_key: agent.public_key,
    rotation: agent.rotation && { old_key: agent.rotation.old_key, expires_at: agent.rotation.expires_at },
    capabilities: intersect(agent.capabilities, share),
    owner: agent.owner,
    tags: agent.tags,
    metadata: withCard(Object.fromEntries(summary), sharedCard(agent, share)),
    registered_at: agent.registered_at,
    updated_at: agent.updated_at,
    changes_in_ms: deadline ? Math.max(0, Math.floor(deadline.at - now)) : null,
  };
}

/** Requires that the agent's key and status are a leaf of the tree. */
export function requireLogged(
  { agent_id, status, public_key, entry }: Pick<SharedAgent, 'agent_id' | 'status' | 'public_key' | 'entry'>,
  head: TreeHead,
): void {
  const leaf = leafHashOf({
    agent_id,
    hash: entry.hash,
    key_fingerprint: fingerprintOf(public_key),
    new_status: status,
  });
  if (verifyInclusion(leaf, entry.seq, head, entry.proof.map(base64.decode))) return;
  throw new RegistryError(
    'invalid_signature',
    `The key and status of ${agent_id} are not proved to be in the log.`,
  );
}

export function foreignView(agent: Shared, org: string, accept: readonly string[]): AgentView {
  const capabilities = intersect(agent.capabilities, accept);
  const card = servedCard({ metadata: agent.metadata, capabilities });
  return {
    agent_id: `${agent.agent_id}@${org}`,
    org,
    ...keyFields(agent.status, agent.public_key, agent.rotation),
    capabilities,
    owner: agent.owner.id,
    owner_type: agent.owner.type,
    tags: [...agent.tags],
    metadata: { ...agent.metadata, ...(card && { [CARD_FIELD]: card }) },
    revision: agent.revision,
    registered_at: agent.registered_at,
    updated_at: agent.updated_at,
    last_seen: null,
    stale: null,
  };
}
