/** The rules for what an agent holds: registering it, its capabilities, its description and its owner. */
import { digest } from '../encoding/bytes.js';
import { quote, RegistryError } from '../errors.js';
import { LIMITS } from '../limits.js';
import { coveredBy, narrowerTo, uncovered } from '../names/capabilities.js';
import type { Agent, ApprovalRecord, OwnerRecord } from '../records.js';
import { formatTime } from '../time/format.js';
import { keysOfOwner, missingProof, requireRank, signerOf } from './authenticate.js';
import { isWider, keyInUse, type RuleInput, type RuleOutcome } from './decision.js';
import { canAct, requireStatus, revise } from './lifecycle.js';
import type { BodyOf } from './requests.js';
import { requireEnrollable } from './workloads.js';

type OwnerName = BodyOf<'register'>['owner'];

export function ownerIdOf(name: OwnerName): string {
  return typeof name === 'string' ? name : name.id;
}

function ownerFrom(name: OwnerName, known: OwnerRecord | undefined): Agent['owner'] {
  return {
    type: known?.type ?? (typeof name === 'string' ? undefined : name.type) ?? 'user',
    id: ownerIdOf(name),
  };
}

function requireCeiling(owner: OwnerRecord | undefined, capabilities: readonly string[]): void {
  const beyond = uncovered(capabilities, owner?.capabilities ?? []);
  if (beyond.length === 0) return;
  throw new RegistryError(
    'forbidden',
    `The owner ${quote(owner?.id ?? '')} may not grant ${beyond.slice(0, 5).join(', ')}. ` +
      "An admin can grant it, or raise the owner's ceiling.",
  );
}

function requireNotRevoked(agent: Agent): void {
  requireStatus(agent, 'change', 'active', 'rotating', 'suspended');
}

/** A suspended agent may give things up, and do nothing else. */
function requireAbleToAct({ agent, requester }: RuleInput): void {
  if (requester.role !== 'agent' || canAct(agent.status)) return;
  throw new RegistryError(
    'agent_cannot_act',
    `${agent.agent_id} is ${agent.status}. Ask its owner or an admin.`,
  );
}

export function register(
  agentId: string,
  body: BodyOf<'register'>,
  facts: Pick<RuleInput, 'now' | 'requester' | 'namedOwner' | 'keyTaken'> & { exists: boolean },
): RuleOutcome {
  const { requester, namedOwner } = facts;
  const capabilities = body.capabilities ?? [];
  // Anyone can make a key, so the agent's signature alone proves nothing about who is asking.
  if (requester.role === 'agent')
    throw missingProof('an admin token, or the owner\'s signature in "owner_signature"');
  const isWorkload = requester.role === 'registrar';
  if (isWorkload) requireEnrollable(agentId, requester);
  if (requester.role !== 'admin') requireCeiling(namedOwner, capabilities);
  if (facts.exists) {
    throw new RegistryError(
      'agent_exists',
      `${agentId} is already registered, and an ID is never reused. Choose another.`,
    );
  }
  if (facts.keyTaken) throw keyInUse();

  const time = formatTime(facts.now);
  return {
    agent: {
      agent_id: agentId,
      revision: 1,
      status: 'active',
      previous_status: null,
      status_changed_at: time,
      status_changed_by: requester.name,
      public_key: body.public_key,
      next_key_fingerprint: body.next_key_fingerprint ?? null,
      rotation: null,
      suspension: null,
      owner: ownerFrom(body.owner, namedOwner),
      capabilities,
      tools: body.tools ?? [],
      models: body.models ?? [],
      tags: body.tags ?? [],
      metadata: body.metadata ?? {},
      visibility: body.visibility ?? 'partners',
      registered_at: time,
      updated_at: time,
      pending_approvals: [],
      reported_stale: false,
      reported_call_at: null,
      ...(isWorkload && { enrolled_by: requester.name }),
    },
  };
}

export function setCapabilities(
  { capabilities, reason }: BodyOf<'capabilities'>,
  facts: RuleInput,
): RuleOutcome {
  const { agent, requester } = facts;
  requireNotRevoked(agent);
  const add = uncovered(capabilities, agent.capabilities);
  if (add.length > 0 && requester.role === 'agent') {
    const drop = agent.capabilities.filter((held) => !capabilities.includes(held));
    const asked = { capabilities: { requested: capabilities, add, drop }, visibility: null };
    return { agent, approval: openApproval(asked, reason, facts) };
  }
  if (requester.role === 'owner') requireCeiling(facts.owner, add);
  return { agent: revise(agent, { capabilities }, facts.now, requester.name) };
}

