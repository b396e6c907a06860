/** Bounds the open calls and the bytes that they hold: in all, and for each caller, so that one cannot starve the rest. */
import { RegistryError } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';

interface Usage {
  calls: number;
  bytes: number;
}

interface ByteLimits {
  total: number;
  caller: number;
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
  readonly #most: ByteLimits = { total: LIMITS.guardHeldBytes, caller: LIMITS.guardHeldBytesPerCaller };

  /** Makes room for the largest body that any service takes. One caller's share of the whole stays the same. */
  allowBodiesOf(bytes: number): void {
    this.#most.caller = LIMITS.guardHeldBytesPerCaller + Math.max(0, bytes - LIMITS.guardBodyBytes);
    this.#most.total = this.#most.caller * (LIMITS.guardHeldBytes / LIMITS.guardHeldBytesPerCaller);
  }

  /** For one call. */
  open(callerId: string): Account {
    let usage = this.#callers.get(callerId);
    if (!usage) {
      usage = { calls: 0, bytes: 0 };
      this.#callers.set(callerId, usage);
    }
    if (usage.calls >= LIMITS.guardCallsPerCaller) throw TOO_MUCH;
    return new Account(this.total, usage, this.#most, () => this.#callers.delete(callerId));
  }
}

export class Account {
  #bytes = 0;
  #isClosed = false;

  constructor(
    private readonly total: Usage,
    private readonly caller: Usage,
    private readonly most: ByteLimits,
    private readonly onLastCall: () => void,
  ) {
    total.calls += 1;
    caller.calls += 1;
  }

  /** Throws if there is no room. A negative number gives bytes back. */
  hold(bytes: number): void {
    if (this.#isClosed) return;
    if (bytes > 0 && this.caller.bytes + bytes > this.most.caller) throw TOO_MUCH;
    if (bytes > 0 && this.total.bytes + bytes > this.most.total) throw FULL;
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
