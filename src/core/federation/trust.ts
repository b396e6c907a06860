/** Cross-signing: each node states whether it trusts the other, and a peer is trusted while both do. */

import { z } from 'zod';
import { Count, Fingerprint, Org, validate } from '../api/fields.js';
import { revisionOf } from '../api/repeats.js';
import type { Peer as PeerView } from '../api/replies.js';
import type { PrivateKey } from '../crypto/ed25519.js';
import { readJws, signJws } from '../crypto/jws.js';
import { quote, RegistryError } from '../errors.js';
import { LIMITS, SECOND } from '../limits.js';
import { matchesOrg } from '../names/names.js';
import type { PeerRecord, Statement } from '../records.js';
import { REMEDIES } from '../remedies.js';
import { formatTime } from '../time/format.js';
import { activeKeys, type Identity } from './identity.js';
import { verifyBy } from './messages.js';
import type { PublishedAnchor } from './operations.js';

const STATEMENT_TYPE = 'agent-registry-trust+jwt';
const TRUST_LIST_TYPE = 'agent-registry-trust-list+jwt';

const StatementClaims = z.object({
  iss: Org,
  sub: Org,
  fingerprint: Fingerprint,
  trusts: z.boolean(),
  decided_at: Count,
  /** Release 1 does not say. */
  quarantined: z.boolean().optional(),
  exp: Count,
});

export function weTrust(peer: PeerRecord): boolean {
  return peer.removed_by === null && peer.quarantine === null;
}

export function theyTrust({ statement }: PeerRecord, now: number): boolean {
  return statement?.trusts === true && now < Date.parse(statement.expires_at);
}

/** `hub` is the peer that introduced this one, if any: its word lasts only while it is trusted to give it. */
export function stateOf(peer: PeerRecord, hub: PeerRecord | undefined, now: number): PeerView['state'] {
  if (peer.removed_by !== null) return 'withdrawn';
  if (peer.quarantine) return 'quarantined';
  if (peer.introduced_by !== null && !mayIntroduce(hub, peer.org, now)) return 'withdrawn';
  if (peer.statement?.trusts === false) return 'withdrawn';
  return theyTrust(peer, now) ? 'trusted' : 'pending';
}

/** One hop only: a peer that was itself introduced introduces nobody. */
export function mayIntroduce(hub: PeerRecord | undefined, org: string, now: number): boolean {
  if (!hub?.introduces || hub.introduced_by !== null) return false;
  return weTrust(hub) && theyTrust(hub, now) && matchesOrg(hub.introduces, org);
}

/** `peer` with a new decision of ours, which outranks every statement that we have signed about it. */
export function decided(peer: PeerRecord, changes: Partial<PeerRecord>, now: number): PeerRecord {
  return { ...peer, ...changes, decided_at: Math.max(Math.floor(now), peer.decided_at + 1) };
}

/** `anchor`, listed. Under the fingerprint that it had `before`, it keeps its history and any quarantine. */
export function listed(
  anchor: PublishedAnchor,
  before: PeerRecord | undefined,
  changes: Partial<PeerRecord>,
  now: number,
): PeerRecord {
  const blank: PeerRecord = {
    ...anchor,
    url_typed: false,
    introduced_by: null,
    removed_by: null,
    decided_at: before?.decided_at ?? 0,
    share: before?.share ?? ['*'],
    accept: before?.accept ?? ['*'],
    ...(before?.trust_claims === false && { trust_claims: false }),
    ...(before?.paused_at && { paused_at: before.paused_at }),
    ...(before?.witnesses && { witnesses: before.witnesses }),
    ...(before?.require_witnesses && { require_witnesses: true }),
    publish: false,
    introduces: null,
    identity: null,
    statement: null,
    quarantine: null,
    history: before ? before.history + 1 : 0,
    added_at: formatTime(now),
  };
  const base = before?.fingerprint === anchor.fingerprint ? before : blank;
  // A new listing, so that the grants which ended with its removal stay ended.
  const relisted = before &&
    before.removed_by !== null && { added_at: formatTime(Math.max(now, Date.parse(before.added_at) + 1)) };
  return decided(base, { url: anchor.url, removed_by: null, ...relisted, ...changes }, now);
}

