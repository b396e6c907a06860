/** What a restore may have brought back to life, and no partner can know about. */
import { isOpen } from '../../core/delegation/chain.js';
import { isShared } from '../../core/federation/shared.js';
import { weTrust } from '../../core/federation/trust.js';
import { LIMITS } from '../../core/limits.js';
import type { PeerRecord, RecordKind, Records } from '../../core/records.js';
import { CommittedRecords } from '../../log/records.js';
import type { Store } from '../../store/store.js';

export interface ExposedList {
  count: number;
  /** The first few. */
  names: string[];
}

export type Exposure = Record<
  | 'partners'
  | 'private_agents'
  | 'unshared_agents'
  | 'tokens'
  | 'issuers'
  | 'apps'
  | 'owners'
  | 'grants'
  | 'delegations',
  ExposedList
>;

export async function exposureOf(store: Store, now: number): Promise<Exposure> {
  const records = new CommittedRecords(store);
  const isAhead = (time: string | null | undefined): boolean => !time || Date.parse(time) > now;
  async function list<K extends RecordKind>(
    kind: K,
    isLive: (value: Records[K]) => boolean,
  ): Promise<ExposedList> {
    const listing: ExposedList = { count: 0, names: [] };
    for await (const { id, value } of records.scan(kind))
      if (isLive(value) && listing.count++ < LIMITS.restoreListed) listing.names.push(id);
    return listing;
  }
  const partners: PeerRecord[] = [];
  for await (const { value } of records.scan('peer'))
    if (weTrust(value) && value.identity) partners.push(value);
  return {
    partners: await list('peer', weTrust),
    private_agents: await list(
      'agent',
      ({ status, visibility }) => status !== 'revoked' && visibility === 'private',
    ),
    unshared_agents: await list(
      'agent',
      (agent) =>
        agent.status !== 'revoked' &&
        agent.visibility !== 'private' &&
        !partners.some(({ share }) => isShared(agent, share)),
    ),
    tokens: await list('token', ({ revoked_at, expires_at }) => !revoked_at && isAhead(expires_at)),
    issuers: await list('issuer', ({ removed_at }) => !removed_at),
    apps: await list('app', ({ removed_at }) => !removed_at),
    owners: await list('owner', ({ disabled }) => !disabled),
    grants: await list('grant', ({ ended, until }) => !ended && isAhead(until)),
    delegations: await list('delegation', ({ status, expires_at }) => isOpen(status) && isAhead(expires_at)),
  };
}
