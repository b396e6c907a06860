import { newIdempotencyKey } from '../../core/api/repeats.js';
import { hasCode, type RegistryError } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import type { SetMember } from '../../core/setup/records.js';
import { sleep } from '../../core/time/clock.js';
import type { Requester } from '../requester.js';
import { systemClock } from '../system-clock.js';
import { inBatches } from './read-state.js';

const POLL_MS = 500;

/** One run's turn to apply. The node gives it to one run at a time, and tells a run that has lost it. */
export class Turn {
  readonly #run = newIdempotencyKey();

  constructor(private readonly requester: Requester) {}

  async begin(waitMs: number, onWait?: (why: string) => void): Promise<void> {
    const deadline = systemClock.monotonic() + waitMs;
    for (let isFirst = true; ; isFirst = false) {
      try {
        return await this.#send('begin');
      } catch (error) {
        const isTaken =
          hasCode(error, 'invalid_transition') && (error as RegistryError).extra.why === 'turn_taken';
        if (!isTaken || systemClock.monotonic() >= deadline) throw error;
        if (isFirst) onWait?.((error as RegistryError).message);
      }
      await sleep(systemClock, POLL_MS, new AbortController().signal);
    }
  }

  /** Extends the turn, and saves these members. Throws if another run has had it meanwhile. */
  async keep(members: readonly SetMember[] = []): Promise<void> {
    if (members.length === 0) await this.#send('continue');
    for (const batch of inBatches(members, LIMITS.listItems)) await this.#send('continue', batch);
  }

  end(): Promise<void> {
    return this.#send('end');
  }

  async #send(step: 'begin' | 'continue' | 'end', members?: SetMember[]): Promise<void> {
    await this.requester.call('takeApplyTurn', { body: { run: this.#run, step, members } });
  }
}
