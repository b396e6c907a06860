import { randomBytes } from 'node:crypto';
import { messageOf, RegistryError } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';
import type { Logger } from '../core/ports/logger.js';
import { atMost, type Clock, Notifier, sleep } from '../core/time/clock.js';
import type { AuditLog } from '../log/log.js';
import type { Store } from '../store/store.js';
import type { StoredLease } from './presence.js';
import {
  DRIFT,
  leaseEndOf,
  type OtherReplica,
  OtherReplicas,
  PRESENCE_KIND,
  type Presence,
} from './presence.js';

/** The leases that this process has given to followers, which it publishes with its presence. */
export interface GivenLeases {
  stored(): StoredLease[];
  /** The signed acknowledgements of at least `size`. */
  polls(size: number): NonNullable<Presence['polls']>;
  /** Called after each reading of the other replicas' notes, which may hold new acknowledgements. */
  wakeWaiters(): void;
}

interface ReplicaOptions {
  store: Store;
  log: AuditLog;
  clock: Clock;
  leaseClock: Clock;
  logger: Logger;
  kids: () => string[];
  leases: () => GivenLeases;
  leaseMs: number;
}

function least(sizes: number[]): number | undefined {
  return sizes.length > 0 ? Math.min(...sizes) : undefined;
}

/**
 * This process among the others that serve the same store. It answers from memory only under a lease,
 * which it renews by writing its presence to a majority and then catching up with the log. Alone on
 * SQLite it needs no lease, and writes its presence only to hand its leases on to the next process.
 */
export class Replica {
  /** Notifies after each round. */
  readonly roundEnded = new Notifier();
  readonly others: OtherReplicas;

  #id: string;
  #version: number | undefined;
  #applied = -1;
  #awaited = 0;
  #leaseUntil = Number.NEGATIVE_INFINITY;
  readonly #collecting: number[] = [];
  #failing = false;
  #hasJoinedOthers = false;
  #left = false;
  #hasNews = false;
  #current: Promise<unknown> = Promise.resolve();
  #next: Promise<void> | undefined;
  readonly #renewalMs: number;
  readonly #closing = new AbortController();

  constructor(private readonly options: ReplicaOptions) {
    this.others = new OtherReplicas(options.store, options.clock);
    this.#id = this.#newId();
    this.#renewalMs = Math.min(LIMITS.replicaRenewalMs, options.leaseMs / 5);
  }