/** It covers what admins decide. Hellos and alerts also write the record, and must not void an admin's edit. */
export function peerRevision(peer: PeerRecord): number {
  const { url, fingerprint, removed_by, added_at, share, accept, publish, introduces } = peer;
  const { trust_claims = true, share_calls = false, witnesses = [], require_witnesses = false } = peer;
  return revisionOf({
    ...{ url, fingerprint, removed_by, added_at, share, accept, publish, introduces },
    ...{ trust_claims, share_calls, witnesses, require_witnesses },
    ...(peer.share_groups && { share_groups: peer.share_groups }),
  });
}

/** The member is absent while it is true, so that the record stays as release 1 wrote it. */
export function withTrustClaims(peer: PeerRecord, trustClaims: boolean | undefined): PeerRecord {
  const { trust_claims, ...rest } = peer;
  return (trustClaims ?? trust_claims) === false ? { ...rest, trust_claims: false } : rest;
}

/** Why a peer has withdrawn its trust, as far as its statement says, and what to do. */
export function withdrawalOf({ org, statement }: PeerRecord, home: string): string | undefined {
  if (statement?.trusts !== false) return undefined;
  const { quarantined } = StatementClaims.parse(readJws(STATEMENT_TYPE, statement.jws).unverifiedClaims);
  const readmit = `run \`agent-registry peer readmit ${home} --reason …\``;
  if (quarantined) {
    return (
      `${org} has quarantined this node, because this node's log contradicts what it showed before. A restore from a backup does that. ` +
      `Run \`agent-registry node restored\` to see which revocations were learned back, find the cause, and ask its operator to ${readmit}.`
    );
  }
  if (quarantined === false) return `${org} has removed this node. Ask its operator to add it again.`;
  return `${org} has removed or quarantined this node, and does not say which. Ask its operator to add it again, or to ${readmit}.`;
}

export function peerNotFound(org: string): RegistryError {
  return new RegistryError(
    'peer_not_found',
    `${quote(org)} is not a peer of this node. ${REMEDIES.listPeers.http}.`,
  );
}

export function signStatement(org: string, peer: PeerRecord, key: PrivateKey, now: number): string {
  const iat = Math.floor(now / SECOND);
  const about = {
    sub: peer.org,
    fingerprint: peer.fingerprint,
    trusts: weTrust(peer),
    decided_at: peer.decided_at,
    ...(!weTrust(peer) && { quarantined: peer.quarantine !== null }),
  };
  return signJws(
    STATEMENT_TYPE,
    { iss: org, ...about, iat, exp: iat + LIMITS.statementLifeMs / SECOND },
    key,
  );
}

export function verifyStatement(jws: string, author: Identity, subject: Identity, now: number): Statement {
  const claims = validate(StatementClaims, verifyBy(author, readJws(STATEMENT_TYPE, jws)));
  if (claims.iss !== author.org || claims.sub !== subject.org || claims.fingerprint !== subject.fingerprint) {
    throw new RegistryError(
      'anchor_mismatch',
      `The statement by ${author.org} is about another node than ${subject.org}.`,
    );
  }
  const expires_at = formatTime(Math.min(claims.exp * SECOND, now + LIMITS.statementLifeMs));
  return { trusts: claims.trusts, decided_at: claims.decided_at, expires_at, jws };
}

/** Whether `offered` should replace `known`. A mere renewal is kept only now and then, as each one is logged. */
export function supersedes(offered: Statement, known: Statement | null, author: Identity): boolean {
  // What a retired key said binds nobody, so a thief cannot leave behind a statement that nothing outranks.
  if (!known || !activeKeys(author).some(({ kid }) => kid === readJws(STATEMENT_TYPE, known.jws).kid))
    return true;
  if (offered.decided_at !== known.decided_at) return offered.decided_at > known.decided_at;
  const gain = Date.parse(offered.expires_at) - Date.parse(known.expires_at);
  return offered.trusts === known.trusts && gain >= LIMITS.statementRenewMs;
}

export function signTrustList(
  org: string,
  peers: readonly PeerRecord[],
  key: PrivateKey,
  now: number,
): string {
  const anchors = peers.map(({ org, url, fingerprint, statement }) => ({
    org,
    url,
    fingerprint,
    statement: statement?.jws,
  }));
  return signJws(TRUST_LIST_TYPE, { iss: org, iat: Math.floor(now / SECOND), anchors }, key);
}
