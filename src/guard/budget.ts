/** Bounds the open calls and the bytes that they hold: in all, and for each caller, so that one cannot starve the rest. */
import { RegistryError } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';

interface Usage {
  calls: number;
  bytes: number;
}

const TOO_MUCH = new RegistryError(
  'rate_limited',
  'This agent has too much under way at this guard. Let some calls end, and try again.',
  { retry_after: 1 },
);
const FULL = new RegistryError('unavailable', 'The guard holds all that it can. Try again.', {
  retry_after: 1,
});

export class Budget {
  readonly total: Usage = { calls: 0, bytes: 0 };
  readonly #callers = new Map<string, Usage>();

  /** For one call. */
  open(callerId: string): Account {
    let usage = this.#callers.get(callerId);
    if (!usage) {
      usage = { calls: 0, bytes: 0 };
      this.#callers.set(callerId, usage);
    }
    if (usage.calls >= LIMITS.guardCallsPerCaller) throw TOO_MUCH;
    return new Account(this.total, usage, () => this.#callers.delete(callerId));
  }
}

export class Account {
  #bytes = 0;
  #isClosed = false;

  constructor(
    private readonly total: Usage,
    private readonly caller: Usage,
    private readonly onLastCall: () => void,
  ) {
    total.calls += 1;
    caller.calls += 1;
  }

  /** Throws if there is no room. A negative number gives bytes back. */
  hold(bytes: number): void {
    if (this.#isClosed) return;
    if (this.caller.bytes + bytes > LIMITS.guardHeldBytesPerCaller) throw TOO_MUCH;
    if (this.total.bytes + bytes > LIMITS.guardHeldBytes) throw FULL;
    this.#bytes += bytes;
    this.caller.bytes += bytes;
    this.total.bytes += bytes;
  }

  close(): void {
    if (this.#isClosed) return;
    this.hold(-this.#bytes);
    this.#isClosed = true;
    this.total.calls -= 1;
    this.caller.calls -= 1;
    if (this.caller.calls === 0) this.onLastCall();
  }
}
