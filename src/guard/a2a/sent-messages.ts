/** Callers choose their messages' IDs, so two may use the same one. This guard notices that among the latest. */
import { LRUCache } from 'lru-cache';
import { digest } from '../../core/encoding/bytes.js';
import { LIMITS } from '../../core/limits.js';
import type { GuardedRequest } from '../protocol.js';
import type { Call } from './call.js';
import { cancelRequest, findTasks } from './cancel.js';
import { isLegacy } from './card.js';
import { withheld } from './ids.js';
import type { AskUpstream } from './service.js';

/** No agent has this ID. */
const SEVERAL_CALLERS = '';

export class SentMessages {
  readonly #senders = new LRUCache<string, string>({ max: LIMITS.a2aRecentMessages });
  /** Who was first answered with a task, by that task and the message. */
  readonly #answered = new LRUCache<string, string>({ max: LIMITS.a2aRecentMessages });

  constructor(private readonly upstream: AskUpstream) {}

  note({ named }: Call, callerId: string): void {
    for (const key of named.messages.map((id) => digest(id)))
      this.#senders.set(key, (this.#senders.get(key) ?? callerId) === callerId ? callerId : SEVERAL_CALLERS);
  }

  /** An agent may take a message for a repeat of another caller's, and answer with that caller's task. */
  requireOwnAnswer({ named }: Call, callerId: string, task: string): void {
    for (const key of named.messages.map((id) => digest(JSON.stringify([id, task])))) {
      if ((this.#answered.get(key) ?? callerId) !== callerId) throw withheld('task');
      this.#answered.set(key, callerId);
    }
  }

  /** A call that waits for its result is told the task's ID only at the end, so its task is found by its message. */
  async cancelTaskOf(
    call: Call,
    { callerId, identity }: Pick<GuardedRequest, 'callerId' | 'identity'>,
  ): Promise<void> {
    const [messageId] = call.named.messages;
    // 0.3 cannot list tasks.
    if (messageId === undefined || isLegacy(call.version)) return;
    const [task, ...others] = new Set(await findTasks(this.upstream, call, identity, messageId));
    // Of two with that message, one may be of a caller at another guard.
    if (task === undefined || others.length > 0) return;
    if ((this.#senders.get(digest(messageId)) ?? callerId) === callerId)
      await this.upstream(cancelRequest(call, identity, task));
  }
}
