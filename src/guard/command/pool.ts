/** Bounds a command's processes, in all and for each caller. An idle one makes way, and otherwise a newcomer waits. */
import { LIMITS } from '../../core/limits.js';
import type { Clock } from '../../core/time/clock.js';
import { type Conversation, failure } from './conversation.js';

const TICK_MS = 250;
const NO_ROOM = failure('is running as many processes as it may. Let some calls end, and try again');

export class ProcessPool {
  readonly #running = new Set<Conversation>();
  /** Each with when it came, oldest first. */
  readonly #waiting = new Map<Conversation, number>();
  #cancelTick: (() => void) | undefined;
  #onEmpty: (() => void) | undefined;
  /** For a guard that exits without being closed. */
  readonly #killAll = (): void => {
    for (const conversation of this.all) conversation.kill(failure('was stopped'));
  };

  constructor(private readonly clock: Clock) {
    process.on('exit', this.#killAll);
  }

  get all(): Conversation[] {
    return [...this.#waiting.keys(), ...this.#running];
  }

  admit(conversation: Conversation): void {
    if (this.#onEmpty) return void conversation.end();
    const queued = [...this.#waiting.keys()].filter(({ callerId }) => callerId === conversation.callerId);
    if (queued.length >= LIMITS.commandWaitingPerCaller) return void conversation.end(NO_ROOM);
    this.#waiting.set(conversation, this.clock.monotonic());
    this.#cancelTick ??= this.clock.after(TICK_MS, () => this.#tick());
    this.#startWaiting();
  }

  remove(conversation: Conversation): void {
    this.#waiting.delete(conversation);
    // Later, since a revocation may be about to end those that wait too.
    if (this.#running.delete(conversation)) queueMicrotask(() => this.#startWaiting());
    if (this.#running.size === 0) this.#onEmpty?.();
  }

  /** Resolves when every process has exited. */
  async close(): Promise<void> {
    await new Promise<void>((resolve) => {
      this.#onEmpty = resolve;
      for (const conversation of this.all) conversation.end();
      if (this.#running.size === 0) resolve();
    });
    this.#cancelTick?.();
    process.off('exit', this.#killAll);
  }

  #tick(): void {
    const now = this.clock.monotonic();
    for (const [conversation, since] of this.#waiting)
      if (now - since >= LIMITS.commandWaitMs) conversation.end(NO_ROOM);
    for (const conversation of this.#running) {
      conversation.tick(now);
      if (conversation.isListenedTo) continue;
      if (!conversation.isBusy && now - conversation.usedAt >= LIMITS.commandIdleMs) conversation.end();
    }
    this.#startWaiting();
    this.#cancelTick = this.all.length > 0 ? this.clock.after(TICK_MS, () => this.#tick()) : undefined;
  }

  #startWaiting(): void {
    const promised = new Set<Conversation>();
    for (const conversation of this.#waiting.keys()) {
      const rivals = this.#rivalsOf(conversation);
      if (rivals) {
        const leaving = this.#firstToLeave(rivals.filter((rival) => !promised.has(rival)));
        if (leaving) promised.add(leaving);
        leaving?.end();
      } else {
        this.#waiting.delete(conversation);
        this.#running.add(conversation);
        conversation.start();
      }
    }
  }

  /** Those of which one must exit before this one can start. Undefined if there is room. */
  #rivalsOf({ callerId }: Conversation): Conversation[] | undefined {
    const all = [...this.#running];
    const own = all.filter((other) => other.callerId === callerId);
    if (own.length >= LIMITS.commandProcessesPerCaller) return own;
    return all.length >= LIMITS.commandProcesses ? all : undefined;
  }

  /** A client that holds no stream open has most likely gone without a word. */
  #firstToLeave(rivals: Conversation[]): Conversation | undefined {
    const now = this.clock.monotonic();
    const idle = rivals.filter(({ isBusy, usedAt }) => !isBusy && now - usedAt >= LIMITS.commandRestMs);
    idle.sort((a, b) => Number(a.isListenedTo) - Number(b.isListenedTo) || a.usedAt - b.usedAt);
    return rivals.find(({ isOver }) => isOver) ?? idle[0];
  }
}
