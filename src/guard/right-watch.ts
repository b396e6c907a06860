/** For work that outlives its calls, such as a process or a task: says when no credential that used it has the right. */
import type { Want } from '../core/access/decision.js';
import type { RegistryError } from '../core/errors.js';
import { Roster } from '../enforce/roster.js';
import type { Visit } from '../enforce/visit.js';

interface Use {
  key: object;
  visit: Visit;
  /** Ends the door's watch on it. */
  unwatch(): void;
}

export class RightWatch {
  /** Each open call, and the last that ended. */
  readonly #uses = new Roster<Use>();
  #last: Use | undefined;

  constructor(
    private readonly wants: () => readonly Want[],
    private readonly onLost: (reason: RegistryError) => void,
  ) {}

  /** Call the result when the call ends. */
  add(visit: Visit): () => void {
    const unwatch = visit.watch(this.wants, (reason) => this.#lose(use, reason));
    const use: Use = { key: {}, visit, unwatch };
    this.#uses.add(use, use.key);
    return () => {
      if (!this.#uses.get(use.key)) return;
      if (this.#last) this.#drop(this.#last);
      this.#last = use;
    };
  }

  /** For when the rules have changed, of which the door knows nothing. */
  review(): void {
    for (const use of this.#uses) {
      const { refusal } = use.visit.decideAgain(this.wants());
      if (refusal) this.#lose(use, refusal);
    }
  }

  close(): void {
    for (const use of this.#uses) this.#drop(use);
  }

  #lose(use: Use, reason: RegistryError): void {
    this.#drop(use);
    if (this.#uses.size === 0) this.onLost(reason);
  }

  #drop({ key }: Use): void {
    this.#uses.get(key)?.unwatch();
    this.#uses.delete(key);
  }
}
