/** An agent as callers see it. */
import type { AgentEntry, AgentIdentity, AgentView } from '../api/replies.js';
import { filledFromCard } from '../card/card.js';
import type { PublicKey } from '../crypto/ed25519.js';
import { fingerprintOf } from '../crypto/public-key.js';
import type { Agent, Status } from '../records.js';
import { canAct } from './lifecycle.js';

/** The version of the Agent Identity Protocol that keys follow. */
export const IDENTITY_VERSION = '1.0.0';

export function identityOf(view: AgentView): AgentIdentity {
  const { agent_id, org, status, can_act, public_key, key_fingerprint, keys } = view;
  const { registered_at, resolved, suspended_here, status_at_home } = view;
  return {
    ...{ agent_id, org, status, can_act, public_key, key_fingerprint, keys },
    ...{ identity_version: IDENTITY_VERSION, created_at: registered_at },
    ...{ resolved, suspended_here, status_at_home },
  };
}

/** An agent that cannot act has no valid key, so a caller who checks only `keys` still refuses it. */
export function keyFields(
  status: Status,
  key: PublicKey,
  rotation: { old_key: PublicKey; expires_at: string } | null,
): Pick<AgentView, 'status' | 'can_act' | 'public_key' | 'key_fingerprint' | 'keys'> {
  const key_fingerprint = fingerprintOf(key);
  const current = { public_key: key, key_fingerprint, expires_at: null };
  const old = rotation && {
    public_key: rotation.old_key,
    key_fingerprint: fingerprintOf(rotation.old_key),
    expires_at: rotation.expires_at,
  };
  const keys = canAct(status) ? [current, ...(old ? [old] : [])] : [];
  return { status, can_act: canAct(status), public_key: key, key_fingerprint, keys };
}

export function viewOf(
  agent: Agent,
  org: string,
  liveness: { last_seen: string | null; stale: boolean },
): AgentView {
  return {
    agent_id: agent.agent_id,
    org,
    ...keyFields(agent.status, agent.public_key, agent.rotation),
    capabilities: agent.capabilities,
    owner: agent.owner.id,
    owner_type: agent.owner.type,
    tags: agent.tags,
    tools: agent.tools,
    models: agent.models,
    metadata: filledFromCard(agent.metadata),
    visibility: agent.visibility,
    next_key_fingerprint: agent.next_key_fingerprint,
    suspension: agent.suspension,
    ...(agent.hardware && { hardware: agent.hardware }),
    revision: agent.revision,
    registered_at: agent.registered_at,
    updated_at: agent.updated_at,
    ...liveness,
  };
}

/** The entry of the spec's section 3. A partner does not share `record`, so its history is null. */
export function entryOf(view: AgentView, record?: Agent): AgentEntry {
  return {
    agent_id: view.agent_id,
    identity_ref: {
      public_key: view.public_key,
      key_fingerprint: view.key_fingerprint,
      identity_version: IDENTITY_VERSION,
    },
    created_at: view.registered_at,
    updated_at: view.updated_at,
    status: {
      current: view.status,
      previous: record?.previous_status ?? null,
      changed_at: record?.status_changed_at ?? null,
      changed_by: record?.status_changed_by ?? null,
    },
    owner: { type: view.owner_type, id: view.owner },
    capabilities: view.capabilities,
    tools: view.tools ?? [],
    models: view.models ?? [],
    // As it was written, so that the entry can be edited and sent back.
    metadata: record?.metadata ?? view.metadata,
    tags: view.tags,
    // Beyond the spec, so that an entry which is registered elsewhere does not become more visible.
    visibility: view.visibility,
  };
}
