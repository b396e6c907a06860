/** Turns the IDs of tasks and contexts from those that a caller sees into the upstream's, and back. */
import { quote, RegistryError } from '../../core/errors.js';
import { looksQualified, looksSealed, type Seal } from '../seal.js';

export class CallerIds {
  constructor(private readonly seal: Seal) {}

  /** Undefined unless the task is the caller's. */
  upstreamTask(id: string): string | undefined {
    return this.seal.unseal('a2a-task', id);
  }

  /** A caller may name a new context, which is then in its own name space. */
  upstreamContext(id: string): string | undefined {
    return looksSealed(id) ? this.seal.unseal('a2a-context', id) : this.seal.qualify('a2a-context', id);
  }

  readonly shownTask = (id: string): string => id && this.seal.seal('a2a-task', id);

  readonly shownContext = (id: string): string => {
    if (!looksQualified(id)) return id && this.seal.seal('a2a-context', id);
    const name = this.seal.unqualify('a2a-context', id);
    if (name !== undefined) return name;
    throw withheld('context');
  };
}

/** Another caller's ID gets the same refusal as one that does not exist. */
export function noSuch({ kind, id }: { kind: string; id: string }, callerId: string): RegistryError {
  return new RegistryError(
    'not_found',
    `${callerId} has no ${kind} ${quote(id)} here. Send a message that names none, and use the IDs in the reply.`,
  );
}

export function withheld(kind: 'task' | 'context'): RegistryError {
  return new RegistryError(
    'forbidden',
    `The agent answered with another caller's ${kind}, so the reply is withheld.`,
  );
}
