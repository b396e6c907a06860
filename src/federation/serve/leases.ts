import { RegistryError } from '../../core/errors.js';
import type { LeaseRequest } from '../../core/federation/operations.js';
import { LIMITS } from '../../core/limits.js';
import type { Notifier } from '../../core/time/clock.js';
import type { Context } from '../../registry/context.js';
import { DRIFT, type Lessee, leaseEndOf, lesseeOf, type StoredLease } from '../../replicas/presence.js';
import type { GivenLeases } from '../../replicas/replica.js';
import { EVERYTHING, Holders } from './holders.js';

/** A gateway's second name, which acknowledges nothing until it stops. No follower's own name has a space. */
const withoutFeed = (follower: string): string => `${follower} without feed`;

/**
 * The leases that this node has given. Knowing them all is what lets it confirm a revocation, so each
 * holder is in this process's presence note before it gets an answer. Other replicas, and the next process
 * after a restart, read it there.
 */
export class Leases implements GivenLeases {
  readonly gateways: Holders;
  readonly #byOrg = { partner: new Map<string, Holders>(), relay: new Map<string, Holders>() };

  constructor(
    private readonly context: Context,
    readonly leaseMs: number,
  ) {
    this.gateways = new Holders({ kind: 'gateways' }, context.replica);
  }

  partner(org: string): Holders {
    return this.#holders({ kind: 'partner', org });
  }

  /** Call before reading the state that the lease will cover, so that no confirmation can miss it. */
  async give(holders: Holders, { follower, lease_ms }: Omit<LeaseRequest, 'known'>): Promise<number> {
    const { replica, clock } = this.context;
    await replica.requireLease(this.leaseMs / 2);
    // It never outlasts this replica's own lease: once that has run out, nobody need wait for its followers.
    const leaseMs = Math.floor(Math.min(lease_ms, this.leaseMs, replica.leaseLeftMs));
    if (leaseMs < LIMITS.leaseMinMs)
      throw new RegistryError('unavailable', "This replica's own lease is running out.", { retry_after: 1 });

    const holder = holders.of(follower);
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

  /** The follower has stopped for good. That is remembered for one lease, as other replicas may still list it. */
  async release(holders: Holders, follower: string): Promise<void> {
    const { replica, clock } = this.context;
    holders.of(follower).until = clock.monotonic() + this.leaseMs * DRIFT;
    holders.acknowledge(follower, EVERYTHING);
    await replica.publish();
  }

  async releaseGateway(follower: string): Promise<void> {
    for (const relay of this.#byOrg.relay.values())
      for (const name of [follower, withoutFeed(follower)]) relay.acknowledge(name, EVERYTHING);
    await this.release(this.gateways, follower);
  }

  /** Notes that a gateway has our lease from `org`, which lasts `leftMs` more, and has applied its feed up to `applied`. */
  relay(org: string, follower: string, leftMs: number, applied: number): void {
    const holders = this.#holders({ kind: 'relay', org });
    const holder = holders.of(follower);
    holder.until = Math.max(holder.until, this.context.clock.monotonic() + leftMs * DRIFT);
    holders.acknowledge(follower, applied);
  }

  /** The same for facts with no cursor. A gateway cannot tell when those are overtaken, so no acknowledgement covers them. */
  relayWithoutFeed(org: string, follower: string, leftMs: number): void {
    this.relay(org, withoutFeed(follower), leftMs, 0);
  }

  /** How far every gateway that has a lease of ours from `org` has applied its feed. */
  relayed(org: string): { applied: number; moved: Notifier } {
    const holders = this.#holders({ kind: 'relay', org });
    const [now, applied] = [this.context.clock.monotonic(), holders.applied()];
    const sizes = [...holders.byFollower]
      .filter(([, { until }]) => until > now)
      .map(([follower]) => applied.get(follower) ?? 0);
    return { applied: Math.min(EVERYTHING, ...sizes), moved: holders.acknowledged };
  }

  isRelaying(org: string): boolean {
    return this.relayed(org).applied < EVERYTHING;
  }

  /** Forgets the leases that have run out. */
  async sweep(): Promise<void> {
    const { replica, clock } = this.context;
    const before = this.stored().length;
    for (const { byFollower } of this.#all()) {
      for (const [follower, { until }] of byFollower)
        if (until <= clock.monotonic()) byFollower.delete(follower);
    }
    if (this.stored().length < before) await replica.publish();
    await replica.others.removeExpired();
  }

  /** By lessee and follower, the end of each lease on our own log as it stands now. One that is given later covers the new state. */
  outstanding(): Map<Holders, Map<string, number>> {
    const { replica, clock } = this.context;
    const now = clock.monotonic();
    const ends = new Map<Holders, Map<string, number>>();
    const add = (holders: Holders, follower: string, until: number): void => {
      if (until <= now || holders.lessee.kind === 'relay' || holders.applied().get(follower) === EVERYTHING)
        return;
      const followers = ends.get(holders) ?? new Map<string, number>();
      ends.set(holders, followers.set(follower, Math.max(until, followers.get(follower) ?? 0)));
    };
    for (const holders of this.#all())
      for (const [follower, { until }] of holders.byFollower) add(holders, follower, until);
    for (const other of replica.others.all) {
      // When it last renewed each is not known, so each counts from the last moment at which it could have.
      const latest = other.left ? other.seenAt : now;
      for (const [name, follower, leaseMs] of other.grants)
        add(this.#holders(lesseeOf(name)), follower, Math.min(latest + leaseMs * DRIFT, leaseEndOf(other)));
    }
    return ends;
  }

  stored(): StoredLease[] {
    return this.#all().flatMap(({ storedName, byFollower }) =>
      [...byFollower].map(
        ([follower, { leaseMs, applied }]): StoredLease => [storedName, follower, leaseMs, applied],
      ),
    );
  }

  polls(size: number): [org: string, applied: number, jws: string][] {
    return [...this.#byOrg.partner]
      .flatMap(([org, holders]) =>
        holders.polls(size).map(({ applied, jws }): [string, number, string] => [org, applied, jws]),
      )
      .slice(0, LIMITS.receiptBytes / LIMITS.acknowledgementBytes);
  }

  wakeWaiters(): void {
    for (const { acknowledged } of this.#all()) acknowledged.notify();
  }

  #all(): Holders[] {
    return [this.gateways, ...this.#byOrg.partner.values(), ...this.#byOrg.relay.values()];
  }

  #holders(lessee: Lessee): Holders {
    if (lessee.kind === 'gateways') return this.gateways;
    const byOrg = this.#byOrg[lessee.kind];
    const holders = byOrg.get(lessee.org) ?? new Holders(lessee, this.context.replica);
    byOrg.set(lessee.org, holders);
    return holders;
  }
}
