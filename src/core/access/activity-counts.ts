import type { CallVerdict } from '../calls/record.js';
import { LIMITS } from '../limits.js';

export interface ActivityCount {
  agent_id: string;
  capability: string;
  verdict: CallVerdict;
  count: number;
  last_at: number;
}

/** Decisions by caller, capability and verdict, in bounded memory. What does not fit is not counted. */
export class ActivityCounts {
  #counts = new Map<string, ActivityCount>();

  add(agent_id: string, wanted: string, verdict: CallVerdict, at: number, count = 1): void {
    const capability = wanted.slice(0, LIMITS.nameLength).toWellFormed();
    const key = `${agent_id} ${verdict} ${capability}`;
    const known = this.#counts.get(key);
    // A caller chooses what it is refused, so refusals get only half of the room.
    const room = verdict === 'refused' ? LIMITS.unreportedActivity / 2 : LIMITS.unreportedActivity;
    if (known) {
      known.count += count;
      known.last_at = Math.max(known.last_at, at);
    } else if (this.#counts.size < room)
      this.#counts.set(key, { agent_id, capability, verdict, count, last_at: at });
  }

  take(): ActivityCount[] {
    const all = [...this.#counts.values()];
    this.#counts = new Map();
    return all;
  }
}
