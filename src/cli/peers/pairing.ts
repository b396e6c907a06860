/** Getting two nodes to trust each other. */

import type { Option } from 'commander';
import type { Peer, RegistryClient } from '../../client/index.js';
import type { BodyInput } from '../../core/api/operations.js';
import { parseFingerprint } from '../../core/crypto/public-key.js';
import { ignoring, RegistryError } from '../../core/errors.js';
import { whatPartnerSees } from '../../core/federation/disclosed.js';
import { verifyIdentity } from '../../core/federation/identity.js';
import { findNodeUrl, parseNodeUrl, parseOrg } from '../../core/names/names.js';
import { wordFor } from '../../core/remedies.js';
import { type Globals, parsed } from '../command.js';
import { connect } from '../connection.js';
import { table } from '../layout.js';
import { note, say, show } from '../output.js';
import { warnOfClaims } from './claims.js';
import { type OfferedAnchor, requireConsent, requireWayToConsent } from './consent.js';
import { reportFailedPartners } from './failures.js';

type PeerPolicyChange = Omit<BodyInput<'updatePeer'>, 'url'>;

export interface PolicyFlags extends Globals {
  share?: string[];
  accept?: string[];
  grantsOnly?: boolean;
  trustClaims?: boolean;
  shareCalls?: boolean;
  shareGroups?: string[];
  publish?: boolean;
  introduces?: string | false;
  witnesses?: string[];
  requireWitnesses?: boolean;
}

export interface PairingFlags extends PolicyFlags {
  org?: string;
  fingerprint?: string;
  from?: string;
  json?: boolean;
}

export function fingerprintOption(): Option {
  return parsed(
    '--fingerprint <sha256>',
    "the partner's fingerprint, as its operator gave it to you",
    parseFingerprint,
  );
}

export function policyOf({
  share,
  accept,
  grantsOnly,
  trustClaims,
  shareCalls,
  shareGroups,
  publish,
  introduces,
  witnesses,
  requireWitnesses,
}: PolicyFlags): PeerPolicyChange {
  const patterns = (given?: string[]): string[] | undefined => (given?.join() === 'none' ? [] : given);
  return {
    share: patterns(share),
    accept: patterns(accept),
    trust_claims: grantsOnly ? false : trustClaims,
    share_calls: shareCalls,
    share_groups: patterns(shareGroups),
    publish,
    introduces: introduces === false ? null : introduces,
    witnesses: patterns(witnesses),
    require_witnesses: requireWitnesses,
  };
}

export async function anchorOf(registry: RegistryClient): Promise<OfferedAnchor> {
  const anchor = await registry.anchor();
  // Worked out from the signed identity, so that it cannot differ from what partners will check.
  const { org, fingerprint } = verifyIdentity(anchor);
  return { org, url: parseNodeUrl(anchor.url), fingerprint };
}

export function peerAddCommand({ org, url, fingerprint }: OfferedAnchor): string {
  return `  agent-registry peer add ${url} --org ${org} --fingerprint ${fingerprint} --grants-only`;
}

/** `typed` may be a page of the partner's console. */
export function partnerUrl({ peers }: RegistryClient, typed: string): Promise<string> {
  return findNodeUrl(typed, async (url) => (await peers.diagnose({ url })).anchor);
}

export async function add(flags: PairingFlags, address: string): Promise<void> {
  const { org, fingerprint } = flags;
  requireWayToConsent(fingerprint);
  const registry = await connect(flags);
  const url = await partnerUrl(registry, address);
  const offer = org && fingerprint ? { org, url, fingerprint } : await probe(registry, url, org);
  const policy = await agreedPolicy(registry, offer, flags);
  await showAdded(registry, await registry.peers.add({ ...offer, ...policy }), flags);
}

/** Gets consent to the offer. A peer that was listed before keeps its settings, so those are not asked again. */
async function agreedPolicy(
  registry: RegistryClient,
  offer: OfferedAnchor,
  flags: PairingFlags,
): Promise<PeerPolicyChange> {
  const policy = policyOf(flags);
  const isAsked = flags.fingerprint === undefined;
  const listed = isAsked ? await registry.peers.get(offer.org).catch(ignoring('peer_not_found')) : undefined;
  const isNew = isAsked && !listed;
  // A person reads this before agreeing. A script finds it in the output, as the node then has it.
  if (isAsked)
    note(
      ...whatPartnerSees(offer.org, {
        share: policy.share ?? listed?.share,
        share_calls: policy.share_calls ?? listed?.share_calls,
        share_groups: policy.share_groups ?? listed?.share_groups,
      }),
    );
  const { grantsOnly, sharesCalls } = await requireConsent(offer, flags.fingerprint, {
    claims: isNew && policy.trust_claims === undefined,
    calls: isNew && policy.share_calls === undefined,
  });
  return { ...policy, ...(grantsOnly && { trust_claims: false }), ...(sharesCalls && { share_calls: true }) };
}

