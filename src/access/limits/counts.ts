/** The counts that one commit reads and changes, in memory until it is written. */
import type { UsedUp } from '../../core/access/meet-terms.js';
import {
  callerKeyIn,
  isLostToRestore,
  type LimitedGrant,
  type Spend,
  type SpendReply,
  type SpendRequest,
  windowAt,
} from '../../core/access/spending.js';
import { LIMITS, SECOND } from '../../core/limits.js';
import { formatTime } from '../../core/time/format.js';
import type { Versioned } from '../../store/notes.js';

/** Of one window: for all of a grant's callers, or for one. */
export interface CallCount {
  calls: number;
  /** How many callers have a count of their own under this one. */
  callers?: number;
  /** When the window ends. */
  end: number;
}

/** By how many calls a request changed each count, by its key. */
export type CountChanges = Record<string, number>;

export interface CountScene {
  now: number;
  restoredAt: number | undefined;
  /** Those that the requests name, and that have a limit. */
  grants: ReadonlyMap<string, LimitedGrant>;
}

/** The keys of all the counts that `request` may read. */
export function* keysOf({ spends, give_back }: SpendRequest, { grants, now }: CountScene): Generator<string> {
  for (const spend of [...spends, ...give_back])
    for (const { grant_id } of spend.charges) {
      const grant = grants.get(grant_id);
      if (grant) yield* keysFor(grant, spend.caller, 'at' in spend ? spend.at : now);
    }
}

/** The last is the one that the limit bounds. */
function keysFor(grant: LimitedGrant, caller: string, time: number): string[] {
  const window = windowAt(grant, time);
  return grant.limit.each ? [window.key, callerKeyIn(window, caller)] : [window.key];
}

export class CountsDraft {
  readonly changed = new Map<string, CallCount>();

  constructor(
    private readonly scene: CountScene,
    readonly stored: ReadonlyMap<string, Versioned<CallCount> | undefined>,
  ) {}

  undo(changes: CountChanges): void {
    for (const [key, calls] of Object.entries(changes)) this.#add(key, -calls, {});
  }

  apply({ spends, give_back }: SpendRequest): { reply: SpendReply; changes: CountChanges } {
    const changes: CountChanges = {};
    for (const spend of give_back) this.#giveBack(spend, spend.at, changes);
    const used_up = spends.map((spend) => {
      const usedUp = this.#usedUpFor(spend);
      if (usedUp.length === 0 && !spend.peek) this.#take(spend, changes);
      return usedUp;
    });
    return { reply: { at: this.scene.now, used_up }, changes };
  }

  #usedUpFor({ caller, charges }: Spend): UsedUp[] {
    const { grants, now } = this.scene;
    // Two grants share a count if one has taken the other's name.
    const wanted = new Map<string, number>();
    return charges.flatMap(({ grant_id, calls }) => {
      const grant = grants.get(grant_id);
      // A door that names a grant which is not here learns so from its feed in a moment.
      const end = grant ? windowAt(grant, now).end : now + SECOND;
      if (grant) {
        const key = keysFor(grant, caller, now).at(-1) as string;
        wanted.set(key, calls + (wanted.get(key) ?? 0));
        if (this.#hasRoom(grant, key, wanted.get(key) as number)) return [];
      }
      return { grant_id, resets_at: formatTime(end), resets_in_ms: end - now };
    });
  }

  #hasRoom(grant: LimitedGrant, key: string, calls: number): boolean {
    const window = windowAt(grant, this.scene.now);
    if (isLostToRestore(grant, window, this.scene.restoredAt)) return false;
    const count = this.#get(key);
    if (!count && grant.limit.each && (this.#get(window.key)?.callers ?? 0) >= LIMITS.callersPerLimit)
      return false;
    return (count?.calls ?? 0) + calls <= grant.limit.calls;
  }

  #take({ caller, charges }: Spend, changes: CountChanges): void {
    const { grants, now } = this.scene;
    for (const { grant_id, calls } of charges) {
      const grant = grants.get(grant_id) as LimitedGrant;
      const window = windowAt(grant, now);
      const all = this.#get(window.key) ?? { calls: 0, end: window.end };
      const own = callerKeyIn(window, caller);
      const isNewCaller = grant.limit.each && !this.#get(own);
      if (isNewCaller) this.changed.set(own, { calls: 0, end: window.end });
      this.changed.set(window.key, isNewCaller ? { ...all, callers: (all.callers ?? 0) + 1 } : all);
      for (const key of keysFor(grant, caller, now)) this.#add(key, calls, changes);
    }
  }

  #giveBack({ caller, charges }: Spend, at: number, changes: CountChanges): void {
    for (const { grant_id, calls } of charges) {
      const grant = this.scene.grants.get(grant_id);
      for (const key of grant ? keysFor(grant, caller, at) : []) this.#add(key, -calls, changes);
    }
  }

  /** The count of a window that is over may be gone, and then stays so. */
  #add(key: string, calls: number, changes: CountChanges): void {
    const before = this.#get(key);
    if (!before) return;
    const after = Math.max(0, before.calls + calls);
    this.changed.set(key, { ...before, calls: after });
    changes[key] = (changes[key] ?? 0) + after - before.calls;
  }

  #get(key: string): CallCount | undefined {
    return this.changed.get(key) ?? this.stored.get(key)?.value;
  }
}
