import { setMaxListeners } from 'node:events';
import type { Changed, PartnerConfirmation } from '../../core/api/replies.js';
import { RegistryError } from '../../core/errors.js';
import type { LeaseRequest } from '../../core/federation/operations.js';
import { LIMITS } from '../../core/limits.js';
import { Notifier, withSignals } from '../../core/time/clock.js';
import type { Context } from '../../registry/context.js';
import { DRIFT, type Grant, leaseEndOf } from '../../replicas/presence.js';
import type { TrustList } from '../trust/trust-list.js';

/** What a follower that has stopped for good has acknowledged. */
const EVERYTHING = Number.MAX_SAFE_INTEGER;

/** This organisation's own gateways hold leases as a partner does, under a name that no partner can have. */
export const GATEWAYS = 'gateways/';

/** What they hold of a partner's agents is filed apart: it holds up our acknowledgement to that partner. */
const relayOf = (org: string): string => `${GATEWAYS}${org}`;
const isRelay = (name: string): boolean => name.startsWith(GATEWAYS) && name !== GATEWAYS;

export type Confirmation = Pick<Changed, 'partners' | 'gateways'>;

/** One process of a partner, which may be relying on what this process told it. */
interface Holder {
  /** On our monotonic clock. Never earlier than the end of its lease on its own. */
  until: number;
  /** It holds nothing older than the log at this size. */
  applied: number;
  /** The longest lease that it has had. */
  leaseMs: number;
  /** Resolves once the store knows of it. Undefined if that failed. */
  recorded: Promise<unknown> | undefined;
}

interface Partner {
  holders: Map<string, Holder>;
  acknowledged: Notifier;
}

/**
 * The leases that this node has granted. Knowing them all is what lets it confirm a revocation, so each
 * holder is in this process's presence note before it gets an answer. Other replicas, and the next process
 * after a restart, read it there.
 */
export class Leases {
  readonly #partners = new Map<string, Partner>();
  /** Aborts when the node stops with no other replica left to pass acknowledgements on. */
  readonly #stoppedAlone = new AbortController();

