/** What a door counts in place of records: refusals past a rate, and records that it could not keep. */

import { LIMITS, MINUTE } from '../limits.js';
import type { Clock } from '../time/clock.js';
import { callerTextOf } from './caller.js';
import type { ReportedCall, ReportedGap } from './report.js';

const SHARED_MEMBERS = ['method', 'tool', 'path', 'capability', 'why'] as const;

/** Gives each caller some records of refusals a minute, and then one for all the rest. */
export class RefusalTally {
  readonly #callers = new Map<string, { recorded: number; rest?: ReportedCall & { count: number } }>();
  #cancel: (() => void) | undefined;

  constructor(
    private readonly clock: Clock,
    private readonly onCounted: (refusals: ReportedCall) => void,
  ) {}

  /** False if the refusal gets a record of its own, which needs `hasRoom`. */
  counts(refusal: ReportedCall, hasRoom: boolean): boolean {
    const { agent, person, at } = refusal;
    const key = callerTextOf(refusal);
    if (this.#callers.size >= LIMITS.talliedCallers && !this.#callers.has(key)) this.flush();
    const caller = this.#callers.get(key) ?? { recorded: 0 };
    this.#callers.set(key, caller);
    this.#cancel ??= this.clock.after(MINUTE, () => this.flush());
    if (hasRoom && caller.recorded++ < LIMITS.recordedRefusals) return false;

    const isFirst = !caller.rest;
    caller.rest ??= { type: 'call', at, agent, person, verdict: 'refused', count: 0 };
    caller.rest.count += 1;
    // It names only what is true of every refusal that it stands for. A copy keeps no request alive.
    for (const member of SHARED_MEMBERS) {
      if (isFirst) caller.rest[member] = structuredClone(refusal[member]);
      else if (caller.rest[member] !== refusal[member])
        caller.rest[member] = member === 'why' ? 'several' : undefined;
    }
    return true;
  }

  flush(): void {
    this.#cancel?.();
    this.#cancel = undefined;
    for (const { rest } of this.#callers.values()) if (rest) this.onCounted(rest);
    this.#callers.clear();
  }
}

export class LossTally {
  total = 0;
  readonly #gaps = new Map<string, ReportedGap & { count: number }>();

  /** When the earliest loss that has not been taken began. */
  get since(): number {
    return Math.min(...Array.from(this.#gaps.values(), ({ since }) => since));
  }

  add(
    why: ReportedGap['why'],
    { agent, person, at, count = 1 }: Pick<ReportedCall, 'agent' | 'person' | 'at' | 'count'>,
  ): void {
    const own = `${why} ${callerTextOf({ agent, person })}`;
    const hasRoom = this.#gaps.size < LIMITS.talliedCallers || this.#gaps.has(own);
    const key = hasRoom ? own : why;
    const gap = this.#gaps.get(key) ?? {
      type: 'gap',
      why,
      ...(hasRoom && { agent, person }),
      since: at,
      until: at,
      count: 0,
    };
    this.#gaps.set(key, gap);
    gap.since = Math.min(gap.since, at);
    gap.until = Math.max(gap.until, at + 1);
    gap.count += count;
    this.total += count;
  }

  take(): ReportedGap[] {
    const gaps = [...this.#gaps.values()];
    this.#gaps.clear();
    return gaps;
  }
}
