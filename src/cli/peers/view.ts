import type { Peer } from '../../client/index.js';
import type { Finding } from '../../core/federation/evidence.js';
import { limitsOfRelease } from '../../core/federation/features.js';
import { describeRestore } from '../../core/federation/restore-statement.js';
import { wordFor } from '../../core/remedies.js';
import { fields } from '../layout.js';
import { claimsOf } from './claims.js';
import { viewChecks } from './witnesses.js';

export function feedOf({ feed, down_since }: Peer): string {
  // A lease outlasts the partner that gave it.
  if (down_since) return `down since ${feed.lag_ms === null ? 'at least ' : ''}${down_since}`;
  return feed.live ? 'live' : 'not live';
}

function milliseconds(value: number | null): string {
  return value === null ? 'unknown' : `${Math.round(value)} ms`;
}

export function describePeer(peer: Peer): string[] {
  const { feed, last_error: error, quarantine, their_statement_expires_at: expiry } = peer;
  return fields({
    Peer: peer.org,
    State: peer.state,
    Paused: peer.paused_at && `since ${peer.paused_at}`,
    Notice: peer.notice && wordFor('cli', peer.notice),
    Quarantine: quarantine && `since ${quarantine.at}, for a ${quarantine.evidence.kind}`,
    Restore: quarantine && describeRestore(peer.org, peer.restore),
    URL: peer.url,
    Fingerprint: peer.fingerprint,
    'We trust it': peer.we_trust,
    'It trusts us': peer.they_trust && expiry ? `yes, until ${expiry}` : peer.they_trust,
    Feed: feedOf(peer),
    'Feed lag': milliseconds(feed.lag_ms),
    'Lease left': milliseconds(feed.lease_remaining_ms),
    'Log size': feed.log_size,
    'Clock offset': milliseconds(peer.clock_offset_ms),
    'Its release': limitsOfRelease(peer.lacks),
    Share: peer.share,
    Accept: peer.accept,
    Claims: claimsOf(peer) === 'ignored' ? 'ignored: its agents need grants' : 'open doors here',
    'Its calls here': peer.share_calls ? 'shown to it' : 'not shown to it',
    'Groups shared': peer.share_groups?.length ? peer.share_groups : null,
    Witnesses: peer.views?.length
      ? viewChecks(peer)
          .map(({ detail }) => detail)
          .join(' ')
      : null,
    'Without a view': peer.require_witnesses ? 'its agents are refused' : null,
    Published: peer.publish,
    Introduces: peer.introduces,
    'Introduced by': peer.introduced_by,
    'Last error': error ? `${wordFor('cli', error.detail)} (${error.code}, at ${error.at})` : 'none',
  });
}

export function describeEvidence(finding: Finding): string[] {
  const { kind, org, fingerprint, earlier_size, later_size } = finding;
  const later = kind === 'rollback' ? `of only ${later_size}` : `of ${later_size} that does not extend it`;
  return [
    `The evidence shows a ${kind}: ${org} signed a log of ${earlier_size} entries, and then one ${later}.`,
    `Its fingerprint is ${fingerprint}.`,
    ...(finding.by_compromised_key ? ['A key that it has marked as compromised signed part of this.'] : []),
  ];
}
