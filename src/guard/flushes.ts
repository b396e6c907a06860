/**
 * Writes the replies of one turn of the event loop together. A system call between every two replies empties
 * the processor's caches, which can cost more than judging the call did.
 */
export interface Flushable {
  flush(): void;
}

export class Flushes {
  #due: Flushable[] = [];

  add(one: Flushable): void {
    if (this.#due.push(one) === 1) setImmediate(() => this.#flushAll());
  }

  #flushAll(): void {
    const due = this.#due;
    this.#due = [];
    for (const one of due) one.flush();
  }
}