  async join(): Promise<void> {
    const { store, log } = this.options;
    await this.#round();
    if (!store.shared) return;
    this.#hasJoinedOthers = true;
    log.subscribe(() => this.#startRound());
    store.watch(PRESENCE_KIND, () => this.#startRound());
    this.#keepRenewing();
  }

  /** Call once nothing more is answered, so that the others stop waiting for this process. */
  async leave(): Promise<void> {
    this.#closing.abort();
    this.#left = true;
    // Leaving is optional. If it fails, the others wait until this process's lease runs out.
    if (this.#version === undefined || this.#failing) return;
    await this.publish()
      .then(
        () =>
          this.options.leases().stored().length === 0 &&
          this.others.notes.remove(this.#id, this.#version as number),
      )
      .catch(() => {});
  }

  /** How much longer this process may answer from memory. */
  get leaseLeftMs(): number {
    return this.options.store.shared
      ? this.#leaseUntil - this.options.leaseClock.monotonic()
      : Number.POSITIVE_INFINITY;
  }

  /** Whether the last round failed to reach the store. */
  get isCutOff(): boolean {
    return this.#failing;
  }

  /** The largest size that any replica is waiting for partners to acknowledge. */
  get awaited(): number {
    return Math.max(this.#awaited, ...this.live.map(({ awaited }) => awaited));
  }

  /** The others that have been heard from lately. */
  get live(): OtherReplica[] {
    const now = this.options.clock.monotonic();
    return this.others.all.filter(
      (other) => !other.left && now < Math.min(other.seenAt + 3 * LIMITS.replicaRenewalMs, leaseEndOf(other)),
    );
  }

  /** The oldest live replica does the work that one should do. Two may briefly both think so. */
  get leads(): boolean {
    return this.leaseLeftMs > 0 && this.live.every(({ id }) => id > this.#id);
  }

  /** Resolves once this process leads, or when `signal` aborts. */
  async untilLeading(signal: AbortSignal): Promise<void> {
    while (!this.leads && !signal.aborted)
      await this.roundEnded.wait(this.options.clock, LIMITS.replicaRenewalMs, signal);
  }

  /** Throws unless this process holds a lease. It first tries to renew one with less than `wantedMs` left. */
  async requireLease(wantedMs = 0): Promise<void> {
    if (this.leaseLeftMs <= wantedMs && !this.#failing)
      await atMost(this.options.clock, LIMITS.replicaWaitMs, this.publish());
    this.assertLease();
  }

  assertLease(): void {
    if (this.leaseLeftMs > 0) return;
    throw new RegistryError(
      'unavailable',
      'This replica has lost its database, so it knows nothing now. Try another.',
      { retry_after: 1 },
    );
  }

  /** Resolves once the store has this process's present state, the leases that it has given included. */
  publish(): Promise<void> {
    this.#hasNews = true;
    return this.#round();
  }

  /** Tells the others that partners' followers should acknowledge `size`. */
  expect(size: number): void {
    this.#awaited = Math.max(this.#awaited, size);
    this.options.log.onGrowth.notify();
    this.announce();
  }

  /** While `work` runs, the others publish the signed acknowledgements of `size` that reach them. They are too large to publish always. */
  async collect<T>(size: number, work: () => Promise<T>): Promise<T> {
    this.#collecting.push(size);
    this.announce();
    // The next renewal tells them that it is over.
    return work().finally(() => this.#collecting.splice(this.#collecting.indexOf(size), 1));
  }

  /** Waits a moment for the others to notice `collect`. */
  untilCollected(): Promise<void> {
    return this.#until(() => this.live.every(({ polls }) => polls !== null));
  }

  get #wantedByOthers(): number | undefined {
    return least(this.live.flatMap(({ collects }) => collects ?? []));
  }

  /** Publishes in the background, if there is anyone to tell. */
  announce(): void {
    if (!this.options.store.shared) return;
    this.#hasNews = true;
    this.#startRound();
  }

  /**
   * Resolves once every other replica has applied `size`, or has lost the lease that it had at `since`.
   * A lease that is renewed after a commit covers that commit.
   */
  async confirm(size: number, since: number, signal: AbortSignal): Promise<void> {
    const { store, clock, leaseMs } = this.options;
    if (!store.shared) return;
    // Only a round after the commit is sure to show a replica that has just joined.
    let hasRefreshed = false;
    while (!signal.aborted && (hasRefreshed || clock.monotonic() - since < leaseMs)) {
      hasRefreshed ||= await this.#round().then(
        () => true,
        () => false,
      );
      const behind = this.others.all.filter(({ left, applied }) => !left && applied < size);
      const left = Math.max(
        0,
        ...behind.map(
          (other) => Math.min(leaseEndOf(other), since + other.lease_ms * DRIFT) - clock.monotonic(),
        ),
      );
      if (hasRefreshed && left === 0) return;
      await this.roundEnded.wait(clock, hasRefreshed ? left : this.#renewalMs, signal);
    }
    throw new RegistryError(
      'not_confirmed',
      'The change is made, but not every replica could be heard to apply it. Allow one lease.',
    );
  }

  /** How many live replicas hold none of `kids`, once they have had time to notice a new key file. */
  async lacking(kids: readonly string[]): Promise<number> {
    const { clock } = this.options;
    const count = (): number =>
      this.live.filter((other) => !other.kids.some((kid) => kids.includes(kid))).length;
    const deadline = clock.monotonic() + 2 * LIMITS.replicaRenewalMs;
    await this.#round();
    while (count() > 0 && clock.monotonic() < deadline && !this.#closing.signal.aborted) {
      await this.roundEnded.wait(clock, deadline - clock.monotonic(), this.#closing.signal);
    }
    return count();
  }

  /** Waits briefly for the others to apply `size`, so that a caller can write on one replica and read on another. */
  async untilApplied(size: number): Promise<void> {
    if (!this.#hasJoinedOthers) return;
    const { clock } = this.options;
    const deadline = clock.monotonic() + LIMITS.replicaWaitMs;
    await atMost(clock, LIMITS.replicaWaitMs, this.others.refresh(this.#id));
    await this.#until(() => this.live.every(({ applied }) => applied >= size), deadline);
  }

  async #until(
    holds: () => boolean,
    deadline: number = this.options.clock.monotonic() + LIMITS.replicaWaitMs,
  ): Promise<void> {
    const { clock } = this.options;
    while (clock.monotonic() < deadline && !this.#closing.signal.aborted && !holds())
      await this.roundEnded.wait(clock, deadline - clock.monotonic(), this.#closing.signal);
  }

  #keepRenewing(): void {
    const { signal } = this.#closing;
    void sleep(this.options.clock, this.#renewalMs, signal).then(() => {
      if (signal.aborted) return;
      this.announce();
      this.#keepRenewing();
    });
  }

  #startRound(): void {
    if (!this.#closing.signal.aborted) this.#round().catch(() => {});
  }

  /** Resolves after a round that starts later than this call. Callers share it, and rounds never overlap. */
  #round(): Promise<void> {
    this.#next ??= this.#current.then(async () => {
      this.#current = (this.#next as Promise<void>).catch(() => {});
      this.#next = undefined;
      try {
        await this.#renewAndCatchUp();
        if (this.#failing) this.options.logger.info({}, 'the store is back');
        this.#failing = false;
      } catch (error) {
        if (!this.#failing)
          this.options.logger.error({ error: messageOf(error) }, 'the store is out of reach');
        this.#failing = this.options.store.shared;
        throw error;
      } finally {
        this.roundEnded.notify();
      }
    });
    return this.#next;
  }

  async #renewAndCatchUp(): Promise<void> {
    const { store, log, leaseMs } = this.options;
    await this.#catchUp();
    if (this.#hasNews || (store.shared && log.size > this.#applied)) {
      const started = this.options.leaseClock.monotonic();
      await this.#write();
      // Whatever was committed before that write is visible now. Anything later, its writer waits for.
      await this.#catchUp();
      this.#leaseUntil = started + leaseMs;
    }
    const [awaited, wanted] = [this.awaited, this.#wantedByOthers];
    await this.others.refresh(this.#id);
    this.options.leases().wakeWaiters();
    if ((this.#wantedByOthers ?? Number.POSITIVE_INFINITY) < (wanted ?? Number.POSITIVE_INFINITY))
      this.announce();
    if (this.awaited <= awaited) return;
    // Another replica is confirming a change: release the held polls, and pass on what they have acknowledged.
    log.onGrowth.notify();
    this.announce();
  }

  async #catchUp(): Promise<void> {
    const { store, log } = this.options;
    if (!store.shared) return;
    const known = log.size;
    const size = await store.size();
    if (size < known)
      throw new RegistryError('invalid_data', 'The log in the store has shrunk. Restart this replica.');
    await log.catchUp(size);
  }

  async #write(): Promise<void> {
    const { store, log, leaseMs, kids } = this.options;
    const { notes } = this.others;
    this.#hasNews = false;
    for (let attempt = 0; attempt < 3; attempt++) {
      const applied = log.size;
      const wanted = this.#wantedByOthers;
      const presence: Presence = {
        lease_ms: leaseMs,
        applied,
        awaited: this.#awaited,
        collects: least(this.#collecting),
        polls: wanted === undefined ? null : this.options.leases().polls(wanted),
        kids: kids(),
        grants: this.options.leases().stored(),
        left: this.#left,
      };
      const read = this.#version === undefined ? undefined : { value: presence, version: this.#version };
      if (await store.putNotes([notes.write(this.#id, presence, read)])) {
        this.#version = (this.#version ?? 0) + 1;
        this.#applied = applied;
        return;
      }
      // Either an earlier write landed unseen, or the others gave this process up. A name is never used twice.
      this.#version = (await notes.read(this.#id))?.version;
      if (this.#version === undefined) this.#id = this.#newId();
    }
    throw new RegistryError('unavailable', 'This replica could not record its presence.');
  }

  /** IDs sort by age, so the least belongs to the oldest replica. */
  #newId(): string {
    return `${Math.floor(this.options.clock.now()).toString(36).padStart(9, '0')}-${randomBytes(6).toString('hex')}`;
  }
}
