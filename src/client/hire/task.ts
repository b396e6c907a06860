/** The delegation that stands for the work in the registry, followed from agent to agent. */
import type { Delegation } from '../../core/api/replies.js';
import { isOpen } from '../../core/delegation/chain.js';
import { hasCode, quote, RegistryError } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import { backoff, type Clock, Notifier } from '../../core/time/clock.js';
import type { DelegationsApi } from '../delegations.js';
import type { Delegator } from '../requester.js';

export class Task {
  readonly #hurried = new Notifier();
  #readings = Number.POSITIVE_INFINITY;

  constructor(
    public delegation: Delegation,
    private readonly delegations: DelegationsApi,
    private readonly issuer: Delegator,
    private readonly clock: Clock,
  ) {}

  /** An agent that knows the registry may complete its task before its result has arrived. */
  get isTakenAway(): boolean {
    return !isOpen(this.delegation.status) && this.delegation.status !== 'completed';
  }

  /** Resolves when the task is taken from its agent, or when `signal` aborts. */
  watch(signal: AbortSignal): Promise<void> {
    return this.#readUntil(() => this.isTakenAway, signal);
  }

  /** For a task whose agent is revoked. That agent may have completed it, and then it will never move. */
  awaitEnd(signal: AbortSignal): Promise<void> {
    this.hurry();
    return this.#readUntil(() => !isOpen(this.delegation.status), signal);
  }

  async #readUntil(isOver: () => boolean, signal: AbortSignal): Promise<void> {
    while (!isOver()) {
      const pause = backoff(this.#readings++, LIMITS.hirePollMs / 32, LIMITS.hirePollMs, Math.random);
      await this.#hurried.wait(this.clock, pause, signal);
      if (signal.aborted) return;
      // While the node is away, the work goes on.
      await this.#read().catch(() => {});
    }
  }

  /** Reads the task at once, and often for a while. */
  hurry(): void {
    this.#readings = 0;
    this.#hurried.notify();
  }

  /** Goes on to the task that replaced this one, or throws why there is none. */
  async follow(): Promise<void> {
    const { token_id, replaced_by, status, reason } = this.delegation;
    if (replaced_by) {
      this.delegation = await this.delegations.get(replaced_by);
      return;
    }
    const end = status === 'returned' ? 'came back, since no other agent could take it' : `is ${status}`;
    throw new RegistryError('task_failed', `The task ${end}.${reason ? ` ${quote(reason, 300)}` : ''}`, {
      task_id: token_id,
      delegation_status: status,
    });
  }

  /** False if it was taken away first. */
  async complete(): Promise<boolean> {
    await this.#change(this.delegations.complete(this.delegation.token_id, this.issuer));
    return !this.isTakenAway;
  }

  /** Ends it, wherever it has moved. `reason` goes into the log, so it never holds an agent's words. */
  async withdraw(reason: string): Promise<void> {
    for (;;) {
      const { token_id, status } = this.delegation;
      if (isOpen(status)) await this.#change(this.delegations.revoke(token_id, this.issuer, { reason }));
      if (!this.delegation.replaced_by) return;
      await this.follow();
    }
  }

  async #change(changing: Promise<Delegation>): Promise<void> {
    try {
      this.#learn(await changing);
    } catch (error) {
      if (!hasCode(error, 'invalid_transition')) throw error;
      await this.#read();
    }
  }

  async #read(): Promise<void> {
    this.#learn(await this.delegations.get(this.delegation.token_id));
  }

  /** Ignores a late reply, which may be about an earlier task, or from before this one ended. */
  #learn(read: Delegation): void {
    if (read.token_id === this.delegation.token_id && isOpen(this.delegation.status)) this.delegation = read;
  }
}
