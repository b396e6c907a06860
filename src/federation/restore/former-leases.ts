import { RegistryError } from '../../core/errors.js';
import { SECOND } from '../../core/limits.js';
import { sleep } from '../../core/time/clock.js';
import type { Context } from '../../registry/context.js';
import { DRIFT } from '../../replicas/presence.js';
import type { Notes } from '../../store/notes.js';
import { LAST, type Restore, restoreNotes } from './state.js';

/**
 * A restored node cannot know who holds a lease from its former self, so it waits them all out. Each process
 * counts from its own start, on its monotonic clock: neither a restart nor the wall clock shortens the wait.
 */
export class FormerLeases {
  readonly #notes: Notes<Restore>;
  readonly #startedAt: number;
  #last: Restore | undefined;

  constructor(
    private readonly context: Context,
    private readonly leaseMs: number,
  ) {
    this.#notes = restoreNotes(context.store);
    this.#startedAt = context.clock.monotonic();
  }

  /** As it was last read. */
  get last(): Restore | undefined {
    return this.#last;
  }

  /** From the store, since another replica may have noticed the restore. */
  async read(): Promise<Restore | undefined> {
    this.#last = await this.#notes.get(LAST);
    return this.#last;
  }

  /** Today's setting, or the backup's if that was longer. A former process's note stays until its leases have run out. */
  get #knownLeaseMs(): number {
    return Math.max(this.leaseMs, ...this.context.replica.others.all.map(({ lease_ms }) => lease_ms));
  }

  leftMs(restore: Restore | undefined): number {
    if (!restore || restore.leases_ended) return 0;
    const end = this.#startedAt + (restore.former_lease_ms ?? this.#knownLeaseMs) * DRIFT;
    return Math.max(0, Math.ceil(end - this.context.clock.monotonic()));
  }

  /** Waits for the leases from before a restore to expire. It throws at once if a confirmation may not wait so long. */
  async untilExpired(signal: AbortSignal): Promise<void> {
    const left = this.leftMs(await this.read().catch(() => this.#last));
    if (left > 0 && left <= Math.ceil(this.#knownLeaseMs * DRIFT))
      await sleep(this.context.clock, left, signal);
    const seconds = Math.ceil(this.leftMs(this.#last) / SECOND);
    if (seconds === 0) return;
    throw new RegistryError(
      'not_confirmed',
      `The change is made, but this node was restored, and leases from before that may run for ${seconds} s more. ` +
        'Confirm again then. If you know that they were shorter, run `agent-registry node restored --former-lease DURATION`.',
      { retry_after: seconds },
    );
  }

  /** Records the end of the wait, so that later processes need not repeat it. */
  async sweep(): Promise<void> {
    const isOver = (restore?: Restore): boolean =>
      restore?.leases_ended === false && this.leftMs(restore) === 0;
    if (!isOver(this.#last)) return;
    this.#last = await this.#notes.update(LAST, (last) =>
      last && isOver(last) ? { ...last, leases_ended: true } : undefined,
    );
  }
}
