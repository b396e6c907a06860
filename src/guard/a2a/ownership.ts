/** Ties each task and context to the caller that opened it. */
import { quote, RegistryError } from '../../core/errors.js';
import type { Clock } from '../../core/time/clock.js';
import { Owners } from '../owners.js';
import type { Named } from './fields.js';
import type { Subject } from './reply.js';

/** No agent has this ID. */
const SEVERAL_CALLERS = '';

export class Ownership {
  readonly #tasks: Owners;
  readonly #contexts: Owners;
  readonly #messages: Owners;

  constructor(clock: Clock) {
    this.#tasks = new Owners({ clock });
    this.#contexts = new Owners({ clock });
    this.#messages = new Owners({ clock });
  }

  /** Another caller's ID gets the same refusal as one that does not exist. */
  require({ tasks, references, contexts }: Named, callerId: string): void {
    for (const id of [...tasks, ...references]) {
      if (!this.#tasks.isOwnedBy(id, callerId)) throw notOpened('task', id, callerId);
    }
    for (const id of contexts) {
      if (!this.#contexts.isOwnedBy(id, callerId)) throw notOpened('context', id, callerId);
    }
  }

  /** False if the upstream has answered with another caller's task or context, or if there is no room. */
  learn({ task, context }: Pick<Subject, 'task' | 'context'>, callerId: string): boolean {
    return (
      (context === undefined || this.#contexts.claim(context, callerId)) &&
      (task === undefined || this.#tasks.claim(task, callerId))
    );
  }

  /** Callers choose their messages' IDs, so two may use the same one. It then identifies neither. */
  noteMessage(id: string, callerId: string): void {
    if (this.#messages.claim(id, callerId)) return;
    this.#messages.forget(id);
    this.#messages.claim(id, SEVERAL_CALLERS);
  }

  isOnlySender(id: string, callerId: string): boolean {
    return this.#messages.isOwnedBy(id, callerId);
  }
}

function notOpened(kind: string, id: string, callerId: string): RegistryError {
  return new RegistryError(
    'not_found',
    `${callerId} has no ${kind} ${quote(id)} here. Send a message that names none, and use the IDs in the reply.`,
  );
}
