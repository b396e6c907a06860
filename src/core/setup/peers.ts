import type { Peer } from '../api/replies.js';
import { withoutUndefined } from '../encoding/json.js';
import { withWitnesses } from '../federation/witnesses.js';
import { LIMITS } from '../limits.js';
import type { PeerRecord } from '../records.js';
import type { EntryOf, Listed } from './files.js';
import { byKey, differences, invalid, isEmpty, newValues, type Planner } from './planner.js';
import { isRemovedPeer, type PlannedChange } from './state.js';

type Policy = Required<Omit<EntryOf<'peers'>, 'org' | 'url' | 'fingerprint' | 'paused'>>;

/** For what a file leaves out. They are the API's, except that a peer is grants-only. */
export const PEER_DEFAULTS: Readonly<Policy> = {
  share: ['*'],
  accept: ['*'],
  trust_claims: false,
  share_calls: false,
  share_groups: [],
  witnesses: [],
  require_witnesses: false,
  publish: false,
  introduces: null,
};

/** A new peer has this until its pause or its witnesses are in place, which adding it cannot do. */
const CLOSED: Readonly<Policy> = { ...PEER_DEFAULTS, accept: [] };

/** Returns the names of the peers that will be listed. */
export function planPeers(planner: Planner): Set<string> {
  const { setup, state, options } = planner;
  const peers = byKey(state.peers, ({ org }) => org);
  const listed = byKey(
    state.peers.filter((peer) => !isRemovedPeer(peer)),
    ({ org }) => org,
  );
  const added = [...setup.peers.keys()].filter(
    (org) => !listed.has(org) && (!peers.has(org) || options.revive),
  );
  const standing = new Set([...listed.keys(), ...added]);

  planner.each(setup.peers, (item) => {
    const { key, entry } = item;
    const present = listed.get(key);
    const isMade = present
      ? present.paused_at !== null && planner.isOwnStop('peer', key, present.paused_at)
      : standing.has(key);
    planner.claim('peer', key, {
      isLive: present?.paused_at === null,
      isMade: isMade && (!present || !entry.paused),
    });
    if (!standing.has(key)) return planner.leaveStopped('peer', key, 'removed');
    if (present && present.fingerprint !== entry.fingerprint)
      throw invalid(
        'fingerprint',
        `${key} is listed with the fingerprint ${present.fingerprint}. Remove it first.`,
      );
    if (!present && standing.size > LIMITS.peers)
      throw invalid('org', `A node lists at most ${LIMITS.peers} peers.`);
    const { witnesses = [], require_witnesses = false } = entry;
    const before = { org: key, witnesses: present?.witnesses } as PeerRecord;
    withWitnesses(before, { witnesses, require_witnesses }, (org) => standing.has(org));
    planPolicy(planner, item, present);
    planPause(planner, item, present);
  });

  const running = byKey(
    [...listed.values()].filter(({ paused_at }) => !paused_at),
    ({ org }) => org,
  );
  for (const [org] of planner.pruned('peer', running)) pause(planner, org);
  return standing;
}

function planPolicy(
  planner: Planner,
  { key, entry, placeOf }: Listed<'peers'>,
  present: Peer | undefined,
): void {
  const { org, url, fingerprint, paused, ...given } = entry;
  const policy: Policy = { ...PEER_DEFAULTS, ...withoutUndefined(given) };
  const anchor = { org, url, fingerprint };
  if (url !== present?.url) planner.checks.push({ place: placeOf('url'), body: { peer: anchor } });
  if (present) {
    const fields = differences(present, { url, ...policy });
    if (isEmpty(fields)) return;
    const { revision, introduced_by } = present;
    // An introduced peer may publish or introduce only once an admin has listed it.
    const call =
      introduced_by !== null && (policy.publish || policy.introduces)
        ? ({ operation: 'addPeer', body: { ...anchor, ...policy, revision } } as const)
        : ({ operation: 'updatePeer', id: org, body: { ...newValues(fields), revision } } as const);
    const loses = fields.trust_claims?.to === false && {
      consequence: `The agents of ${org} keep only their grants.`,
    };
    planner.step('peers', { kind: 'peer', key, action: 'change', fields, ...loses }, [call]);
    return;
  }
  const { share, trust_claims } = policy;
  const fields = differences(undefined, { url, fingerprint, share, trust_claims, ...given });
  const change: PlannedChange = { kind: 'peer', key, action: 'add', fields };
  const isStaged = paused || policy.witnesses.length > 0;
  const body = { ...anchor, ...(isStaged ? { ...CLOSED, share } : policy) };
  planner.step('new peers', change, [{ operation: 'addPeer', body }]);
  if (isStaged) planner.step('peers', change, [{ operation: 'updatePeer', id: org, body: policy }]);
}

function planPause(planner: Planner, { key, entry }: Listed<'peers'>, present: Peer | undefined): void {
  const pausedAt = present?.paused_at;
  if (entry.paused && !pausedAt) pause(planner, key);
  if (entry.paused || !pausedAt) return;
  if (planner.mayUndo('peer', key, pausedAt))
    planner.step('resumptions', { kind: 'peer', key, action: 'resume', fields: {} }, [
      { operation: 'resumePeer', id: key, body: {} },
    ]);
  else planner.leaveStopped('peer', key, 'paused');
}

function pause(planner: Planner, org: string): void {
  const consequence = `Every caller from ${org} is refused and cut. Its grants are kept.`;
  planner.step(
    'pauses',
    { kind: 'peer', key: org, action: 'pause', fields: {}, consequence },
    [{ operation: 'pausePeer', id: org, body: {} }],
    'paused_at',
  );
}
