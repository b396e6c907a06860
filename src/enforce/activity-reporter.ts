import type { Requester } from '../client/requester.js';
import type { BodyInput } from '../core/api/operations.js';
import type { CallVerdict } from '../core/calls/record.js';
import { LIMITS, SECOND } from '../core/limits.js';
import { type Clock, withDeadline } from '../core/time/clock.js';

type ActivityCount = BodyInput<'reportActivity'>['counts'][number] & { last_at: number };

/** Counts the decisions that get no record, and tells the node now and then. A batch that fails is dropped, so that none counts twice. */
export class ActivityReporter {
  #counts = new Map<string, ActivityCount>();
  #cancel: (() => void) | undefined;
  #sending: Promise<void> = Promise.resolve();

  constructor(
    private readonly requester: Requester,
    private readonly clock: Clock,
  ) {}

  count(agent_id: string, wanted: string, verdict: CallVerdict): void {
    const capability = wanted.slice(0, LIMITS.nameLength).toWellFormed();
    const key = `${agent_id} ${verdict} ${capability}`;
    const known = this.#counts.get(key);
    // A caller chooses what it is refused, so refusals get only half of the room.
    const room = verdict === 'refused' ? LIMITS.unreportedActivity / 2 : LIMITS.unreportedActivity;
    if (known) {
      known.count += 1;
      known.last_at = this.clock.now();
    } else if (this.#counts.size < room)
      this.#counts.set(key, { agent_id, capability, verdict, count: 1, last_at: this.clock.now() });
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
    const all = [...this.#counts.values()];
    this.#counts = new Map();
    for (let at = 0; at < all.length; at += LIMITS.activityBatch) {
      const counts = all.slice(at, at + LIMITS.activityBatch);
      await withDeadline(this.clock, 2 * SECOND, undefined, (signal) =>
        this.requester.call('reportActivity', { body: { counts }, signal }),
      );
    }
  }
}
