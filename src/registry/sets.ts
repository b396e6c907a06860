import { type Actor, nameOf } from '../core/agent/actors.js';
import type { Body, Reply } from '../core/api/operations.js';
import { nextCursor, type Paging, positionOf, takePage } from '../core/api/paging.js';
import { RegistryError } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';
import { memberId, type SetMember } from '../core/setup/records.js';
import { formatTime } from '../core/time/format.js';
import { contended, Notes } from '../store/notes.js';
import type { Context } from './context.js';

interface Turn {
  run: string;
  by: string;
  until: number;
  /** How many members are stored. */
  members: number;
}

const TURN_ID = 'turn';

/** What each set of `apply` has made, and whose turn it is. It is outside the log, and no call is decided by it. */
export class Sets {
  readonly #members: Notes<SetMember>;
  readonly #turn: Notes<Turn>;

  constructor(private readonly context: Context) {
    this.#members = new Notes(context.store, 'note:set-member');
    this.#turn = new Notes(context.store, 'note:apply-turn');
  }

  async list({ limit, cursor }: Paging): Promise<Reply<'listSetMembers'>> {
    const page = await takePage(this.#members.all(positionOf(cursor)), limit);
    return { members: page.items.map(([, member]) => member), ...nextCursor(page, ([id]) => id) };
  }

  /** The members are written together with the turn, so a run that has lost it saves nothing. */
  async takeTurn(
    { run, step, members = [] }: Body<'takeApplyTurn'>,
    actor: Actor,
  ): Promise<Reply<'takeApplyTurn'>> {
    const { store, clock, log } = this.context;
    const byId = [...new Map(members.map((member) => [memberId(member), member]))];
    for (let attempt = 0; attempt < LIMITS.commitAttempts; attempt++) {
      const held = await this.#turn.read(TURN_ID);
      const now = clock.now();
      if (held?.value.run !== run) requireFree(held?.value, step, now);
      const stored = await Promise.all(byId.map(([id]) => this.#members.read(id)));
      const count = (held?.value.members ?? 0) + stored.filter((each) => !each).length;
      if (count > LIMITS.setMembers)
        throw new RegistryError(
          'limit_reached',
          `A node remembers at most ${LIMITS.setMembers} members of sets.`,
        );
      const turn = {
        run,
        by: nameOf(actor),
        until: step === 'end' ? 0 : now + LIMITS.applyTurnMs,
        members: count,
      };
      const writes = byId.map(([id, member], at) => this.#members.write(id, member, stored[at]));
      if (!(await store.putNotes([this.#turn.write(TURN_ID, turn, held), ...writes]))) continue;
      // The run before may have gone through another replica.
      if (step === 'begin') await log.sync();
      return { until: formatTime(Math.max(now, turn.until)), by: turn.by };
    }
    throw contended();
  }
}

function requireFree(other: Turn | undefined, step: Body<'takeApplyTurn'>['step'], now: number): void {
  if (step !== 'begin')
    throw new RegistryError(
      'invalid_transition',
      'Another apply took the turn meanwhile, so the node may hold a part of each. Run diff, and apply again.',
      { why: 'turn_lost' },
    );
  // A turn that ends further off than any can was taken before the clock was put back.
  if (!other || other.until <= now || other.until > now + LIMITS.applyTurnMs + LIMITS.clockSkewMs) return;
  throw new RegistryError(
    'invalid_transition',
    `An apply by ${other.by} is running. If it was cut off, its turn ends at ${formatTime(other.until)}.`,
    { why: 'turn_taken' },
  );
}
