import { LRUCache } from 'lru-cache';
import type { Actor } from '../../core/agent/actors.js';
import type { Peer as PeerView } from '../../core/api/replies.js';
import { digest } from '../../core/encoding/bytes.js';
import { canonicalJson } from '../../core/encoding/json.js';
import { RegistryError } from '../../core/errors.js';
import { type Identity, type SignedIdentity, verifyIdentity } from '../../core/federation/identity.js';
import type { Answer } from '../../core/federation/operations.js';
import { stateOf, withdrawalOf } from '../../core/federation/trust.js';
import type { VerbOf } from '../../core/log/actions.js';
import { type Change, changeOf, writesOf } from '../../core/log/entry.js';
import type { PeerRecord } from '../../core/records.js';
import { REMEDIES } from '../../core/remedies.js';
import type { Context } from '../../registry/context.js';
import { verifyOverTurns } from '../node-identity.js';

export function peerChange(action: VerbOf<'peer'>, actor: Actor, peer: PeerRecord, reason?: string): Change {
  return changeOf(`peer.${action}`, actor, [{ kind: 'peer', id: peer.org, value: peer }], reason);
}

function textOf({ first_root, root_chain, descriptor }: SignedIdentity): string {
  return JSON.stringify([first_root, root_chain, descriptor]);
}

type PeerSubscriber = (peer: PeerRecord, action: Change['registry_action']) => void;

/** Every peer record, in memory and in step with the log. */
export class TrustList {
  readonly #peers = new Map<string, PeerRecord>();
  readonly #identities = new WeakMap<PeerRecord, Identity>();
  /** A new identity is verified in steps as it arrives. It is then read from its record, where nothing can pause. */
  readonly #offered = new LRUCache<string, Identity>({ max: 8 });
  readonly #subscribers: PeerSubscriber[] = [];

  constructor(private readonly context: Context) {}

  async load(): Promise<void> {
    const { log } = this.context;
    log.subscribe((entry) => {
      for (const { value } of writesOf(entry, 'peer')) {
        this.#peers.set(value.org, value);
        for (const subscriber of this.#subscribers) subscriber(value, entry.registry_action);
      }
    });
    for await (const { value } of log.records.scan('peer')) {
      if (!this.#peers.has(value.org)) this.#peers.set(value.org, value);
    }
  }

  subscribe(subscriber: PeerSubscriber): void {
    this.#subscribers.push(subscriber);
  }

  get(org: string): PeerRecord | undefined {
    return this.#peers.get(org);
  }

  /** In order of name. */
  all(): PeerRecord[] {
    return [...this.#peers.values()].sort((a, b) => (a.org < b.org ? -1 : 1));
  }

  inState(...states: PeerView['state'][]): PeerRecord[] {
    return this.all().filter((peer) => states.includes(this.stateOf(peer)));
  }

  stateOf(peer: PeerRecord): PeerView['state'] {
    const hub = peer.introduced_by === null ? undefined : this.get(peer.introduced_by);
    return stateOf(peer, hub, this.context.clock.now());
  }

  /** Checks that an identity which has arrived holds together. */
  async verifyOffered(signed: SignedIdentity): Promise<Identity> {
    const text = textOf(signed);
    const identity = this.#offered.get(text) ?? (await verifyOverTurns(signed));
    this.#offered.set(text, identity);
    return identity;
  }

  identityOf(peer: PeerRecord): Identity | undefined {
    if (!peer.identity) return undefined;
    const identity =
      this.#identities.get(peer) ?? this.#offered.get(textOf(peer.identity)) ?? verifyIdentity(peer.identity);
    this.#identities.set(peer, identity);
    return identity;
  }

  /** The peer as it stands at this moment, or the reason why it is not trusted. */
  trusted(org: string): { peer: PeerRecord; identity: Identity } {
    const peer = this.get(org);
    const state = peer && this.stateOf(peer);
    const identity = peer && state === 'trusted' && this.identityOf(peer);
    if (identity) return { peer, identity };
    throw new RegistryError('peer_not_trusted', this.whyNotTrusted(org), { org, peer_state: state ?? null });
  }

  /** The cause and the remedy, for an organisation that is not trusted. */
  whyNotTrusted(org: string): string {
    const peer = this.get(org);
    if (!peer) return `${org} is not a peer of this node. Both operators must ${REMEDIES.addPeer.http}.`;
    if (peer.removed_by !== null)
      return `${org} is no longer trusted: ${peer.removed_by === 'admin' ? 'an admin of this node removed it' : 'its introduction was undone'}.`;
    if (peer.quarantine)
      return `${org} is quarantined, because its log contradicts what it showed before. An admin must review and readmit it.`;
    if (this.stateOf(peer) === 'withdrawn')
      return (
        withdrawalOf(peer, this.context.org) ??
        `${org} is no longer trusted: neither is the hub that introduced it.`
      );
    return `${org} has not confirmed that it trusts this node. Its operator must add this node; ${REMEDIES.diagnosePeer.http}.`;
  }

  /** The anchors that `asker` may see, and a digest that changes when they do. */
  publishedTo(asker: string): Answer<'trust-list'> {
    const anchors = this.inState('trusted')
      .filter((peer) => peer.publish && peer.introduced_by === null && peer.org !== asker)
      .map(({ org, url, fingerprint }) => ({ org, url, fingerprint }));
    return { anchors, trust_list: digest(canonicalJson(anchors)) };
  }
}
