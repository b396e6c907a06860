/** A pause refuses all of a partner's callers here. Trust and grants stay as they are, and the partner is not told. */
import { RegistryError } from '../errors.js';
import { type Change, type Entry, writesOf } from '../log/entry.js';
import type { LocalSuspension, PeerRecord, RecordSource } from '../records.js';
import { REMEDIES } from '../remedies.js';
import { formatTime } from '../time/format.js';

/** Undefined if it is paused already. */
export function paused(peer: PeerRecord, now: number): PeerRecord | undefined {
  if (peer.removed_by === 'admin')
    throw new RegistryError('invalid_transition', `${peer.org} was removed, so it is refused already.`);
  return peer.paused_at === undefined ? { ...peer, paused_at: formatTime(now) } : undefined;
}

/** Undefined if it is not paused. */
export function resumed({ paused_at, ...peer }: PeerRecord): PeerRecord | undefined {
  return paused_at === undefined ? undefined : peer;
}

/** The records that a logged pause or resumption must have written. A responder may change nothing else of a peer. */
export async function decidePauseAgain(entry: Entry, source: RecordSource): Promise<Change['records']> {
  const before = await source.get('peer', writesOf(entry, 'peer')[0]?.id ?? '');
  const after =
    before &&
    (entry.registry_action === 'peer.pause' ? paused(before, Date.parse(entry.timestamp)) : resumed(before));
  if (!after) throw new Error('nothing in the log leads to it');
  return [{ kind: 'peer', id: after.org, value: after }];
}

/** In lookups, each agent of a paused partner shows as suspended here. */
export function suspensionByPause(
  agent_id: string,
  peer: PeerRecord | undefined,
): LocalSuspension | undefined {
  if (peer?.paused_at === undefined) return undefined;
  return { agent_id, suspended_at: peer.paused_at, until: null, ended_at: null };
}

export function pauseNotice(org: string): string {
  return `${org} is paused here, so all its callers are refused. Its grants are kept. An admin of this node can ${REMEDIES.resumePeer.http}.`;
}

/** The code is one on which the guards of every release refuse a caller and cut its calls. */
export function peerPaused(org: string): RegistryError {
  return new RegistryError('peer_not_trusted', pauseNotice(org), { org, peer_state: 'paused' });
}
