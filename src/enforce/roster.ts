/**
 * Holds what comes and goes with every call. V8 leaves each table that a `Set` or a `Map` has outgrown pointing at
 * its members and at the next table. Once one is in the old generation, every later call follows it there, with its
 * request and its reply. So the tables hold only places, which are emptied.
 */
export class Roster<T> {
  readonly #places = new Map<unknown, { member: T | undefined }>();

  get size(): number {
    return this.#places.size;
  }

  /** Returns the function that takes it out again. A `key` must be free, and must not lead to the member. */
  add(member: T, key: unknown = {}): () => void {
    this.#places.set(key, { member });
    return () => void this.delete(key);
  }

  get(key: unknown): T | undefined {
    return this.#places.get(key)?.member;
  }

  delete(key: unknown): boolean {
    const place = this.#places.get(key);
    if (place) place.member = undefined;
    return this.#places.delete(key);
  }

  /** In the order of their coming. */
  *[Symbol.iterator](): Iterator<T> {
    for (const { member } of this.#places.values()) yield member as T;
  }
}
