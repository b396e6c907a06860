/** What one call holds of the guard's budget, and the sums for its caller and for all. */
import type { RegistryError } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';
import type { Clock } from '../core/time/clock.js';

/** What an account needs of its budget. */
export interface Ledger {
  readonly total: Usage;
  readonly clock: Clock;
  claim(account: Account, bytes: number): Promise<void> | undefined;
  roomForReply(account: Account): Promise<void> | undefined;
  requireRoom(account: Account, bytes: number): void;
  onRelease(account: Account): void;
}

const NEVER = Number.POSITIVE_INFINITY;
/** No one read of a socket brings as much. */
const SUDDEN_BYTES = 16 * LIMITS.guardPieceBytes;

export class Usage {
  calls = 0;
  bytes = 0;
  /** The part of `bytes` that is requests' bodies. */
  bodyBytes = 0;
  /** Large messages that are on their way to their callers, and so will give their room back. */
  sending = 0;
  /** The one reply that may grow when there is no room. Without it, half-read replies could wait on each other for ever. */
  finisher: Account | undefined;
  /** Empty in the sum for all callers. */
  readonly accounts = new Set<Account>();

  constructor(readonly id: string) {}

  /** Whether the reply of `account` may be read further, which may make it the finisher. */
  letsGrow(account: Account, most: number): boolean {
    if (this.bytes < most || this.finisher === account) return true;
    if (this.finisher || (this.sending > 0 && this.bytes - account.replyBytes > most)) return false;
    this.finisher = account;
    return true;
  }
}

export class Account {
  bodyBytes = 0;
  replyBytes = 0;
  isClosed = false;
  /** Since when the guard has waited for the caller to send or to read one more piece. */
  awaitedSince = NEVER;
  /** Ends the call, when it must give way to another caller's. */
  onDrop: ((reason: RegistryError) => void) | undefined;
  #isSending = false;

  constructor(
    private readonly ledger: Ledger,
    readonly caller: Usage,
  ) {
    ledger.total.calls += 1;
    caller.calls += 1;
    caller.accounts.add(this);
  }

  get bytes(): number {
    return this.bodyBytes + this.replyBytes;
  }

  /** For a request's body, until the call ends. It gives a promise if it must wait, and may end in a refusal. */
  claim(bytes: number): Promise<void> | undefined {
    return this.isClosed || bytes === 0 ? undefined : this.ledger.claim(this, bytes);
  }

  /** Only for the budget, once it has found room. */
  addBody(bytes: number): void {
    this.bodyBytes += bytes;
    this.caller.bodyBytes += bytes;
    this.#add(bytes);
  }

  /** For bytes of a reply, which have arrived already. A negative number gives bytes back. */
  hold(bytes: number): void {
    if (this.isClosed) return;
    if (bytes > SUDDEN_BYTES) this.ledger.requireRoom(this, bytes);
    this.replyBytes += bytes;
    this.#add(bytes);
    if (bytes < 0) this.#release();
  }

  /** Undefined if more of the reply may be read at once. */
  roomForReply(): Promise<void> | undefined {
    return this.replyBytes <= LIMITS.guardPieceBytes ? undefined : this.ledger.roomForReply(this);
  }

  /** Notes that it is now up to the caller to send or read a piece, or that it no longer is. */
  awaitCaller(isAwaited: boolean): void {
    this.awaitedSince = isAwaited ? this.ledger.clock.monotonic() : NEVER;
  }

  setSending(isSending: boolean): void {
    if (this.isClosed || isSending === this.#isSending) return;
    this.#isSending = isSending;
    for (const usage of [this.caller, this.ledger.total]) usage.sending += isSending ? 1 : -1;
  }

  drop(reason: RegistryError): void {
    this.close();
    this.onDrop?.(reason);
  }

  close(): void {
    if (this.isClosed) return;
    this.setSending(false);
    this.isClosed = true;
    this.caller.bodyBytes -= this.bodyBytes;
    this.#add(-this.bytes);
    this.ledger.total.calls -= 1;
    this.caller.calls -= 1;
    this.caller.accounts.delete(this);
    this.#release();
  }

  #add(bytes: number): void {
    this.caller.bytes += bytes;
    this.ledger.total.bytes += bytes;
  }

  #release(): void {
    const { total } = this.ledger;
    if (total.finisher === this) total.finisher = undefined;
    if (this.caller.finisher === this) this.caller.finisher = undefined;
    this.ledger.onRelease(this);
  }
}
