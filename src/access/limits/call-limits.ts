import {
  callerKeyIn,
  chargesIn,
  isLostToRestore,
  type LimitedGrant,
  type SpendReply,
  type SpendRequest,
  windowAt,
} from '../../core/access/spending.js';
import type { LimitUse } from '../../core/api/replies.js';
import { OVERLOADED, RegistryError } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import type { GrantRecord } from '../../core/records.js';
import { steadyWallClock } from '../../core/time/clock.js';
import { formatTime } from '../../core/time/format.js';
import { LAST, restoreNotes } from '../../federation/restore/state.js';
import type { Context } from '../../registry/context.js';
import { contended, Notes, type Versioned } from '../../store/notes.js';
import type { NoteWrite } from '../../store/store.js';
import { type CallCount, type CountChanges, type CountScene, CountsDraft, keysOf } from './counts.js';

/** A door's last request that was stored, so that it can be undone. */
interface LastSpend {
  number: number;
  changes: CountChanges;
  at: number;
}

interface WaitingRequest {
  request: SpendRequest;
  resolve(reply: SpendReply): void;
  reject(error: unknown): void;
}

const OVERTAKEN = new RegistryError(
  'already_exists',
  'This door has sent a request with this number, or a higher one. Send it with a new number.',
);

/** Counts the calls under grants' limits. A count is written only if it is as it was read, so it is exact across replicas. */
export class CallLimits {
  readonly #counts: Notes<CallCount>;
  readonly #lastSpends: Notes<LastSpend>;
  readonly #surelyPast: () => number;
  #waiting: WaitingRequest[] = [];
  #isCommitting = false;

