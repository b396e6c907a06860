/** The words of a search, and which of them may be the beginnings of longer ones. */
import { wordsIn } from '../core/encoding/words.js';
import { LIMITS } from '../core/limits.js';
import { keywordsIn, stemOf, unaccented } from './stems.js';
import { spellSymbols } from './symbols.js';

export interface Beginning {
  /** The number of the stem that the word has if it is whole. */
  stem: number;
  letters: string;
}

export class QueryWords {
  readonly stems: string[];
  readonly #beginnings: Beginning[];

  constructor(text: string) {
    const keywords = [...keywordsIn(spellSymbols(text).text).keys()];
    // A stop word with nothing beside it may be the start of a word: `for`, of "forecast".
    const words = keywords.length > 0 || /\S\s+\S/.test(text) ? keywords : wordsIn(text);
    const byStem = [...new Map(words.map((word) => [stemOf(word), word]))].slice(0, LIMITS.queryWords);
    this.stems = byStem.map(([stem]) => stem);
    const shortest = this.isShort ? LIMITS.shortestBeginning : LIMITS.shortestBeginningInSentence;
    this.#beginnings = byStem
      .map(([, word], stem) => ({ stem, letters: unaccented(word) }))
      .filter(({ letters }) => letters.length >= shortest);
  }

  get isShort(): boolean {
    return this.stems.length <= LIMITS.shortQueryWords;
  }

  /** In a sentence, a word is taken to be whole if any agent has it. */
  mayBeUnfinished(having: number): boolean {
    return this.isShort || having === 0;
  }

  /** `having` is how many agents have each stem. */
  beginnings(having: readonly number[]): Beginning[] {
    return this.#beginnings
      .filter(({ stem }) => this.mayBeUnfinished(having[stem] as number))
      .slice(-LIMITS.queryBeginnings);
  }
}
