/**
 * A set for what comes and goes with every call. V8 leaves each table that a `Set` has outgrown pointing at its
 * members and at the next table. Once one is in the old generation, every later call follows it there, with its
 * request and its reply. So the tables hold only places, which are emptied.
 */
export class Roster<T> {
  readonly #places = new Set<{ member: T | undefined }>();

  get size(): number {
    return this.#places.size;
  }

  /** Returns the function that takes it out again. */
  add(member: T): () => void {
    const place: { member: T | undefined } = { member };
    this.#places.add(place);
    return () => {
      this.#places.delete(place);
      place.member = undefined;
    };
  }

  /** In the order of their coming. */
  *[Symbol.iterator](): Iterator<T> {
    for (const { member } of this.#places) yield member as T;
  }
}
