/**
 * The MCP and A2A tasks that this guard has seen running, so that it can cancel one whose caller loses the right,
 * whether or not a call is open. No access rests on it, so to forget a task refuses nobody.
 */
import { LIMITS } from '../core/limits.js';
import type { Visit } from '../enforce/visit.js';
import type { CallerTasks, RunningTask, UpstreamRequest } from './protocol.js';
import { RightWatch } from './right-watch.js';

interface TaskEntry {
  service: string;
  callerId: string;
  wants: RunningTask['wants'];
  watch: RightWatch;
  cancel(): void;
}

export class RunningTasks {
  /** In both, the task that was seen least lately comes first. */
  readonly #entries = new Map<string, TaskEntry>();
  readonly #keysByCaller = new Map<string, Set<string>>();

  /** `send` sends a cancellation in the name of `visit`. */
  of(service: string, visit: Visit, send: (request: UpstreamRequest) => void): CallerTasks {
    const keyOf = (id: string): string => `${service} ${visit.id} ${id}`;
    return {
      note: (id, { wants, cancellation }) => {
        if (id.length > LIMITS.runningTaskIdLength) return;
        this.#note(keyOf(id), visit, {
          service,
          callerId: visit.id,
          wants,
          cancel: () => send(cancellation),
        });
      },
      forget: (id) => this.#forget(keyOf(id)),
      has: (id) => this.#entries.has(keyOf(id)),
    };
  }

  /** For when the service's rules have changed. */
  review(service: string): void {
    for (const entry of this.#entries.values()) if (entry.service === service) entry.watch.review();
  }

  /** It cancels nothing: the tasks go on, and their callers find them at the next guard. */
  forgetAll(service: string): void {
    for (const [key, entry] of this.#entries) if (entry.service === service) this.#forget(key);
  }

  #note(key: string, visit: Visit, seen: Omit<TaskEntry, 'watch'>): void {
    const known = this.#entries.get(key);
    // A credential that may read the task, but could not have begun it, says nothing of whether it may run.
    if (known && visit.decideAgain(known.wants()).refusal) return;
    const entry = known ?? { ...seen, watch: new RightWatch(seen.wants, () => this.#cancel(key)) };
    entry.cancel = seen.cancel;
    entry.watch.add(visit)();

    const own = this.#keysByCaller.get(visit.id) ?? new Set<string>();
    this.#keysByCaller.set(visit.id, own);
    own.delete(key);
    own.add(key);
    this.#entries.delete(key);
    this.#entries.set(key, entry);
    if (own.size > LIMITS.runningTasksPerCaller) this.#forgetFirst(own);
    else if (this.#entries.size > LIMITS.runningTasks) this.#forgetFirst(this.#entries.keys());
  }

  #cancel(key: string): void {
    const entry = this.#entries.get(key);
    this.#forget(key);
    entry?.cancel();
  }

  #forgetFirst([key]: Iterable<string>): void {
    if (key !== undefined) this.#forget(key);
  }

  #forget(key: string): void {
    const entry = this.#entries.get(key);
    if (!entry) return;
    entry.watch.close();
    this.#entries.delete(key);
    const own = this.#keysByCaller.get(entry.callerId);
    own?.delete(key);
    if (own?.size === 0) this.#keysByCaller.delete(entry.callerId);
  }
}
