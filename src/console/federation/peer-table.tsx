import type { VNode } from 'preact';
import type { Peer } from '../../core/api/replies.js';
import { useActiveGrants } from '../grants/reading.js';
import { BOUNDS } from '../limits.js';
import { Badge, toneOf } from '../parts/badges.js';
import { Empty } from '../parts/frames.js';
import { Table } from '../parts/table.js';
import { duration, Exactly, When } from '../parts/time.js';
import { Link, pathTo } from '../router.js';
import { Granted, Patterns } from './reach.js';

/** Trust alone is not health, and neither is a lease, which outlasts the partner that gave it. */
export function healthOf({ state, feed, down_since, paused_at }: Peer): string {
  if (state !== 'trusted') return state;
  if (paused_at) return 'paused';
  if (down_since) return 'down';
  return feed.live ? state : 'no_feed';
}

export function healthText(peer: Peer): string {
  const health = healthOf(peer);
  return health === 'trusted' ? 'healthy' : health.replace('_', ' ');
}

/** A live feed has no lag, since it brings each change at once. The age of the last poll counts only otherwise. */
export function lagOf(peer: Peer): string | undefined {
  const { lag_ms } = peer.feed;
  return healthOf(peer) === 'no_feed' && lag_ms !== null ? duration(lag_ms) : undefined;
}

/** With no feed to date it by, the outage may be older than the node's process. */
export function DownSince({ peer: { down_since, feed } }: { peer: Peer }): VNode | null {
  if (!down_since) return null;
  return (
    <>
      since {feed.lag_ms === null && 'at least '}
      <Exactly at={down_since} /> (<When at={down_since} />)
    </>
  );
}

export function Health({ peer }: { peer: Peer }): VNode {
  const lag = lagOf(peer);
  return (
    <span class="chips">
      <span class={`badge ${toneOf(healthOf(peer))}`}>{healthText(peer)}</span>
      {healthOf(peer) === 'down' && (
        <span class="note">
          <DownSince peer={peer} />
        </span>
      )}
      {lag && <span class="note">Lag {lag}</span>}
    </span>
  );
}

export function directionOf({ we_trust, they_trust }: Peer): string {
  if (we_trust) return they_trust ? 'Both ways' : 'Only we trust them';
  return they_trust ? 'Only they trust us' : 'Neither way';
}

/** Why a peer is withdrawn, and what to do. The other states have words of their own on the peer's page. */
export function noticeOf({ state, notice }: Peer): string | null {
  return state === 'withdrawn' ? notice : null;
}

function claimsOf({ we_trust, trust_claims, accept }: Peer): VNode | string {
  if (!we_trust) return <span class="note">None</span>;
  if (!trust_claims) return 'Grants only';
  return (
    <span class="chips">
      <Badge of="claims_open_doors" /> to{' '}
      {accept.includes('*') ? 'everything' : <Patterns of={accept} most={2} />}
    </span>
  );
}

const URGENCY = ['quarantined', 'paused', 'down', 'no_feed', 'pending', 'trusted', 'withdrawn'];

export function troubledFirst(peers: Peer[]): Peer[] {
  return peers.toSorted((a, b) => URGENCY.indexOf(healthOf(a)) - URGENCY.indexOf(healthOf(b)));
}

export function PeerTable({ peers, brief }: { peers: Peer[]; brief?: boolean }): VNode {
  const grants = useActiveGrants({ skip: brief });
  const rows = troubledFirst(peers).slice(0, brief ? BOUNDS.panelRows : undefined);
  return (
    <>
      <Table
        rows={rows}
        keyOf={({ org }) => org}
        columns={{
          Partner: ({ org }) => <Link to={pathTo('federation/peers', org)}>{org}</Link>,
          Health: (peer) => <Health peer={peer} />,
          ...(!brief && { Trust: directionOf }),
          'Rights here': claimsOf,
          ...(!brief && {
            'We grant': ({ org }: Peer) => <Granted org={org} live={grants} most={2} />,
            'We share': ({ share }: Peer) => <Patterns of={share} most={2} />,
          }),
        }}
      />
      {rows
        .filter((peer) => peer.we_trust && noticeOf(peer))
        .map((peer) => (
          <p key={peer.org} class="notice warn">
            {noticeOf(peer)}
          </p>
        ))}
      {rows.length < peers.length && <p class="note">And {peers.length - rows.length} more.</p>}
    </>
  );
}

export function NoPeers(): VNode {
  return (
    <Empty title="No partners yet">
      <Link to="federation/pair">Pair with another organisation</Link> to look up its agents.
    </Empty>
  );
}
