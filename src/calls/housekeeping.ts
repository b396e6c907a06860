/** What the passing of time does to the record. It has a loop of its own, so that no deadline of an agent waits for it. */
import { LIMITS } from '../core/limits.js';
import { SEAL_ID } from '../core/records.js';
import { sleep } from '../core/time/clock.js';
import type { Context } from '../registry/context.js';
import type { CallsDraft } from './stored/draft.js';
import { expireGaps } from './stored/gaps.js';
import { endSilentStreams, forgetStreams } from './stored/streams.js';
import { expireLeaves } from './stored/upkeep.js';
import type { CallsWriter } from './stored/writer.js';

/** Puts the tree in the log when that is due. */
export interface SealSweeper {
  sweep(): Promise<void>;
}

export class CallsHousekeeping {
  /** Since when this process has been able to take every report. */
  #listeningSince: number;
  #expiredAt = Number.NEGATIVE_INFINITY;
  #expiring: Promise<void> | undefined;

  constructor(
    private readonly context: Context,
    private readonly writer: CallsWriter,
    private readonly keepMs: number,
  ) {
    this.#listeningSince = context.clock.now();
  }

  /** A door that was turned away may be running still, so its silence must not be taken for its end. */
  turnedAway(): void {
    this.#listeningSince = this.context.clock.now();
  }

  async run(seals: SealSweeper): Promise<void> {
    const { background, clock } = this.context;
    while (!background.signal.aborted) {
      await background.attempt('calls', () => this.#endSilence());
      await background.attempt('calls', () => this.expire(seals));
      await sleep(clock, LIMITS.callsSweepMs, background.signal);
    }
  }

  async #endSilence(): Promise<void> {
    const cutoff = this.context.clock.now() - LIMITS.silentStreamMs;
    if (this.#listeningSince <= cutoff) await this.writer.commit((draft) => endSilentStreams(draft, cutoff));
  }

  /** Those who ask together share one run. */
  expire(seals: SealSweeper): Promise<void> {
    this.#expiring ??= this.#expireIfDue(seals).finally(() => (this.#expiring = undefined));
    return this.#expiring;
  }

  async #expireIfDue(seals: SealSweeper): Promise<void> {
    const now = this.context.clock.now();
    if (Math.abs(now - this.#expiredAt) < LIMITS.callsExpiryMs) return;
    const cutoff = now - this.keepMs;
    await seals.sweep();
    const seal = await this.context.log.records.get('seal', SEAL_ID);
    await this.#repeat((draft) => expireLeaves(draft, cutoff, seal));
    await this.#repeat((draft) => expireGaps(draft, cutoff));
    await this.#repeat<string | undefined>((draft, after) => forgetStreams(draft, cutoff, after));
    this.#expiredAt = now;
  }

  /** A commit for each step, until one gives nothing to go on from. */
  async #repeat<T>(step: (draft: CallsDraft, last: T | undefined) => Promise<T>): Promise<void> {
    let last: T | undefined;
    do last = await this.writer.commit((draft) => step(draft, last));
    while (last && !this.context.background.signal.aborted);
  }
}
