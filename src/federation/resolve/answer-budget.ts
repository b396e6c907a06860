import type { OnBytes } from '../../core/ports/outbound.js';
import { withSignals } from '../../core/time/clock.js';

interface Slot<T> {
  bytes: number;
  outcome?: { answer: T } | { error: unknown };
  isDropped: boolean;
  abort?: () => void;
  ended?: Promise<void>;
}

/**
 * Partners' answers to one search, counted as their bytes arrive. A page runs through the partners in
 * order, so when there are too many bytes the last answers are dropped, and a later page asks again.
 */
export class AnswerBudget<T> {
  readonly #slots: Map<string, Slot<T>>;
  #bytes = 0;
  /** An answer that is being checked when it is dropped stays in memory until that ends. */
  #freed: Promise<unknown> = Promise.resolve();

  constructor(
    orgs: readonly string[],
    private readonly maxBytes: number,
  ) {
    this.#slots = new Map(orgs.map((org) => [org, { bytes: 0, isDropped: false }]));
  }

  /** Never rejects: `get` has the outcome. */
  fetch(
    org: string,
    stop: AbortSignal,
    ask: (signal: AbortSignal, onBytes: OnBytes) => Promise<T>,
  ): Promise<void> {
    const slot = this.#slots.get(org) as Slot<T>;
    slot.ended = withSignals([stop], async (signal, abort) => {
      slot.abort = abort;
      try {
        const answer = await ask(signal, (bytes) => this.#count(slot, bytes));
        if (!slot.isDropped) slot.outcome = { answer };
      } catch (error) {
        if (!slot.isDropped) slot.outcome = { error };
        this.#release(slot);
      }
    });
    return slot.ended;
  }

  /** Undefined if the answer was dropped. Throws what asking for it threw. */
  get(org: string): T | undefined {
    const { outcome } = this.#slots.get(org) as Slot<T>;
    if (outcome && 'error' in outcome) throw outcome.error;
    return outcome?.answer;
  }

  async #count(slot: Slot<T>, bytes: number): Promise<void> {
    if (slot.isDropped) return;
    slot.bytes += bytes;
    this.#bytes += bytes;
    if (this.#bytes > this.maxBytes) this.#makeRoom();
    // It would be waiting for itself.
    if (!slot.isDropped) await this.#freed;
  }

  /** The first answer always stays, so that paging moves forward. */
  #makeRoom(): void {
    const held = [...this.#slots.values()].filter(({ bytes }) => bytes > 0);
    while (this.#bytes > this.maxBytes && held.length > 1) {
      const last = held.pop() as Slot<T>;
      last.isDropped = true;
      last.outcome = undefined;
      last.abort?.();
      this.#release(last);
      this.#freed = Promise.all([this.#freed, last.ended]);
    }
  }

  #release(slot: Slot<T>): void {
    this.#bytes -= slot.bytes;
    slot.bytes = 0;
  }
}
