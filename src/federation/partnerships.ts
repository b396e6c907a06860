import { hasCode } from '../core/errors.js';
import { weTrust } from '../core/federation/trust.js';
import { LIMITS, SECOND } from '../core/limits.js';
import { writesOf } from '../core/log/entry.js';
import type { PeerRecord } from '../core/records.js';
import { backoff, Notifier, withDeadline, withSignals } from '../core/time/clock.js';
import type { Context } from '../registry/context.js';
import { Pacer } from '../store/pacer.js';
import type { Cache } from './resolve/cache.js';
import { Follower, offsetOf } from './resolve/follower.js';
import type { FactSource } from './resolve/source.js';
import type { Leases } from './serve/leases.js';
import type { Introductions } from './trust/introductions.js';
import type { Pairing } from './trust/pairing.js';
import type { PeerHttp } from './trust/peer-http.js';
import type { TrustList } from './trust/trust-list.js';

interface PartnershipServices {
  trust: TrustList;
  peerHttp: PeerHttp;
  pairing: Pairing;
  introductions: Introductions;
  source: FactSource;
  cache: Cache;
  leases: Leases;
}

/** A peer that we have shut out is told so this many times at most. It also finds out whenever it asks. */
const REMOVAL_NOTICES = 8;

/** What a failure was about. Once any of it changes, the failure is history. */
function linkOf(peer: PeerRecord): string {
  return JSON.stringify([peer.url, peer.fingerprint, weTrust(peer), peer.statement?.trusts]);
}

/** One loop for each peer: it pairs, renews the statements, follows the feed and takes introductions. */
export class Partnerships {
  readonly #loops = new Map<string, { cancel: () => void; hello: Notifier }>();

  constructor(
    private readonly context: Context,
    private readonly parts: PartnershipServices,
  ) {}

  start(): void {
    const { trust, peerHttp } = this.parts;
    const restartAll = (pacer?: Pacer): void => {
      for (const peer of trust.all()) if (weTrust(peer)) this.#restart(peer.org, pacer?.waitInLine());
    };
    const links = new Map(trust.all().map((peer) => [peer.org, linkOf(peer)]));
    trust.subscribe((peer) => {
      const { org, removed_by, introduced_by } = peer;
      if (links.get(org) !== linkOf(peer)) peerHttp.forgetFailures(org);
      links.set(org, linkOf(peer));
      this.#restart(org);
      if (removed_by !== 'introducer') return;
      // Another hub may publish the same anchor, in a list that has not changed.
      for (const hub of trust.all()) if (hub.introduces && hub.org !== introduced_by) this.#restart(hub.org);
    });
    // Each peer is sent the new identity, so they take turns.
    this.context.log.subscribe((entry) => writesOf(entry, 'node').length > 0 && restartAll(new Pacer()));
    restartAll();
  }

  /** Cuts short the wait before the next attempt. */
  wake(org: string): void {
    this.#loops.get(org)?.hello.notify();
  }

  #restart(org: string, turn?: Promise<void>): void {
    const { background } = this.context;
    this.#loops.get(org)?.cancel();
    background.run('peer', () =>
      withSignals([background.signal], (signal, cancel) => {
        const hello = new Notifier();
        this.#loops.set(org, { cancel, hello });
        return this.#maintain(org, hello, signal, turn);
      }),
    );
  }

  async #maintain(org: string, hello: Notifier, signal: AbortSignal, turn?: Promise<void>): Promise<void> {
    const { clock, random } = this.context;
    const { trust, peerHttp, pairing, introductions, source, cache, leases } = this.parts;
    const follow = this.#following(
      org,
      new Follower(this.context, source, cache, leases, org, offsetOf(trust.get(org) as PeerRecord)),
      signal,
    );
    // Lets the commit that started this loop reach every subscriber first.
    await turn;
    for (let failures = 0; !signal.aborted; ) {
      const peer = trust.get(org) as PeerRecord;
      const isTrusted = trust.stateOf(peer) === 'trusted';
      try {
        if (!isTrusted || failures === 0) await introductions.prune(org);
        if (pairing.isDue(peer) || (!isTrusted && weTrust(peer) && failures > 0)) {
          await pairing.sayHello(peer);
          if (!isTrusted) peerHttp.forgetFailures(org);
        }
        if (!weTrust(peer)) return;
        if (isTrusted) {
          await follow(peer, () => {
            failures = 0;
            if (!signal.aborted) peerHttp.forgetFailures(org);
          });
          continue;
        }
      } catch (error) {
        if (signal.aborted) return;
        if (hasCode(error, 'peer_not_trusted')) cache.forget(org);
        peerHttp.sawLinkFailure(org, error);
        if (!weTrust(peer) && failures >= REMOVAL_NOTICES) return;
      }
      const delay = isTrusted
        ? backoff(failures++, LIMITS.leaseMinMs / 2, LIMITS.peerBackoffMs, random)
        : backoff(failures++, SECOND, LIMITS.pairingBackoffMs, random);
      // A hello from a trusted peer means that it is back. From any other, it has told us all there is.
      await (isTrusted ? hello : new Notifier()).wait(clock, delay, signal);
    }
  }

  /** Returns a function that follows the feed until a hello is due or something fails. */
  #following(
    org: string,
    follower: Follower,
    signal: AbortSignal,
  ): (peer: PeerRecord, onAnswer: () => void) => Promise<void> {
    const { pairing, introductions } = this.parts;
    let applied = '';
    return async (peer, onAnswer) => {
      while (!signal.aborted && !pairing.isDue(peer)) {
        const published = await follower.poll(peer.introduces ? applied : undefined, signal);
        if (peer.introduces && published !== undefined && published !== applied) {
          applied = await withDeadline(this.context.clock, LIMITS.peerRequestMs, signal, (timed) =>
            introductions.follow(org, timed),
          );
        }
        onAnswer();
      }
    };
  }
}
