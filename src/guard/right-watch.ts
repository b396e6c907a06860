/** For work that outlives its calls, such as a process or a task: says when no credential that used it has the right. */
import type { Want } from '../core/access/decision.js';
import type { RegistryError } from '../core/errors.js';
import type { Visit } from '../enforce/visit.js';

export class RightWatch {
  /** The visit of each open call and of the last that ended, each with what ends the door's watch on it. */
  readonly #watches = new Map<{ visit: Visit }, () => void>();
  #last: { visit: Visit } | undefined;

  constructor(
    private readonly wants: () => readonly Want[],
    private readonly onLost: (reason: RegistryError) => void,
  ) {}

  /** Call the result when the call ends. */
  add(visit: Visit): () => void {
    const use = { visit };
    this.#watches.set(
      use,
      visit.watch(this.wants, (reason) => this.#lose(use, reason)),
    );
    return () => {
      if (!this.#watches.has(use)) return;
      if (this.#last) this.#drop(this.#last);
      this.#last = use;
    };
  }

  /** For when the rules have changed, of which the door knows nothing. */
  review(): void {
    for (const use of this.#watches.keys()) {
      const { refusal } = use.visit.decideAgain(this.wants());
      if (refusal) this.#lose(use, refusal);
    }
  }

  close(): void {
    for (const use of this.#watches.keys()) this.#drop(use);
  }

  #lose(use: { visit: Visit }, reason: RegistryError): void {
    this.#drop(use);
    if (this.#watches.size === 0) this.onLost(reason);
  }

  #drop(use: { visit: Visit }): void {
    this.#watches.get(use)?.();
    this.#watches.delete(use);
  }
}
