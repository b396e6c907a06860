/** Okapi BM25, with the usual constants and Lucene's weights, which are never negative. */

const SATURATION = 1.2;
const LENGTH_EFFECT = 0.75;

/** What the scores need to know of the agents that were searched. */
export class Corpus {
  agents = 0;
  words = 0;
  /** For each stem of the query, how many agents have it. */
  readonly having: number[];

  constructor(stems: number) {
    this.having = new Array(stems).fill(0);
  }

  /** What a stem adds to the score of an agent that has it `count` times among `length` words. */
  scorer(stem: number): (count: number, length: number) => number {
    const having = this.having[stem] as number;
    const weight =
      Math.log(1 + (Math.max(0, this.agents - having) + 0.5) / (having + 0.5)) * (SATURATION + 1);
    const average = this.words / this.agents || 1;
    return (count, length) =>
      (weight * count) / (count + SATURATION * (1 - LENGTH_EFFECT + (LENGTH_EFFECT * length) / average));
  }
}