/** The node fetches the anchor, because it is the node that must be able to reach the partner. */
async function probe(registry: RegistryClient, url: string, org: string | undefined): Promise<OfferedAnchor> {
  const { anchor, checks } = await registry.peers.diagnose({ url });
  if (!anchor) {
    const cause = checks.find(({ ok }) => !ok)?.detail ?? '';
    throw new RegistryError('peer_unavailable', `The node found no anchor at ${url}. ${cause}`, { checks });
  }
  if (org !== undefined && org !== anchor.org) {
    throw new RegistryError(
      'anchor_mismatch',
      `The node at ${url} is ${anchor.org}, not ${org}. Check the URL.`,
    );
  }
  const clock = checks.find(({ check, ok }) => check === 'clock' && !ok);
  if (clock) note(`warning: ${clock.detail}`);
  return { org: anchor.org, url, fingerprint: anchor.fingerprint };
}

async function showAdded(registry: RegistryClient, peer: Peer, flags: PairingFlags): Promise<void> {
  show(peer, [`Added ${peer.org}, which is now ${peer.state}.`]);
  if (peer.state === 'pending') say(...waitingLines(peer), peerAddCommand(await anchorOf(registry)));
  else if (peer.notice) say(wordFor('cli', peer.notice));
  if (peer.trust_claims === false)
    say('Its agents may use only what you give them with `agent-registry grant add`.');
  if (flags.fingerprint !== undefined && !flags.json) note(...whatPartnerSees(peer.org, peer));
  // A node of an earlier release has no such setting.
  if (peer.share_calls === false)
    note(
      `To let it see what its own agents do here, run \`agent-registry peer update ${peer.org} --share-calls\`.`,
    );
  warnOfClaims([peer]);
}

function waitingLines({ org, last_error: error }: Peer): string[] {
  // It is normal that the partner has not added this node yet, so that is not reported as a fault.
  if (!error || error.code === 'peer_not_trusted')
    return [`This node now waits for the operator of ${org}, who must run:`];
  return [
    `The last try to reach it gave: ${wordFor('cli', error.detail)}`,
    'It becomes trusted once this node can reach it, and its operator has run:',
  ];
}

export async function suggestions(flags: Globals): Promise<void> {
  const found = await (await connect(flags)).peers.suggestions();
  show(
    found,
    table(found.suggestions, 'No partner that answered suggests anyone new.', {
      organisation: ({ org }) => org,
      'suggested by': ({ suggested_by }) => suggested_by,
      url: ({ url }) => url,
      fingerprint: ({ fingerprint }) => fingerprint,
    }),
  );
  reportFailedPartners(found.failures);
}

export async function adopt(flags: PairingFlags, name: string): Promise<void> {
  const org = parseOrg(name);
  requireWayToConsent(flags.fingerprint);
  const registry = await connect(flags);
  const { suggestions: all, failures } = await registry.peers.suggestions();
  const offers = all.filter(
    (offer) => offer.org === org && (!flags.from || offer.suggested_by === flags.from),
  );
  const [offer] = offers;
  if (!offer) {
    reportFailedPartners(failures);
    const code = failures.length > 0 ? 'peer_unavailable' : 'not_found';
    throw new RegistryError(
      code,
      `Nobody who answered suggests ${org}. See \`agent-registry peer suggestions\`.`,
    );
  }
  if (offers.some(({ url, fingerprint }) => url !== offer.url || fingerprint !== offer.fingerprint)) {
    const partners = offers.map(({ suggested_by }) => suggested_by).join(' and ');
    throw new RegistryError('anchor_mismatch', `${partners} disagree about ${org}. Choose one with --from.`);
  }
  note(`${offer.suggested_by} suggests ${org}.`);
  const policy = await agreedPolicy(registry, offer, flags);
  const { url, fingerprint, suggested_by } = offer;
  await showAdded(
    registry,
    await registry.peers.add({ org, url, fingerprint, suggested_by, ...policy }),
    flags,
  );
}
