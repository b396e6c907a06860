import { byCodePoint } from '../../core/encoding/python-json.js';

/** The first ID from `from` on that has `term`. */
export type Seek = (term: string, from: string) => string | undefined;

/** SQLite's order, which is not JavaScript's beyond U+FFFF. */
const isBefore = (a: string, b: string): boolean => byCodePoint(a, b) < 0;

/** A leapfrog join: each group of terms skips ahead to the others' candidate, so the rarest one sets the cost. */
export class Join {
  readonly #groups: (readonly string[])[];
  /** Where each term's last seek ended. Undefined if it has no more IDs. */
  readonly #heads = new Map<string, string | undefined>();

  constructor(
    groups: readonly (readonly string[])[],
    private readonly seek: Seek,
  ) {
    this.#groups = [...groups];
  }

  /**
   * `candidate` if every group has it, or else a later ID before which nothing matches. Undefined if nothing
   * more can. It seeks each term at most once. Candidates must not go back.
   */
  step(candidate: string): string | undefined {
    for (const [at, group] of this.#groups.entries()) {
      const id = this.#firstIn(group, candidate);
      if (id === candidate) continue;
      // The groups that reject most gather at the front, and the rest are seldom asked.
      this.#groups.unshift(...this.#groups.splice(at, 1));
      return id;
    }
    return candidate;
  }

  /** Call when the index may have changed. */
  forget(): void {
    this.#heads.clear();
  }

  #firstIn(group: readonly string[], from: string): string | undefined {
    let first: string | undefined;
    for (const term of group) {
      let id = this.#heads.get(term);
      if (id === undefined ? !this.#heads.has(term) : isBefore(id, from)) {
        id = this.seek(term, from);
        this.#heads.set(term, id);
      }
      if (id === from) return id;
      if (id !== undefined && (first === undefined || isBefore(id, first))) first = id;
    }
    return first;
  }
}
