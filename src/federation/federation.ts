import type * as replies from '../core/api/replies.js';
import type { PrivateKey } from '../core/crypto/ed25519.js';
import { FEATURES, type Feature } from '../core/federation/features.js';
import { pauseNotice } from '../core/federation/pause.js';
import { peerNotFound, peerRevision, theyTrust, weTrust } from '../core/federation/trust.js';
import { SECOND } from '../core/limits.js';
import { withDeadline } from '../core/time/clock.js';
import type { OrgServices } from '../registry/registry.js';
import { Directory } from './directory.js';
import { Partnerships } from './partnerships.js';
import { Batches } from './resolve/batches.js';
import { Cache } from './resolve/cache.js';
import { CrossCheck } from './resolve/cross-check.js';
import { LatestCheckpoints } from './resolve/latest-checkpoints.js';
import { LocalSuspensions } from './resolve/local-suspensions.js';
import { Resolver } from './resolve/resolver.js';
import { PartnerSearch } from './resolve/search.js';
import { FactSource } from './resolve/source.js';
import { ThirdParties } from './resolve/third-parties.js';
import { Tombstones } from './resolve/tombstones.js';
import { Witness } from './resolve/witness.js';
import { RevocationAsker } from './restore/ask.js';
import { RestoredConsents } from './restore/end-consents.js';
import { FormerLeases } from './restore/former-leases.js';
import { RestoreRecovery } from './restore/recovery.js';
import { RestoreResponder } from './restore/restore-responder.js';
import { Confirmations } from './serve/confirmations.js';
import { ConsentAnswers } from './serve/consent-answers.js';
import { Cosignatures } from './serve/cosignatures.js';
import { Disclosure } from './serve/disclosure.js';
import { Feed } from './serve/feed.js';
import { Leases } from './serve/leases.js';
import { Receipts } from './serve/receipts.js';
import { Responder } from './serve/responder.js';
import { type WitnessServer, WitnessServers } from './serve/witness-servers.js';
import { Asker } from './trust/asker.js';
import { Diagnostics } from './trust/diagnosis.js';
import { Introductions } from './trust/introductions.js';
import { Pairing } from './trust/pairing.js';
import { type AddressPolicy, PeerHttp } from './trust/peer-http.js';
import { Peers } from './trust/peers.js';
import { TrustList } from './trust/trust-list.js';

/** Wires together `trust/` (who is a partner), `serve/` (what we tell them) and `resolve/` (what they tell us). */
export class Federation {
  readonly trust: TrustList;
  readonly peers: Peers;
  readonly introductions: Introductions;
  readonly diagnostics: Diagnostics;
  readonly leases: Leases;
  readonly confirmations: Confirmations;
  readonly receipts: Receipts;
  readonly cosignatures: Cosignatures;
  readonly disclosure: Disclosure;
  readonly responder: Responder;
  readonly directory: Directory;
  readonly resolver: Resolver;
  readonly asker: Asker;
  readonly cache: Cache;
  readonly suspensions: LocalSuspensions;
  readonly witnessServers: WitnessServers;
  readonly #crossCheck: CrossCheck;
  readonly formerLeases: FormerLeases;
  readonly restoredConsents: RestoredConsents;
  readonly restoreResponder: RestoreResponder;
  readonly restoreRecovery: RestoreRecovery;
  readonly #pairing: Pairing;
  readonly #peerHttp: PeerHttp;
  readonly #source: FactSource;
  readonly #partnerships: Partnerships;

