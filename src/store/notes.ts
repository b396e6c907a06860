import { OVERLOADED, RegistryError } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';
import { type NoteWrite, type Store, scan } from './store.js';

export interface Versioned<T> {
  value: T;
  version: number;
}

/** One kind of note, typed. A note's shape is stored data: add to it, never reinterpret it. */
export class Notes<T> {
  /** The notes that have updates under way. */
  readonly #updating = new Map<string, { last: Promise<unknown>; count: number }>();

  constructor(
    private readonly store: Store,
    private readonly kind: `note:${string}`,
    private readonly dueOf: (value: T) => number | null = () => null,
  ) {}

  async read(id: string): Promise<Versioned<T> | undefined> {
    const stored = await this.store.get(this.kind, id);
    return stored && { value: JSON.parse(stored.json), version: stored.version };
  }

  async get(id: string): Promise<T | undefined> {
    return (await this.read(id))?.value;
  }

  async *all(after = ''): AsyncGenerator<[id: string, value: T, version: number]> {
    for await (const { id, json, version } of scan(this.store, this.kind, { after }))
      yield [id, JSON.parse(json), version];
  }

  async dueIds(until: number, limit: number): Promise<string[]> {
    return (await this.store.due(this.kind, until, limit)).map(({ id }) => id);
  }

  /** A write for `Store.putNotes`, which succeeds only if the note is still as it was `read`. */
  write(id: string, value: T, read: Versioned<T> | undefined): NoteWrite {
    return {
      kind: this.kind,
      id,
      json: JSON.stringify(value),
      due: this.dueOf(value),
      expected: read?.version,
    };
  }

  /** Deletes the note if it is still at `version`. */
  remove(id: string, version: number): Promise<boolean> {
    return this.store.putNotes([this.removal(id, version)]);
  }

  /** The same, as a write for `Store.putNotes`. */
  removal(id: string, version: number): NoteWrite {
    return { kind: this.kind, id, json: null, due: null, expected: version };
  }

  /** Deletes up to `limit` notes that are due. Resolves to whether there may be more. */
  async removeDue(until: number, limit: number): Promise<boolean> {
    const due = await this.store.due(this.kind, until, limit);
    const writes = due.map(({ id, version }) => this.removal(id, version));
    return due.length > 0 && (await this.store.putNotes(writes)) && due.length === limit;
  }

  /** Applies `change` atomically. If it returns undefined, nothing is written. Resolves to what then stands. */
  update(id: string, change: (current: T | undefined) => T | undefined): Promise<T | undefined> {
    // In turn, or all but one of those that share a commit would lose, and have to try again.
    const run = (): Promise<T | undefined> => this.#update(id, change);
    const line = this.#updating.get(id) ?? { last: Promise.resolve(), count: 0 };
    if (line.count >= LIMITS.updatesPerNote) return Promise.reject(OVERLOADED);
    const updated = line.last.then(run, run).finally(() => --line.count === 0 && this.#updating.delete(id));
    this.#updating.set(id, Object.assign(line, { last: updated, count: line.count + 1 }));
    return updated;
  }

  async #update(id: string, change: (current: T | undefined) => T | undefined): Promise<T | undefined> {
    for (let attempt = 0; attempt < LIMITS.commitAttempts; attempt++) {
      const read = await this.read(id);
      const next = change(read?.value);
      if (next === undefined) return read?.value;
      if (await this.store.putNote(this.write(id, next, read))) return next;
    }
    throw contended();
  }
}

export function contended(): RegistryError {
  return new RegistryError('unavailable', 'Too many writers are competing for the store. Try again.');
}
