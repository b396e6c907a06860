/**
 * Bounds the open calls and the bytes that they hold: in all, and for each caller, so that one cannot starve the rest.
 * What does not fit waits for room, and those who hold more than their share give way.
 */
import { systemClock } from '../client/system-clock.js';
import { RegistryError } from '../core/errors.js';
import { LIMITS, SECOND } from '../core/limits.js';
import type { Clock } from '../core/time/clock.js';
import { Account, type Ledger, Usage } from './account.js';

interface RoomWaiter {
  account: Account;
  /** Undefined for a reply, which asks only to go on. */
  bodyBytes: number | undefined;
  since: number;
  done(refusal?: RegistryError): void;
}

const TOO_MUCH = new RegistryError(
  'rate_limited',
  'This agent has too much under way at this guard. Let some calls end, and try again.',
  { retry_after: 1 },
);
const FULL = new RegistryError('unavailable', 'The guard holds all that it can. Try again.', {
  retry_after: 1,
});
export const GAVE_WAY = new RegistryError(
  'rate_limited',
  'This agent held more than its share of a full guard.',
);

const { guardPieceBytes: PIECE, guardMessageBytes: MESSAGE } = LIMITS;
/** So that a caller's large replies do not hold up its next requests. */
const BODIES_BESIDE_REPLIES = 16 * PIECE;

export class Budget implements Ledger {
  readonly total = new Usage('');
  readonly #callers = new Map<string, Usage>();
  readonly #waiters = new Set<RoomWaiter>();
  #perCaller: number = LIMITS.guardHeldBytesPerCaller;
  #inAll: number = LIMITS.guardHeldBytes;
  #cancelReview: (() => void) | undefined;
  #isDue = false;

  constructor(readonly clock: Clock = systemClock) {}

  /** Makes room for the largest body that any service takes. One caller's share of the whole stays the same. */
  allowBodiesOf(bytes: number): void {
    this.#perCaller = LIMITS.guardHeldBytesPerCaller + Math.max(0, bytes - LIMITS.guardBodyBytes);
    this.#inAll = this.#perCaller * (LIMITS.guardHeldBytes / LIMITS.guardHeldBytesPerCaller);
  }

  /** For one call. */
  open(callerId: string): Account {
    let usage = this.#callers.get(callerId);
    if (!usage) {
      usage = new Usage(callerId);
      this.#callers.set(callerId, usage);
    }
    if (usage.calls >= LIMITS.guardCallsPerCaller) throw TOO_MUCH;
    return new Account(this, usage);
  }

  claim(account: Account, bytes: number): Promise<void> | undefined {
    if (account.caller.bodyBytes + bytes > this.#perCaller) throw TOO_MUCH;
    return this.#admitBody(account, bytes) ? undefined : this.#wait(account, bytes);
  }

  roomForReply(account: Account): Promise<void> | undefined {
    return this.#admitReply(account, 0) ? undefined : this.#wait(account, undefined);
  }

  /** A command's message comes all at once, so it cannot be told to wait. */
  requireRoom({ caller }: Account, bytes: number): void {
    if (caller.bytes + bytes > this.#perCaller + 2 * MESSAGE) throw TOO_MUCH;
    while (this.total.bytes + bytes > this.#inAll) if (!this.#dropOne(caller)) throw FULL;
  }

  onRelease({ caller }: Account): void {
    if (caller.calls === 0) this.#callers.delete(caller.id);
    if (this.#isDue || this.#waiters.size === 0) return;
    this.#isDue = true;
    setImmediate(() => this.#review());
  }

  /** The rest is kept back: one message's worth so that a reply can always finish, and as much for small bodies. */
  get #common(): number {
    return this.#inAll - 2 * MESSAGE;
  }

  #admitBody(account: Account, bytes: number): boolean {
    const most = account.bodyBytes + bytes <= PIECE ? this.#inAll : this.#common;
    if (!this.#fitsCaller(account, bytes) || this.total.bytes + bytes > most) return false;
    account.addBody(bytes);
    return true;
  }

  #fitsCaller({ caller }: Account, bytes: number): boolean {
    return caller.bytes + bytes <= this.#perCaller || caller.bodyBytes + bytes <= BODIES_BESIDE_REPLIES;
  }

  /** `promised` is what the replies that were just woken are about to add. */
  #admitReply(account: Account, promised: number): boolean {
    if (this.total.finisher === account) return true;
    return (
      account.caller.letsGrow(account, this.#perCaller) &&
      this.total.letsGrow(account, this.#common - promised)
    );
  }

  #wait(account: Account, bodyBytes: number | undefined): Promise<void> {
    return new Promise((resolve, reject) => {
      const done = (refusal?: RegistryError): void => {
        this.#waiters.delete(waiter);
        if (refusal) reject(refusal);
        else resolve();
      };
      const waiter = { account, bodyBytes, since: this.clock.monotonic(), done };
      this.#waiters.add(waiter);
      this.onRelease(account);
    });
  }

  /** Serves first the callers that hold least. */
  #review(): void {
    this.#isDue = false;
    this.#cancelReview?.();
    const now = this.clock.monotonic();
    const tried = new Set<Usage>();
    let promised = 0;
    for (const waiter of [...this.#waiters].sort((a, b) => a.account.caller.bytes - b.account.caller.bytes)) {
      const { account, bodyBytes, since, done } = waiter;
      const isBody = bodyBytes !== undefined;
      const admit = (): boolean =>
        account.isClosed ||
        (isBody ? this.#admitBody(account, bodyBytes) : this.#admitReply(account, promised));
      const isLate = now - since >= (isBody ? LIMITS.guardRoomMs : LIMITS.guardReplyMs);
      const isOwnFault = !this.#fitsCaller(account, bodyBytes ?? 0);
      let isAdmitted = admit();
      // Looking for a call to drop is slow, so it is done for one of each caller's waiters.
      if (!isAdmitted && !isOwnFault && (isLate || !tried.has(account.caller))) {
        tried.add(account.caller);
        while (!isAdmitted && this.#dropOne(account.caller, isLate ? bodyBytes : undefined))
          isAdmitted = admit();
      }
      if (account.isClosed) done(FULL);
      else if (isAdmitted) {
        if (!isBody) promised += PIECE;
        done();
      } else if (isLate) done(isOwnFault ? TOO_MUCH : FULL);
    }
    this.#cancelReview = this.#waiters.size > 0 ? this.clock.after(SECOND, () => this.#review()) : undefined;
  }

  /**
   * Drops the largest stalled call of those whose callers are over their share, if `needy` is under its own.
   * Before a body of `refusedBytes` is refused, a call need not have stalled, if its caller holds more than `needy` would.
   */
  #dropOne(needy: Usage, refusedBytes = Number.POSITIVE_INFINITY): boolean {
    const others = [...this.#callers.values()].filter((one) => one !== needy && one.bytes > PIECE);
    const share = this.#common / (others.length + 1);
    if (needy.bytes > share) return false;
    const stalledBefore = this.clock.monotonic() - LIMITS.guardGiveWayMs;
    let largest: Account | undefined;
    for (const { bytes, accounts } of others.filter((one) => one.bytes > share)) {
      for (const account of accounts) {
        const mustGiveWay = account.awaitedSince <= stalledBefore || bytes > needy.bytes + refusedBytes;
        if (mustGiveWay && account.bytes > (largest?.bytes ?? 0)) largest = account;
      }
    }
    largest?.drop(GAVE_WAY);
    return largest !== undefined;
  }
}