  constructor(
    private readonly registry: OrgServices,
    settings: AddressPolicy & { leaseMs: number; witnessServers: WitnessServer[] },
    rootKey: () => PrivateKey | undefined = () => undefined,
  ) {
    const { context } = registry;
    const trust = new TrustList(context);
    const peerHttp = new PeerHttp(context, settings);
    const pairing = new Pairing(context, trust, peerHttp);
    const asker = new Asker(context, trust, peerHttp, pairing);
    const introductions = new Introductions(context, trust, asker);

    const cache = new Cache(context.leaseClock);
    const witness = new Witness(context, trust, asker, cache);
    const latestCheckpoints = new LatestCheckpoints(context.leaseClock, trust);
    const thirdParties = new ThirdParties(context, { trust, asker, pairing, peerHttp, latestCheckpoints });
    const crossCheck = new CrossCheck(context, trust, witness, thirdParties);
    const tombstones = new Tombstones(context);
    const source = new FactSource(
      trust,
      asker,
      witness,
      tombstones,
      cache,
      latestCheckpoints,
      crossCheck,
      settings.leaseMs,
      context.org,
    );
    const suspensions = new LocalSuspensions(context, trust);
    const batches = new Batches(context.leaseClock, source, pairing);
    this.resolver = new Resolver(context.leaseClock, trust, peerHttp, source, batches, cache, suspensions);
    // After a change to a peer's trust, keys or history, what it said before no longer counts. A pause is none.
    trust.subscribe(({ org }, action) => {
      if (action !== 'peer.pause' && action !== 'peer.resume') cache.forget(org);
    });

    const leases = new Leases(context, settings.leaseMs);
    this.cosignatures = new Cosignatures(context);
    const witnessServers = new WitnessServers(context, settings.witnessServers);
    const disclosure = new Disclosure(context, trust, registry.observer);
    const feed = new Feed(context, trust, leases, disclosure, this.cosignatures);
    this.#partnerships = new Partnerships(context, {
      trust,
      peerHttp,
      pairing,
      introductions,
      source,
      cache,
      leases,
    });
    this.formerLeases = new FormerLeases(context, settings.leaseMs);
    this.restoredConsents = new RestoredConsents(registry);
    const restoreResponder = new RestoreResponder(context, trust, witness, tombstones);
    const restoreRecovery = new RestoreRecovery(
      context,
      trust,
      new RevocationAsker(context, peerHttp, pairing, rootKey),
      this.formerLeases,
      this.restoredConsents,
    );
    const onHello = (org: string): void => {
      this.#partnerships.wake(org);
      restoreRecovery.wake(org);
    };

    this.trust = trust;
    this.peers = new Peers(context, trust, peerHttp, pairing);
    this.introductions = introductions;
    this.diagnostics = new Diagnostics(context, trust, peerHttp, pairing);
    this.leases = leases;
    this.confirmations = new Confirmations(context, trust, leases, this.formerLeases);
    this.restoreResponder = restoreResponder;
    this.restoreRecovery = restoreRecovery;
    this.receipts = new Receipts(context, trust);
    this.#pairing = pairing;
    this.witnessServers = witnessServers;
    this.#crossCheck = crossCheck;
    this.disclosure = disclosure;
    this.responder = new Responder(context, {
      trust,
      pairing,
      leases,
      disclosure,
      consentAnswers: new ConsentAnswers(registry, trust, disclosure),
      feed,
      latestCheckpoints,
      witnessServers,
      restoreResponder,
      restoreRecovery,
      onHello,
    });
    this.directory = new Directory(
      registry,
      trust,
      this.resolver,
      new PartnerSearch(context.leaseClock, trust, source, cache, suspensions),
    );
    this.#peerHttp = peerHttp;
    this.asker = asker;
    this.cache = cache;
    this.suspensions = suspensions;
    this.#source = source;
  }

  async load(): Promise<void> {
    await this.trust.load();
    await this.suspensions.load();
    await this.restoredConsents.load();
  }

  start(): void {
    this.restoreRecovery.start();
    this.#partnerships.start();
    this.#crossCheck.start();
    this.witnessServers.start();
  }

  /** Call once this process answers no more lookups. It spares partners from waiting out our leases. */
  async leave(): Promise<void> {
    const { follower } = this.#source;
    const release = (org: string): Promise<unknown> =>
      withDeadline(this.registry.context.clock, SECOND, undefined, (signal) =>
        this.asker.askOnce(org, 'release', { follower }, signal),
      );
    // Where a gateway still holds a lease through us, the partner must wait for it to run out.
    await Promise.allSettled(
      this.#source
        .close()
        .filter((org) => !this.leases.isRelaying(org))
        .map(release),
    );
  }

  /** Null until the peer has said hello to this process. */
  lacks(org: string): Feature[] | null {
    const features = this.#pairing.featuresOf(org);
    return features ? FEATURES.filter((name) => !features.includes(name)) : null;
  }

  /** Asks the peer first if it is not known to have it, since it may have been upgraded. */
  async offers(org: string, feature: Feature): Promise<boolean> {
    const isOffered = (): boolean => this.#pairing.featuresOf(org)?.includes(feature) ?? false;
    const { peer } = this.trust.trusted(org);
    if (isOffered()) return true;
    await this.#pairing.sayHello(peer).catch((error) => {
      if (!this.#pairing.featuresOf(org)) throw error;
    });
    return isOffered();
  }

  status(org: string): replies.Peer {
    const { leaseClock: clock } = this.registry.context;
    const peer = this.trust.get(org);
    if (!peer) throw peerNotFound(org);
    const { url, fingerprint, share, accept, publish, introduces, introduced_by, added_at, quarantine } =
      peer;
    const { feed } = this.cache.ofPeer(org);
    const remaining = Math.max(0, Math.floor((feed?.lease.until ?? 0) - clock.monotonic()));
    return {
      ...{ org, url, fingerprint, state: this.trust.stateOf(peer) },
      notice:
        this.trust.stateOf(peer) === 'trusted'
          ? peer.paused_at
            ? pauseNotice(org)
            : null
          : this.trust.whyNotTrusted(org),
      paused_at: peer.paused_at ?? null,
      revision: peerRevision(peer),
      trust_claims: peer.trust_claims ?? true,
      share_calls: peer.share_calls ?? false,
      share_groups: peer.share_groups ?? [],
      we_trust: weTrust(peer),
      they_trust: theyTrust(peer, clock.now()),
      their_statement_expires_at: peer.statement?.expires_at ?? null,
      ...{ share, accept, publish, introduces, introduced_by, added_at, quarantine },
      witnesses: peer.witnesses ?? [],
      require_witnesses: peer.require_witnesses ?? false,
      views: this.#crossCheck.statusOf(peer),
      unwitnessed_at: peer.unwitnessed_at ?? null,
      feed: {
        live: remaining > 0,
        lag_ms: feed ? Math.round(clock.monotonic() - feed.lease.from) : null,
        lease_remaining_ms: remaining,
        log_size: feed?.cursor ?? null,
      },
      lacks: this.lacks(org),
      ...this.#peerHttp.healthOf(org),
    };
  }
}
