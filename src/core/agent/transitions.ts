/** The rules for an agent's key and status. */

import { fingerprintOf } from '../crypto/public-key.js';
import { RegistryError } from '../errors.js';
import type { Agent } from '../records.js';
import { formatTime, requireFuture } from '../time/format.js';
import { RANK, requireRank, signerOf } from './authenticate.js';
import { keyInUse, type RuleInput, type RuleOutcome } from './decision.js';
import { requireHardwareSignature } from './hardware.js';
import { REVOKED, requireStatus, revise } from './lifecycle.js';
import type { BodyOf } from './requests.js';
import { requireRecoverable } from './workloads.js';

function apply({ agent, now, requester }: RuleInput, changes: Partial<Agent>): RuleOutcome {
  return { agent: revise(agent, changes, now, requester.name) };
}

export function rotate(body: BodyOf<'rotate'>, facts: RuleInput): RuleOutcome {
  const { agent } = facts;
  const proved = body.signed_by_new_key !== undefined;
  if (proved) signerOf('signed_by_new_key', body.signed_by_new_key, [body.new_public_key], facts.input);
  requireHardwareSignature(body.hardware_signature, facts);
  requireStatus(agent, 'rotate the key of', 'active');
  if (agent.next_key_fingerprint && agent.next_key_fingerprint !== fingerprintOf(body.new_public_key)) {
    throw new RegistryError(
      'forbidden',
      `${agent.agent_id} committed to the next key ${agent.next_key_fingerprint}. ` +
        'Rotate to that key, or have its owner or an admin recover it.',
    );
  }
  if (facts.keyTaken) throw keyInUse();
  return apply(facts, {
    public_key: body.new_public_key,
    next_key_fingerprint: body.next_key_fingerprint ?? null,
    rotation: {
      old_key: agent.public_key,
      expires_at: formatTime(facts.now + facts.rotationWindowMs),
      new_key_seen: proved,
    },
  });
}

export function completeRotation(_body: BodyOf<'rotate.complete'>, facts: RuleInput): RuleOutcome {
  requireStatus(facts.agent, 'complete the rotation of', 'rotating');
  return apply(facts, { rotation: null });
}

export function recover(body: BodyOf<'recover'>, facts: RuleInput): RuleOutcome {
  const isWorkload = facts.requester.role === 'registrar';
  if (isWorkload) requireRecoverable(facts.agent, facts.requester);
  else requireRank(facts.requester, 'owner', 'recover it');
  signerOf('signed_by_new_key', body.signed_by_new_key, [body.new_public_key], facts.input);
  requireStatus(facts.agent, 'recover', 'active', 'rotating', 'suspended');
  if (facts.keyTaken) throw keyInUse();
  // The binding may be a thief's, or its TPM may be lost.
  const { hardware: _cleared, ...agent } = facts.agent;
  const { suspension } = agent;
  const unbound = { ...facts, agent };
  const decision = apply(unbound, {
    public_key: body.new_public_key,
    next_key_fingerprint: body.next_key_fingerprint ?? null,
    rotation: null,
    // A thief may have suspended the agent with a timer that revokes it. The suspension stays; the timer goes.
    suspension:
      suspension?.by === 'agent' && !isWorkload
        ? { by: 'agent', until: null, on_expiry: 'unsuspend' }
        : suspension,
  });
  return { ...decision, voidsRequests: true };
}

export function suspend({ until, on_expiry }: BodyOf<'suspend'>, facts: RuleInput): RuleOutcome {
  const { agent, requester, now } = facts;
  const before = agent.suspension;
  // A higher rank takes a suspension over. Otherwise a thief could hold off an admin's suspension
  // with a timed one of their own, which then lifts itself.
  const outranks = before !== null && RANK[requester.role] > RANK[before.by];
  const suspension: Suspension = {
    by: before && !outranks ? before.by : requester.role,
    until: until === undefined ? null : formatTime(until),
    on_expiry: on_expiry ?? 'unsuspend',
  };
  const change = before && requester.role === 'responder' ? compare(suspension, before) : undefined;
  if (change === 'looser') {
    throw new RegistryError(
      'forbidden',
      `That would end the suspension of ${agent.agent_id} sooner, or cancel its revocation, which a responder may not do. Ask an admin.`,
    );
  }
  if (!outranks && change !== 'stricter') requireStatus(agent, 'suspend', 'active', 'rotating');
  if (on_expiry && until === undefined)
    throw new RegistryError('invalid_request', '"on_expiry" needs "until".');
  if (until !== undefined) requireFuture(until, now);
  return apply(facts, { suspension });
}

type Suspension = NonNullable<Agent['suspension']>;

/** One that ends in revocation is stricter than any that does not, and the sooner the stricter. */
function compare(after: Suspension, before: Suspension): 'stricter' | 'same' | 'looser' {
  const endOf = ({ until }: Suspension): number => (until ? Date.parse(until) : Number.MAX_SAFE_INTEGER);
  const revokes = after.on_expiry === 'revoke';
  if (after.on_expiry !== before.on_expiry) return revokes ? 'stricter' : 'looser';
  if (endOf(after) === endOf(before)) return 'same';
  return endOf(after) < endOf(before) === revokes ? 'stricter' : 'looser';
}

export function unsuspend(_body: BodyOf<'unsuspend'>, facts: RuleInput): RuleOutcome {
  const { agent, requester } = facts;
  requireRank(requester, 'owner', 'unsuspend it');
  requireStatus(agent, 'unsuspend', 'suspended');
  if (agent.suspension && RANK[agent.suspension.by] > RANK[requester.role]) {
    throw new RegistryError(
      'forbidden',
      `${agent.suspension.by === 'admin' ? 'An admin' : 'A responder'} suspended ${agent.agent_id}, so only an admin may unsuspend it.`,
    );
  }
  return apply(facts, { suspension: null });
}

export function revoke({ reassign_pending }: BodyOf<'revoke'>, facts: RuleInput): RuleOutcome {
  requireStatus(facts.agent, 'revoke', 'active', 'rotating', 'suspended');
  return apply(facts, { ...REVOKED, ...(reassign_pending === false && { returns_tasks: true }) });
}
