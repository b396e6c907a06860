/** Okapi BM25, with the usual constants and Lucene's weights, which are never negative. */

const SATURATION = 1.2;
const LENGTH_EFFECT = 0.75;
/** What the beginning of a word is worth, beside a whole one. */
const BEGINNING_SHARE = 0.5;

export type Scorer = (count: number, length: number) => number;

/** What the scores need to know of the agents that were searched. */
export class Corpus {
  agents = 0;
  words = 0;
  /** For each stem of the query, how many agents have it. */
  readonly having: number[];
  /** For each stem of the query, about how many agents have a word that begins as it was typed. */
  readonly beginning: number[];

  constructor(stems: number) {
    this.having = new Array(stems).fill(0);
    this.beginning = new Array(stems).fill(0);
  }

  /** What a stem adds to the score of an agent that has it `count` times among `length` words. */
  scorer(stem: number): Scorer {
    return this.#scorer(this.having[stem] as number, 1);
  }

  /** The same for an agent that has only longer words. They never count as rarer than the word itself. */
  beginningScorer(stem: number): Scorer {
    return this.#scorer(
      Math.max(this.having[stem] as number, this.beginning[stem] as number),
      BEGINNING_SHARE,
    );
  }

  #scorer(having: number, share: number): Scorer {
    const weight =
      share * Math.log(1 + (Math.max(0, this.agents - having) + 0.5) / (having + 0.5)) * (SATURATION + 1);
    const average = this.words / this.agents || 1;
    return (count, length) =>
      (weight * count) / (count + SATURATION * (1 - LENGTH_EFFECT + (LENGTH_EFFECT * length) / average));
  }
}