  constructor(
    private readonly context: Context,
    private readonly trust: TrustList,
    readonly leaseMs: number,
  ) {
    setMaxListeners(0, this.#stoppedAlone.signal);
    context.background.signal.addEventListener(
      'abort',
      () => context.replica.live.length === 0 && this.#stoppedAlone.abort(),
    );
    context.replica.grants = () => this.#grants();
    context.replica.onRound = () => {
      for (const { acknowledged } of this.#partners.values()) acknowledged.notify();
    };
  }

  /** The log size that some confirmation is waiting for followers to reach. */
  get awaited(): number {
    return this.context.replica.awaited;
  }

  /** Call before reading the state that the lease will cover, so that no confirmation can miss it. */
  async grant(org: string, { follower, lease_ms }: Omit<LeaseRequest, 'known'>): Promise<number> {
    const { replica, clock } = this.context;
    await replica.requireLease(this.leaseMs / 2);
    // It never outlasts this replica's own lease: once that has run out, nobody need wait for its followers.
    const leaseMs = Math.floor(Math.min(lease_ms, this.leaseMs, replica.leaseLeftMs));
    if (leaseMs < LIMITS.leaseMinMs)
      throw new RegistryError('unavailable', "This replica's own lease is running out.", { retry_after: 1 });

    const holder = this.#holder(org, follower);
    holder.until = Math.max(holder.until, clock.monotonic() + leaseMs * DRIFT);
    const longest = Math.min(lease_ms, this.leaseMs);
    if (longest > holder.leaseMs || !holder.recorded) {
      holder.leaseMs = Math.max(holder.leaseMs, longest);
      holder.recorded = replica.publish().catch((error) => {
        holder.recorded = undefined;
        throw error;
      });
    }
    await holder.recorded;
    return leaseMs;
  }

  acknowledge(org: string, follower: string, size: number): void {
    const { holders, acknowledged } = this.#partner(org);
    const holder = holders.get(follower);
    if (!holder || size <= holder.applied) return;
    if (holder.applied < this.awaited || isRelay(org)) this.context.replica.announce();
    holder.applied = size;
    acknowledged.notify();
  }

  /** The follower has stopped for good. That is remembered for one lease, as other replicas may still list it. */
  async release(org: string, follower: string): Promise<void> {
    const { replica, clock } = this.context;
    const holder = this.#holder(org, follower);
    holder.until = clock.monotonic() + this.leaseMs * DRIFT;
    this.acknowledge(org, follower, EVERYTHING);
    await replica.publish();
  }

  /** Notes that a gateway has our lease from `org`, which lasts `leftMs` more, and has applied its feed up to `applied`. */
  relay(org: string, follower: string, leftMs: number, applied: number): void {
    const holder = this.#holder(relayOf(org), follower);
    holder.until = Math.max(holder.until, this.context.clock.monotonic() + leftMs);
    this.acknowledge(relayOf(org), follower, applied);
  }

  /** How far every gateway that has a lease of ours from `org` has applied its feed. */
  relayed(org: string): { applied: number; moved: Notifier } {
    const { holders, acknowledged } = this.#partner(relayOf(org));
    const [now, applied] = [this.context.clock.monotonic(), this.#applied(relayOf(org))];
    const sizes = [...holders]
      .filter(([, { until }]) => until > now)
      .map(([follower]) => applied.get(follower) ?? 0);
    return { applied: Math.min(EVERYTHING, ...sizes), moved: acknowledged };
  }

  isRelaying(org: string): boolean {
    return this.relayed(org).applied < EVERYTHING;
  }

  async releaseGateway(follower: string): Promise<void> {
    for (const name of this.#partners.keys()) if (isRelay(name)) this.acknowledge(name, follower, EVERYTHING);
    await this.release(GATEWAYS, follower);
  }

  /** Forgets the leases that have run out. */
  async sweep(): Promise<void> {
    const { replica, clock } = this.context;
    const before = this.#grants().length;
    for (const { holders } of this.#partners.values()) {
      for (const [follower, { until }] of holders) if (until <= clock.monotonic()) holders.delete(follower);
    }
    if (this.#grants().length < before) await replica.publish();
    await replica.others.removeExpired();
  }

  /** Resolves once no replica, ours or a partner's, can still be relying on the log as it was before it reached `size`. */
  confirm(
    size: number,
    onPartner: (partner: PartnerConfirmation) => void,
    stop: AbortSignal,
  ): Promise<Confirmation> {
    const { replica, clock } = this.context;
    replica.expect(size);
    const holding = [...this.#outstanding().keys()].filter((name) => name !== GATEWAYS);
    return withSignals([stop, this.#stoppedAlone.signal], async (signal) => {
      await replica.confirm(size, clock.monotonic(), signal);
      const outstanding = this.#outstanding();
      const ownGateways = outstanding.get(GATEWAYS);
      outstanding.delete(GATEWAYS);
      // A former partner counts for as long as it holds a lease.
      const orgs = new Set([
        ...this.trust.inState('trusted').map(({ org }) => org),
        ...holding,
        ...outstanding.keys(),
      ]);
      const confirmOne = async (org: string): Promise<PartnerConfirmation> => {
        const partner = {
          org,
          state: await this.#outcome(org, outstanding.get(org) ?? new Map(), size, signal),
        };
        onPartner(partner);
        return partner;
      };
      const [partners, gateways] = await Promise.all([
        Promise.all([...orgs].sort().map(confirmOne)),
        ownGateways && this.#outcome(GATEWAYS, ownGateways, size, signal),
      ]);
      return { partners, gateways };
    });
  }

  /** By partner and follower, the end of each lease as it stands now. One that is granted later covers the new state. */
  #outstanding(): Map<string, Map<string, number>> {
    const { replica, clock } = this.context;
    const now = clock.monotonic();
    const ends = new Map<string, Map<string, number>>();
    const add = (org: string, follower: string, until: number): void => {
      if (until <= now || isRelay(org) || this.#applied(org).get(follower) === EVERYTHING) return;
      const followers = ends.get(org) ?? new Map<string, number>();
      ends.set(org, followers.set(follower, Math.max(until, followers.get(follower) ?? 0)));
    };
    for (const [org, { holders }] of this.#partners)
      for (const [follower, { until }] of holders) add(org, follower, until);
    for (const other of replica.others.all) {
      // When it last renewed each is not known, so each counts from the last moment at which it could have.
      const latest = other.left ? other.seenAt : now;
      for (const [org, follower, leaseMs] of other.grants)
        add(org, follower, Math.min(latest + leaseMs * DRIFT, leaseEndOf(other)));
    }
    return ends;
  }

  /** What each of a partner's followers has acknowledged, to any replica. */
  #applied(org: string): Map<string, number> {
    const applied = new Map(
      [...this.#partner(org).holders].map(([follower, holder]) => [follower, holder.applied]),
    );
    for (const { grants } of this.context.replica.others.all) {
      for (const [name, follower, , size] of grants)
        if (name === org) applied.set(follower, Math.max(size, applied.get(follower) ?? 0));
    }
    return applied;
  }

  async #outcome(
    org: string,
    ends: Map<string, number>,
    size: number,
    signal: AbortSignal,
  ): Promise<PartnerConfirmation['state']> {
    const { clock } = this.context;
    const behind = new Map(ends);
    for (;;) {
      for (const [follower, applied] of this.#applied(org)) if (applied >= size) behind.delete(follower);
      if (behind.size === 0) return ends.size > 0 ? 'acknowledged' : 'lease_expired';
      const left = Math.max(...behind.values()) - clock.monotonic();
      if (left <= 0) return 'lease_expired';
      if (signal.aborted) {
        throw new RegistryError(
          'not_confirmed',
          `The change is made, but the node stopped before ${org} had confirmed it. Allow one lease.`,
        );
      }
      await this.#partner(org).acknowledged.wait(clock, left, signal);
    }
  }

  #grants(): Grant[] {
    return [...this.#partners].flatMap(([org, { holders }]) =>
      [...holders].map(([follower, { leaseMs, applied }]): Grant => [org, follower, leaseMs, applied]),
    );
  }

  #holder(org: string, follower: string): Holder {
    const { holders } = this.#partner(org);
    const most = org.startsWith(GATEWAYS) ? LIMITS.gatewayFollowers : LIMITS.followersPerPeer;
    if (!holders.has(follower) && holders.size >= most) {
      throw new RegistryError('rate_limited', `${org} holds ${most} leases, which is the most.`, {
        retry_after: 1,
      });
    }
    const holder = holders.get(follower) ?? { until: 0, applied: 0, leaseMs: 0, recorded: undefined };
    holders.set(follower, holder);
    return holder;
  }

  #partner(org: string): Partner {
    const partner = this.#partners.get(org) ?? { holders: new Map(), acknowledged: new Notifier() };
    this.#partners.set(org, partner);
    return partner;
  }
}
