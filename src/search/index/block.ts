/**
 * An inverted index of some agents, packed into a few flat values, so that it is read from the store
 * without being taken apart. It never changes. An agent's place in the order of IDs is its number.
 */

/** Texts without line breaks, in order, as one string. */
export class PackedLines {
  readonly #ends: Uint32Array;

  constructor(readonly text: string) {
    this.#ends = endsOf((from) => text.indexOf('\n', from));
  }

  static of(lines: readonly string[]): PackedLines {
    return new PackedLines(lines.length > 0 ? `${lines.join('\n')}\n` : '');
  }

  get length(): number {
    return this.#ends.length;
  }

  at(place: number): string {
    return this.text.slice(this.#startOf(place), this.#ends[place]);
  }

  /** Whether there is a line at `place`, and it begins with `prefix`. */
  begins(place: number, prefix: string): boolean {
    return place < this.length && this.text.startsWith(prefix, this.#startOf(place));
  }

  /** The place of the first line that does not sort before `line`. */
  seek(line: string): number {
    let low = 0;
    let high = this.length;
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.at(middle) < line) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  placeOf(line: string): number | undefined {
    const place = this.seek(line);
    return place < this.length && this.at(place) === line ? place : undefined;
  }

  #startOf(place: number): number {
    return place > 0 ? (this.#ends[place - 1] as number) + 1 : 0;
  }
}

function endsOf(next: (from: number) => number): Uint32Array {
  const ends: number[] = [];
  for (let end = next(0); end >= 0; end = next(end + 1)) ends.push(end);
  return new Uint32Array(ends);
}

export class Block {
  readonly #ends: Uint32Array;

  /**
   * `postings` has a list for each term, ended by a zero byte. Each item is a varint: twice the step from the
   * agent before, plus one if a varint with the term's count follows. `signs` has as many bytes for each agent.
   */
  constructor(
    readonly ids: PackedLines,
    readonly terms: PackedLines,
    private readonly postings: Buffer,
    readonly signs: Buffer,
  ) {
    this.#ends = endsOf((from) => (postings[from + 1] === 0 ? from + 1 : postings.indexOf(0, from)));
  }

  static parse(json: string): Block {
    const { ids, terms, postings, signs } = JSON.parse(json);
    const bytes = (text: string): Buffer => Buffer.from(text, 'base64');
    return new Block(new PackedLines(ids), new PackedLines(terms), bytes(postings), bytes(signs));
  }

  toJSON(): object {
    return {
      ids: this.ids.text,
      terms: this.terms.text,
      postings: this.postings.toString('base64'),
      signs: this.signs.toString('base64'),
    };
  }

  get size(): number {
    return this.ids.length;
  }

  /** About what it takes in memory. */
  get bytes(): number {
    const { ids, terms, postings, signs } = this;
    return (
      ids.text.length + 4 * ids.length + terms.text.length + 8 * terms.length + postings.length + signs.length
    );
  }

  /** How many bytes of `signs` each agent has. */
  get width(): number {
    return this.signs.length / (this.size || 1);
  }

  /** Visits the agents that have the term at `place`, in order. */
  each(place: number, visit: (agent: number, count: number) => void): void {
    const { postings } = this;
    const end = this.#ends[place] as number;
    let at = place > 0 ? (this.#ends[place - 1] as number) + 1 : 0;
    for (let agent = -1, awaitsCount = false; at < end; ) {
      let value = 0;
      for (let shift = 0, byte = 0x80; byte >= 0x80; shift += 7) {
        byte = postings[at++] ?? 0;
        value |= (byte & 0x7f) << shift;
      }
      if (awaitsCount) {
        awaitsCount = false;
        visit(agent, value);
        continue;
      }
      agent += value >> 1;
      awaitsCount = (value & 1) === 1;
      if (!awaitsCount) visit(agent, 1);
    }
  }
}
