import { ActivityCounts } from '../core/access/activity-counts.js';
import type { CallRecord } from '../core/calls/record.js';
import { LIMITS } from '../core/limits.js';
import type { Context } from '../registry/context.js';
import type { Activities } from './activity.js';
import type { LastUses } from './last-uses.js';

/**
 * Sums the records up as they come in, into what any reader may see: each agent's counts, and when each right and
 * service was last used. The sums are stored every few seconds, so a crash can leave them that far short.
 */
export class UsageSummaries {
  readonly #counts = new ActivityCounts();
  #cancel: (() => void) | undefined;
  #saving: Promise<void> = Promise.resolve();

  constructor(
    private readonly context: Context,
    private readonly activities: Activities,
    private readonly lastUses: LastUses,
  ) {}

  add(records: readonly CallRecord[]): void {
    for (const record of records) {
      const { agent, capability, verdict, at, count } = record;
      this.#counts.add(agent, capability ?? '', verdict, Date.parse(at), count);
    }
    this.lastUses.note(records);
    this.#cancel ??= this.context.clock.after(LIMITS.activityReportMs, () => void this.save());
  }

  /** Resolves once all that has come in is stored, or has failed to be. */
  save(): Promise<void> {
    if (!this.#cancel) return this.#saving;
    this.#cancel();
    this.#cancel = undefined;
    this.#saving = this.#saving.then(() => this.context.background.attempt('usage', () => this.#store()));
    return this.#saving;
  }

  async #store(): Promise<void> {
    await this.lastUses.save();
    const counts = this.#counts.take();
    for (let at = 0; at < counts.length; at += LIMITS.activityBatch)
      await this.activities.add(counts.slice(at, at + LIMITS.activityBatch));
  }
}
