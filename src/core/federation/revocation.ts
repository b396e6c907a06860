/** A node's own signed proof that it revoked an agent, which a partner keeps and gives back after a restore. */
import { z } from 'zod';
import { changeFrom, claimFor, pendingApprovals } from '../agent/decision.js';
import { REVOKED, revise } from '../agent/lifecycle.js';
import { Org, Text, validate } from '../api/fields.js';
import type { PrivateKey } from '../crypto/ed25519.js';
import { readJws, signJws } from '../crypto/jws.js';
import { fingerprintOf } from '../crypto/public-key.js';
import { hasCode, RegistryError } from '../errors.js';
import { isSignedBy, parseNote, verifyCheckpoint } from '../log/checkpoint.js';
import type { Change } from '../log/entry.js';
import { type Agent, IDENTITY_ID, type RecordSource } from '../records.js';
import { formatTime } from '../time/format.js';
import { countedKeys, type NodeKey, SignedIdentity, verifyIdentity } from './identity.js';
import { requireLogged, SharedAgent } from './shared.js';

export const REVOKE_AGAIN = 'revoke.again';

const REGISTRATION_TYPE = 'agent-registry-registration+jwt';
const Registration = z.object({ hash: z.string(), registered_at: z.string() });

/** The checkpoint proves all of it but `registered_at`, which takes `entry.registration`. */
export const Revocation = SharedAgent.pick({
  agent_id: true,
  public_key: true,
  registered_at: true,
  entry: true,
}).extend({ checkpoint: Text });
export type Revocation = z.output<typeof Revocation>;

/** What the log keeps. `identity` certifies a signing key that the log itself has lost. */
const GivenBack = z.object({ partner: Org, revocation: Revocation, identity: SignedIdentity.optional() });
export type GivenBack = z.output<typeof GivenBack>;

export function signerOf(checkpoint: string, keys: readonly NodeKey[]): NodeKey | undefined {
  const note = parseNote(checkpoint);
  return keys.find(({ key }) => isSignedBy(note, key));
}

/** A restore can give one ID to two agents. This says which of them the entry with `hash` revoked. */
export function signRegistration(hash: string, registered_at: string, key: PrivateKey): string {
  return signJws(REGISTRATION_TYPE, { hash, registered_at }, key);
}

/** Whether the checkpoint's signer says that the revoked agent was registered when `agent` was. */
function hasSameRegistration({ entry, checkpoint }: Revocation, agent: Agent, keys: NodeKey[]): boolean {
  const note = parseNote(checkpoint);
  const [signer, second] = keys.filter(({ key }) => isSignedBy(note, key));
  // A node signs a checkpoint once. A thief of a retired key could add that key's line, and then speak with it.
  if (!signer || second || entry.registration === undefined) return false;
  try {
    const said = Registration.safeParse(
      readJws(REGISTRATION_TYPE, entry.registration).verify(signer.key),
    ).data;
    return said?.hash === entry.hash && said.registered_at === agent.registered_at;
  } catch (error) {
    if (hasCode(error, 'invalid_signature')) return false;
    throw error;
  }
}

export async function hasHeldKey(
  { agent_id, public_key }: Revocation,
  source: RecordSource,
): Promise<boolean> {
  return (await source.get('key', fingerprintOf(public_key)))?.holder === `agent:${agent_id}`;
}

/** The node and an auditor both decide with this. Throws unless the proof holds. */
export async function decideRevokeAgain(sent: unknown, now: number, source: RecordSource): Promise<Change> {
  const body = validate(GivenBack, sent);
  const { partner, revocation, identity } = body;
  const { agent_id, public_key, checkpoint } = revocation;
  const own = verifyIdentity((await source.get('node', IDENTITY_ID)) as SignedIdentity);
  const keys = countedKeys(own, identity ? [verifyIdentity(identity)] : []);
  requireLogged({ ...revocation, status: 'revoked' }, verifyCheckpoint(checkpoint, own.org, keys));

  const before = await source.get('agent', agent_id);
  // The log may have lost the key that the agent had when it was revoked.
  const isSameAgent =
    before && ((await hasHeldKey(revocation, source)) || hasSameRegistration(revocation, before, keys));
  if (before && (before.status === 'revoked' || !isSameAgent))
    throw new RegistryError('invalid_transition', `${agent_id} is revoked already, or is another agent.`);
  const agent = before ? revise(before, REVOKED, now, 'node') : placeholder(revocation, now);
  const attribution = {
    registry_action: REVOKE_AGAIN,
    initiated_by: `peer:${partner}`,
    authenticated_as: 'node',
    reason: `${partner} gave back this node's own proof of a revocation that its log had lost.`,
    request: { action: REVOKE_AGAIN, revision: before?.revision ?? 0, body },
  };
  const pending = await pendingApprovals(agent, source);
  const change = changeFrom(before, { agent }, pending, attribution, now);
  // The key that was revoked may be one that the log has lost. Nobody may register it again.
  const isClaimed = (await source.get('key', fingerprintOf(public_key))) !== undefined;
  const claim = isClaimed ? [] : [claimFor(public_key, `agent:${agent_id}`)];
  return {
    ...change,
    records: [...change.records.filter(({ kind }) => kind !== 'key'), ...claim],
    version: 2,
  };
}

/** Stands for an agent whose registration was lost too, so that its ID stays taken. It has only what is proved. */
function placeholder({ agent_id, public_key }: Revocation, now: number): Agent {
  const time = formatTime(now);
  return {
    agent_id,
    revision: 1,
    ...REVOKED,
    previous_status: null,
    status_changed_at: time,
    status_changed_by: 'node',
    public_key,
    next_key_fingerprint: null,
    owner: { type: 'user', id: 'lost-in-restore' },
    capabilities: [],
    tools: [],
    models: [],
    tags: [],
    metadata: {},
    visibility: 'private',
    registered_at: time,
    updated_at: time,
    pending_approvals: [],
    reported_stale: false,
    reported_call_at: null,
  };
}
