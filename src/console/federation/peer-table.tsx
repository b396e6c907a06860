import type { VNode } from 'preact';
import type { Peer } from '../../core/api/replies.js';
import { SECOND } from '../../core/limits.js';
import { BOUNDS } from '../limits.js';
import { Badge, Chips } from '../parts/badges.js';
import { Empty } from '../parts/frames.js';
import { Table } from '../parts/table.js';
import { duration } from '../parts/time.js';
import { Link, pathTo } from '../router.js';

/** Trust alone is not health: without a live feed, the partner may be down. */
export function healthOf({ state, feed }: Peer): string {
  return state === 'trusted' && !feed.live ? 'no_feed' : state;
}

export function lagOf({ feed: { lag_ms }, state }: Peer): string | undefined {
  if (lag_ms === null || state !== 'trusted') return undefined;
  return lag_ms < SECOND ? `${lag_ms} ms` : duration(lag_ms);
}

export function directionOf({ we_trust, they_trust }: Peer): string {
  if (we_trust) return they_trust ? 'Both ways' : 'Only we trust them';
  return they_trust ? 'Only they trust us' : 'Neither way';
}

/** Why a peer is withdrawn, and what to do. The other states have words of their own on the peer's page. */
export function noticeOf({ state, notice }: Peer): string | null {
  return state === 'withdrawn' ? notice : null;
}

function claimsOf({ we_trust, trust_claims }: Peer): VNode | string {
  if (!we_trust) return <span class="note">None</span>;
  return trust_claims ? <Badge of="claims_open_doors" /> : 'Grants only';
}

const URGENCY = ['quarantined', 'no_feed', 'pending', 'trusted', 'withdrawn'];

export function troubledFirst(peers: Peer[]): Peer[] {
  return peers.toSorted((a, b) => URGENCY.indexOf(healthOf(a)) - URGENCY.indexOf(healthOf(b)));
}

export function PeerTable({ peers, brief }: { peers: Peer[]; brief?: boolean }): VNode {
  const rows = troubledFirst(peers).slice(0, brief ? BOUNDS.panelRows : undefined);
  return (
    <>
      <Table
        rows={rows}
        keyOf={({ org }) => org}
        columns={{
          Partner: ({ org }) => <Link to={pathTo('federation/peers', org)}>{org}</Link>,
          State: (peer) => <Badge of={healthOf(peer)} />,
          Lag: (peer) => lagOf(peer) ?? <span class="note">Unknown</span>,
          ...(!brief && {
            Trust: directionOf,
            'Rights here': claimsOf,
            'We share': ({ share }: Peer) =>
              share.includes('*') ? 'Everything' : <Chips of={share} most={3} />,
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

export function NeedsAdmin(): VNode {
  return (
    <Empty title="Only admins see partners">
      Sign in with an admin token for trust and link health. Partners' agents are under{' '}
      <Link to="agents">Agents</Link>.
    </Empty>
  );
}
