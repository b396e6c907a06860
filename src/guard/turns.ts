/**
 * Keeps one caller's flood in the guard, where it costs nothing, and out of the queues at the thread and the
 * upstream that all callers share. Each proved caller has a window: its calls that may be unanswered at once.
 *
 * The window must not slow a caller whose calls are merely many or long. So it widens while answers come as quickly
 * as ever, which shows that nothing queues, and while none come at all, which shows that the calls are long.
 */
import { RegistryError } from '../core/errors.js';
import { LIMITS, MINUTE } from '../core/limits.js';
import type { Clock } from '../core/time/clock.js';

const NO_TURN = new RegistryError(
  'rate_limited',
  'This agent sends calls faster than the service answers them. Send fewer at once, and try again.',
  { retry_after: 1 },
);

/** A delay this short harms nobody, however quick the quickest answer was. */
const HARMLESS_MS = 20;

class CallerLine {
  window: number = LIMITS.guardWindowCalls;
  unanswered = 0;
  quickestMs = Number.POSITIVE_INFINITY;
  /** Whether an answer has come since the last check. */
  hasHeard = false;
  readonly waiting = new Set<Turn>();
  isCheckDue = false;

  constructor(readonly callerId: string) {}
}

export interface Turn {
  readonly line: CallerLine;
  /** When it began to wait, and later when it was let through. */
  since: number;
  isOver: boolean;
  /** Undefined if the call need not wait. */
  ready?: Promise<void>;
  settle?(refusal?: RegistryError): void;
}

export class Turns {
  readonly #lines = new Map<string, CallerLine>();
  #lastCaller: string | undefined;
  #sharedUntil = Number.NEGATIVE_INFINITY;

  constructor(private readonly clock: Clock) {}

  take(callerId: string): Turn {
    const since = this.clock.monotonic();
    if (callerId !== (this.#lastCaller ?? callerId)) this.#sharedUntil = since + MINUTE;
    this.#lastCaller = callerId;
    const line = this.#lines.get(callerId) ?? new CallerLine(callerId);
    if (line.unanswered === 0) this.#lines.set(callerId, line);
    const turn: Turn = { line, since, isOver: false };
    if (line.unanswered < line.window && line.waiting.size === 0) line.unanswered += 1;
    else {
      turn.ready = new Promise((resolve, reject) => {
        turn.settle = (refusal) => (refusal ? reject(refusal) : resolve());
      });
      line.waiting.add(turn);
      if (!line.isCheckDue) this.#checkLater(line);
    }
    return turn;
  }

  /** When the upstream's reply begins, or the call ends without one. A turn that still waits is woken. */
  end(turn: Turn, isAnswered: boolean): void {
    if (turn.isOver) return;
    turn.isOver = true;
    const { line } = turn;
    if (line.waiting.delete(turn)) return void turn.settle?.();
    line.unanswered -= 1;
    const now = this.clock.monotonic();
    if (isAnswered) this.#learn(line, now - turn.since, now < this.#sharedUntil);
    if (line.waiting.size > 0) this.#letThrough(line, now);
    // A window that has widened outlasts the gap between two bursts.
    if (line.unanswered > 0 || line.isCheckDue) return;
    if (line.window > LIMITS.guardWindowCalls) this.#checkLater(line);
    else this.#lines.delete(line.callerId);
  }

  #learn(line: CallerLine, ms: number, isShared: boolean): void {
    line.hasHeard = true;
    line.quickestMs = Math.min(line.quickestMs, ms);
    const isQuick = ms <= 2 * line.quickestMs + HARMLESS_MS;
    if (!isQuick && isShared)
      line.window = Math.max(LIMITS.guardWindowCalls, Math.min(line.window - 1, line.unanswered));
    // Slow answers may only be to slower calls, so a caller that is alone still gains a little.
    else if (line.waiting.size > 0) line.window += isQuick ? 1 : 1 / 8;
  }

  #letThrough(line: CallerLine, now: number): void {
    for (const turn of line.waiting) {
      const isLate = now - turn.since >= LIMITS.guardTurnMs;
      const hasRoom = line.unanswered < line.window;
      if (!hasRoom && !isLate) return;
      line.waiting.delete(turn);
      if (hasRoom) line.unanswered += 1;
      turn.isOver = !hasRoom;
      turn.since = now;
      turn.settle?.(hasRoom ? undefined : NO_TURN);
    }
  }

  #checkLater(line: CallerLine): void {
    line.hasHeard = false;
    line.isCheckDue = true;
    this.clock.after(LIMITS.guardWindowMs, () => {
      line.isCheckDue = false;
      if (line.unanswered === 0 && !line.hasHeard) return void this.#lines.delete(line.callerId);
      if (line.unanswered > 0 && line.waiting.size === 0) return;
      if (!line.hasHeard) line.window *= 2;
      this.#letThrough(line, this.clock.monotonic());
      this.#checkLater(line);
    });
  }
}
