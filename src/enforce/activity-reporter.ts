import type { Requester } from '../client/requester.js';
import { ActivityCounts } from '../core/access/activity-counts.js';
import type { CallVerdict } from '../core/calls/record.js';
import { LIMITS, SECOND } from '../core/limits.js';
import { type Clock, withDeadline } from '../core/time/clock.js';

/** Counts the decisions that get no record, and tells the node now and then. A batch that fails is dropped, so that none counts twice. */
export class ActivityReporter {
  readonly #counts = new ActivityCounts();
  #cancel: (() => void) | undefined;
  #sending: Promise<void> = Promise.resolve();

  constructor(
    private readonly requester: Requester,
    private readonly clock: Clock,
  ) {}

  count(agentId: string, capability: string, verdict: CallVerdict): void {
    this.#counts.add(agentId, capability, verdict, this.clock.now());
    this.#cancel ??= this.clock.after(LIMITS.activityReportMs, () => void this.flush());
  }

  /** It never rejects. */
  flush(): Promise<void> {
    this.#cancel?.();
    this.#cancel = undefined;
    this.#sending = this.#sending.then(() => this.#send()).catch(() => {});
    return this.#sending;
  }

  async #send(): Promise<void> {
    const all = this.#counts.take();
    for (let at = 0; at < all.length; at += LIMITS.activityBatch) {
      const counts = all.slice(at, at + LIMITS.activityBatch);
      await withDeadline(this.clock, 2 * SECOND, undefined, (signal) =>
        this.requester.call('reportActivity', { body: { counts }, signal }),
      );
    }
  }
}
