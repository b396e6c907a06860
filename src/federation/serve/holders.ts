import { RegistryError } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import { Notifier } from '../../core/time/clock.js';
import { type Lessee, storedNameOf } from '../../replicas/presence.js';
import type { Replica } from '../../replicas/replica.js';

/** What a follower that has stopped for good has acknowledged. */
export const EVERYTHING = Number.MAX_SAFE_INTEGER;

/** One process, which may be relying on what this process told it. */
export interface Holder {
  /** On our monotonic clock. Never earlier than the end of its lease on its own. */
  until: number;
  /** It holds nothing older than the log at this size. */
  applied: number;
  /** The signed poll in which it first said so, and how far that went. */
  poll?: { applied: number; jws: string };
  /** The longest lease that it has had. */
  leaseMs: number;
  /** Resolves once the store knows of it. Undefined if that failed. */
  recorded: Promise<unknown> | undefined;
}

/** The followers of one lessee. */
export class Holders {
  readonly byFollower = new Map<string, Holder>();
  readonly acknowledged = new Notifier();
  readonly storedName: string;

  constructor(
    readonly lessee: Lessee,
    private readonly replica: Replica,
  ) {
    this.storedName = storedNameOf(lessee);
  }

  /** Adds the follower if it is new. */
  of(follower: string): Holder {
    const { lessee, byFollower } = this;
    const [who, most] =
      lessee.kind === 'partner'
        ? [lessee.org, LIMITS.followersPerPeer]
        : // A relay may know each gateway under two names.
          ["This node's gateways", LIMITS.gatewayFollowers * (lessee.kind === 'relay' ? 2 : 1)];
    if (!byFollower.has(follower) && byFollower.size >= most)
      throw new RegistryError('rate_limited', `${who} may hold ${most} leases, and no more.`, {
        retry_after: 1,
      });
    const holder = byFollower.get(follower) ?? { until: 0, applied: 0, leaseMs: 0, recorded: undefined };
    byFollower.set(follower, holder);
    return holder;
  }

  acknowledge(follower: string, size: number, jws?: string): void {
    const holder = this.byFollower.get(follower);
    if (!holder || size <= holder.applied) return;
    if (holder.applied < this.replica.awaited || this.lessee.kind === 'relay') this.replica.announce();
    holder.applied = size;
    if (jws !== undefined && jws.length <= LIMITS.acknowledgementBytes) holder.poll = { applied: size, jws };
    this.acknowledged.notify();
  }

  /** The signed polls that acknowledge `size` to this process. */
  polls(size: number): { applied: number; jws: string }[] {
    return [...this.byFollower.values()].flatMap(({ poll }) => (poll && poll.applied >= size ? poll : []));
  }

  /** What each follower has acknowledged, to any replica. */
  applied(): Map<string, number> {
    const applied = new Map([...this.byFollower].map(([follower, holder]) => [follower, holder.applied]));
    for (const { grants } of this.replica.others.all) {
      for (const [name, follower, , size] of grants)
        if (name === this.storedName) applied.set(follower, Math.max(size, applied.get(follower) ?? 0));
    }
    return applied;
  }
}