  constructor(private readonly context: Context) {
    this.#counts = new Notes<CallCount>(context.store, 'note:limit-count', ({ end }) => end);
    this.#lastSpends = new Notes<LastSpend>(
      context.store,
      'note:limit-door',
      ({ at }) => at + LIMITS.spendUndoMs,
    );
    this.#surelyPast = steadyWallClock(context.clock, LIMITS.clockSkewMs);
  }

  /** Resolves once it is on disk. The requests that come during one commit share the next. */
  spend(request: SpendRequest): Promise<SpendReply> {
    if (this.#waiting.length >= LIMITS.waitingSpendRequests) return Promise.reject(OVERLOADED);
    return new Promise((resolve, reject) => {
      this.#waiting.push({ request, resolve, reject });
      if (!this.#isCommitting) void this.#keepCommitting();
    });
  }

  /** In the present window. With a `caller`, under a limit for each, it is that caller's alone. */
  async useOf(grant: GrantRecord, caller?: string): Promise<LimitUse | undefined> {
    if (!hasLimit(grant)) return undefined;
    const window = windowAt(grant, this.context.clock.now());
    const key = grant.limit.each && caller !== undefined ? callerKeyIn(window, caller) : window.key;
    const [count, restoredAt] = await Promise.all([this.#counts.get(key), this.#restoredAt()]);
    const resets_at = formatTime(window.end);
    if (isLostToRestore(grant, window, restoredAt))
      return { calls: grant.limit.calls, resets_at, restored: true };
    const isOfSeveral = grant.limit.each && caller === undefined;
    return { calls: count?.calls ?? 0, resets_at, ...(isOfSeveral && { callers: count?.callers ?? 0 }) };
  }

  /** Forgets the windows that are over, even by the slowest replica's clock, and the doors that have fallen silent. */
  async sweep(): Promise<void> {
    const { signal } = this.context.background;
    const until = this.#surelyPast() - LIMITS.clockSkewMs;
    for (const notes of [this.#counts, this.#lastSpends])
      while (!signal.aborted && (await notes.removeDue(until, LIMITS.writesPerCommit)))
        await new Promise(setImmediate);
  }

  async #keepCommitting(): Promise<void> {
    this.#isCommitting = true;
    while (this.#waiting.length > 0) {
      const group = this.#nextGroup();
      try {
        const answers = await this.#commit(group.map(({ request }) => request));
        group.forEach(({ resolve, reject }, index) => {
          const answer = answers[index];
          if (answer) resolve(answer);
          else reject(OVERTAKEN);
        });
      } catch (error) {
        for (const { reject } of group) reject(error);
      }
    }
    this.#isCommitting = false;
  }

  /** At most one request of each door, and about one batch of calls in all. */
  #nextGroup(): WaitingRequest[] {
    const group = new Map<string, WaitingRequest>();
    let room: number = LIMITS.spendBatch;
    this.#waiting = this.#waiting.filter((waiting) => {
      const { door, spends, give_back } = waiting.request;
      if (room <= 0 || group.has(door)) return true;
      group.set(door, waiting);
      room -= 1 + chargesIn(spends) + chargesIn(give_back);
      return false;
    });
    return [...group.values()];
  }

  /** A request that has been overtaken gets no reply. */
  async #commit(requests: readonly SpendRequest[]): Promise<(SpendReply | undefined)[]> {
    const grants = await this.#grantsIn(requests);
    for (let attempt = 0; attempt < LIMITS.commitAttempts; attempt++) {
      const { replies, writes } = await this.#draft(requests, grants);
      if (writes.length === 0 || (await this.context.store.putNotes(writes))) return replies;
    }
    throw contended();
  }

  async #draft(
    requests: readonly SpendRequest[],
    grants: CountScene['grants'],
  ): Promise<{ replies: (SpendReply | undefined)[]; writes: NoteWrite[] }> {
    const [restoredAt, lastSpends] = await Promise.all([
      this.#restoredAt(),
      Promise.all(requests.map(({ door }) => this.#lastSpends.read(door))),
    ]);
    const scene = { now: Math.floor(this.context.clock.now()), restoredAt, grants };
    const lost = requests.map((request, index) => unansweredBefore(request, lastSpends[index]));
    const keys = [
      ...requests.flatMap((request) => [...keysOf(request, scene)]),
      ...lost.flatMap(Object.keys),
    ];
    const counts = new CountsDraft(scene, await this.#readCounts(keys));

    const writes: NoteWrite[] = [];
    const replies = requests.map((request, index) => {
      const { door, number, answered } = request;
      const last = lastSpends[index];
      if (last && last.value.number >= number) return undefined;
      counts.undo(lost[index] as CountChanges);
      const { reply, changes } = counts.apply(request);
      // A flood past a limit writes nothing. But an unanswered request may still be on its way, and must find this one.
      if (Object.keys(changes).length > 0 || number !== answered + 1)
        writes.push(this.#lastSpends.write(door, { number, changes, at: scene.now }, last));
      return reply;
    });
    for (const [key, count] of counts.changed)
      writes.push(this.#counts.write(key, count, counts.stored.get(key)));
    return { replies, writes };
  }

  async #readCounts(keys: readonly string[]): Promise<Map<string, Versioned<CallCount> | undefined>> {
    const read = [...new Set(keys)].map(async (key) => [key, await this.#counts.read(key)] as const);
    return new Map(await Promise.all(read));
  }

  async #grantsIn(requests: readonly SpendRequest[]): Promise<Map<string, LimitedGrant>> {
    const { log } = this.context;
    const spends = requests.flatMap(({ spends, give_back }) => [...spends, ...give_back]);
    const ids = [...new Set(spends.flatMap(({ charges }) => charges.map(({ grant_id }) => grant_id)))];
    const read = (): Promise<(GrantRecord | undefined)[]> =>
      Promise.all(ids.map((id) => log.records.get('grant', id)));
    let grants = await read();
    // The door may have heard of a new grant from a replica that is ahead of this one.
    if (grants.includes(undefined)) grants = await log.sync().then(read);
    return new Map(grants.filter(hasLimit).map((grant) => [grant.grant_id, grant]));
  }

  async #restoredAt(): Promise<number | undefined> {
    const restore = await restoreNotes(this.context.store).get(LAST);
    return restore && Date.parse(restore.restored_at);
  }
}

function hasLimit(grant: GrantRecord | undefined): grant is LimitedGrant {
  return grant?.limit !== undefined;
}

/** What the door's last stored request changed, if the door never learned of it. */
function unansweredBefore({ answered }: SpendRequest, last: Versioned<LastSpend> | undefined): CountChanges {
  return last && last.value.number > answered ? last.value.changes : {};
}