export function update(body: BodyOf<'update'>, facts: RuleInput): RuleOutcome {
  const { agent, requester } = facts;
  const { tools, models, tags, metadata, visibility, next_key_fingerprint } = body;
  const given = Object.entries({ tools, models, tags, metadata, visibility, next_key_fingerprint });
  const changes: Partial<Agent> = Object.fromEntries(given.filter(([, value]) => value !== undefined));
  if (Object.keys(changes).length === 0) {
    throw new RegistryError(
      'invalid_request',
      `Give at least one of ${given.map(([name]) => name).join(', ')}.`,
    );
  }
  requireNotRevoked(agent);
  requireAbleToAct(facts);
  // The commitment is there to stop whoever steals the current key, so that key cannot lift it.
  if (next_key_fingerprint !== undefined && agent.next_key_fingerprint !== null) {
    requireRank(requester, 'owner', 'change the key that it committed to');
  }
  if (!visibility || !isWider(visibility, agent.visibility) || requester.role !== 'agent') {
    return { agent: revise(agent, changes, facts.now, requester.name) };
  }
  const { visibility: _held, ...rest } = changes;
  return {
    agent: Object.keys(rest).length > 0 ? revise(agent, rest, facts.now, requester.name) : agent,
    approval: openApproval({ capabilities: null, visibility }, body.reason, facts),
  };
}

export function transfer(body: BodyOf<'transfer'>, facts: RuleInput): RuleOutcome {
  const { agent, requester, namedOwner } = facts;
  // Between owners both must agree, or one could plant an agent on the other.
  if (requester.role === 'owner' || body.new_owner_signature !== undefined) {
    signerOf('new_owner_signature', body.new_owner_signature, keysOfOwner(namedOwner), facts.input);
  }
  requireRank(requester, 'owner', 'transfer it');
  requireNotRevoked(agent);
  if (requester.role === 'owner') requireCeiling(namedOwner, agent.capabilities);
  const owner = ownerFrom(body.owner, namedOwner);
  const { enrolled_by: _ended, ...released } = agent;
  return { agent: revise(released, { owner }, facts.now, requester.name), voidsRequests: true };
}

/** Derived from what was signed, so a replayed request names the approval that it already opened. */
export function approvalIdOf(input: string): string {
  return `apr_${digest(input).slice(-32)}`;
}

function openApproval(
  asked: Pick<ApprovalRecord, 'capabilities' | 'visibility'>,
  reason: string | undefined,
  facts: RuleInput,
): ApprovalRecord {
  const { agent, approval: earlier } = facts;
  requireAbleToAct(facts);
  if (earlier?.status === 'pending') return earlier;
  if (earlier) throw closed(earlier, 'To ask again, give a new "reason"');
  if (agent.pending_approvals.length >= LIMITS.pendingApprovals) {
    throw new RegistryError(
      'limit_reached',
      `${agent.agent_id} has ${LIMITS.pendingApprovals} requests waiting. Have some approved or denied first.`,
    );
  }
  return {
    approval_id: approvalIdOf(facts.input),
    agent_id: agent.agent_id,
    status: 'pending',
    ...asked,
    reason: reason ?? null,
    requested_at: formatTime(facts.now),
    decided_at: null,
    decided_by: null,
  };
}

function closeApproval(
  status: 'approved' | 'denied',
  { agent, approval, requester, now }: RuleInput,
): ApprovalRecord {
  requireRank(requester, 'owner', 'decide on its requests');
  if (approval?.agent_id !== agent.agent_id)
    throw new RegistryError('not_found', 'There is no such approval.');
  if (approval.status !== 'pending') throw closed(approval, 'The agent can ask again');
  return { ...approval, status, decided_at: formatTime(now), decided_by: requester.name };
}

function closed({ approval_id, status }: ApprovalRecord, remedy: string): RegistryError {
  return new RegistryError('approval_closed', `The request ${approval_id} has been ${status}. ${remedy}.`);
}

/** The difference is applied to what is held now, so whatever was taken away since stays away. */
export function heldOnceApproved(
  held: string[],
  { requested, add, drop }: Record<'requested' | 'add' | 'drop', string[]>,
): string[] {
  const [isDropped, narrow] = [coveredBy(drop), narrowerTo(requested)];
  const kept = held.flatMap((one) => (isDropped(one) ? narrow(one) : [one]));
  return [...new Set([...kept, ...add])];
}

export function approve(_body: BodyOf<'approval.approve'>, facts: RuleInput): RuleOutcome {
  const { agent, requester } = facts;
  const approval = closeApproval('approved', facts);
  const changes: Partial<Agent> = {};
  if (approval.capabilities) {
    if (requester.role === 'owner') requireCeiling(facts.owner, approval.capabilities.add);
    changes.capabilities = heldOnceApproved(agent.capabilities, approval.capabilities);
    if (changes.capabilities.length > LIMITS.listItems) {
      throw new RegistryError(
        'limit_reached',
        `An agent holds at most ${LIMITS.listItems} capabilities. Drop some first.`,
      );
    }
  }
  if (approval.visibility && isWider(approval.visibility, agent.visibility))
    changes.visibility = approval.visibility;
  return { agent: revise(agent, changes, facts.now, requester.name), approval };
}

export function deny(_body: BodyOf<'approval.deny'>, facts: RuleInput): RuleOutcome {
  return { agent: facts.agent, approval: closeApproval('denied', facts) };
}
