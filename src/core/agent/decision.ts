import { Visibility } from '../api/fields.js';
import type { PublicKey } from '../crypto/ed25519.js';
import { fingerprintOf } from '../crypto/public-key.js';
import { RegistryError } from '../errors.js';
import type { Change } from '../log/entry.js';
import { anyOverlap, uncovered } from '../names/capabilities.js';
import type {
  Agent,
  ApprovalRecord,
  AttestationKeyRecord,
  OwnerRecord,
  RecordSource,
  RecordWrite,
} from '../records.js';
import { formatTime } from '../time/format.js';
import type { ChangeAuthor } from './authenticate.js';

/** Everything that a rule may look at, gathered beforehand so that the rule is pure. */
export interface RuleInput {
  org: string;
  now: number;
  rotationWindowMs: number;
  /** The text that the request's proofs sign. */
  input: string;
  requester: ChangeAuthor;
  agent: Agent;
  /** The agent's owner, if it has a key here. */
  owner: OwnerRecord | undefined;
  /** The owner that the request names, if it has a key here. */
  namedOwner: OwnerRecord | undefined;
  /** The approval that the request names, or that it would open. */
  approval: ApprovalRecord | undefined;
  /** The attestation key that the request names, if it was ever enrolled. */
  attestationKey: AttestationKeyRecord | undefined;
  /** Whether the key that the request brings has ever had a holder. */
  keyTaken: boolean;
}

export interface RuleOutcome {
  agent: Agent;
  /** An approval that was opened or closed. */
  approval?: ApprovalRecord;
  /** Set when the agent's own word can no longer be relied on, so its open requests lapse. */
  voidsRequests?: boolean;
}

export function claimFor(key: PublicKey, holder: string): RecordWrite {
  return { kind: 'key', id: fingerprintOf(key), value: { holder } };
}

export function keyInUse(): RegistryError {
  return new RegistryError(
    'key_in_use',
    'This key has been registered before, and no key is used twice. Make a new one.',
  );
}

export function withNewKeySeen(agent: Agent): Agent {
  return agent.rotation ? { ...agent, rotation: { ...agent.rotation, new_key_seen: true } } : agent;
}

export async function pendingApprovals(agent: Agent, source: RecordSource): Promise<ApprovalRecord[]> {
  const found = await Promise.all(agent.pending_approvals.map((id) => source.get('approval', id)));
  return found.filter((approval) => approval !== undefined);
}

export function isWider(a: Agent['visibility'], b: Agent['visibility']): boolean {
  return Visibility.options.indexOf(a) > Visibility.options.indexOf(b);
}

/** Those of `pending` that would give back something that this change takes away. */
function outdatedBy(before: Agent, after: Agent, pending: readonly ApprovalRecord[]): ApprovalRecord[] {
  const lost = pending.length > 0 ? uncovered(before.capabilities, after.capabilities) : [];
  const isNarrowed = isWider(before.visibility, after.visibility);
  return pending.filter(
    ({ capabilities, visibility }) =>
      (capabilities && anyOverlap(capabilities.add, lost)) || (visibility !== null && isNarrowed),
  );
}

export type Attribution = Pick<
  Change,
  'registry_action' | 'initiated_by' | 'authenticated_as' | 'authority' | 'reason' | 'request'
>;

/** Turns a decision into the change to log, closing the `pending` approvals that it outdates. */
export function changeFrom(
  before: Agent | undefined,
  decision: RuleOutcome,
  pending: readonly ApprovalRecord[],
  attribution: Attribution,
  now: number,
): Change {
  const { agent: after, approval } = decision;
  const others = pending.filter(({ approval_id }) => approval_id !== approval?.approval_id);
  const voidsAll = decision.voidsRequests || after.status === 'revoked';
  const lapsed = voidsAll ? others : outdatedBy(before ?? after, after, others);
  const open = [
    ...others.filter((other) => !lapsed.includes(other)),
    ...(approval?.status === 'pending' ? [approval] : []),
  ];
  const closing = {
    status: 'superseded',
    decided_at: formatTime(now),
    decided_by: attribution.authenticated_as,
  } as const;
  const approvals = [...(approval ? [approval] : []), ...lapsed.map((other) => ({ ...other, ...closing }))];

  const agent = { ...after, pending_approvals: open.map(({ approval_id }) => approval_id) };
  return {
    agent_id: agent.agent_id,
    ...attribution,
    previous_status: before?.status ?? null,
    new_status: agent.status,
    key_fingerprint: fingerprintOf(agent.public_key),
    records: [
      { kind: 'agent', id: agent.agent_id, value: agent },
      ...approvals.map((value): RecordWrite => ({ kind: 'approval', id: value.approval_id, value })),
      ...(agent.public_key === before?.public_key
        ? []
        : [claimFor(agent.public_key, `agent:${agent.agent_id}`)]),
    ],
  };
}
