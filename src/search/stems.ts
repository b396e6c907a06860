/** The words that ranking counts: no stop words, and each by its stem. The index stores the result. */
import { stemmer as arabic } from '@orama/stemmers/arabic';
import { stemmer as english } from '@orama/stemmers/english';
import { stemmer as russian } from '@orama/stemmers/russian';
import stopword from 'stopword';
import { eachWord } from '../core/encoding/words.js';
import { LIMITS } from '../core/limits.js';
import { spellSymbols } from './symbols.js';

const STOP_WORDS = new Set([...stopword.eng, ...stopword.rus, ...stopword.ara]);

/** In other scripts a mark can be a vowel, or make another letter. */
export function unaccented(word: string): string {
  return /[^\0-\x7f]/.test(word) && /^\p{sc=Latin}/u.test(word)
    ? word.normalize('NFD').replace(/\p{M}/gu, '')
    : word;
}

/** A short text does not tell its language, so each script has one stemmer. */
const STEMMERS: [script: RegExp, stem: (word: string) => string][] = [
  [/^\p{sc=Latin}/u, (word) => english(unaccented(word))],
  [/^\p{sc=Cyrillic}/u, russian],
  [/^\p{sc=Arabic}/u, arabic],
];

export function stemOf(word: string): string {
  // Words with digits, and those of these scripts, have no endings to remove.
  if (/\d|^[\u0700-\uffff]/.test(word)) return word;
  return STEMMERS.find(([script]) => script.test(word))?.[1](word) || word;
}

const HUMP = /(?<=\p{Ll})(?=\p{Lu})|(?<=\p{Lu})(?=\p{Lu}\p{Ll}{2})/gu;

/** `PDFExport_tool` gives "PDF Export tool". */
export function spaced(name: string): string {
  return name.replace(HUMP, ' ').replace(/[_-]/g, ' ');
}

/** How often each word but a stop word comes. "GitHub" counts whole and in its parts, since people type both. */
export function keywordsIn(text: string): Map<string, number> {
  const humped =
    text.search(HUMP) < 0 ? [] : text.split(/[^\p{L}\p{N}]+/u).filter((word) => word.search(HUMP) >= 0);
  const counts = new Map<string, number>();
  for (const word of eachWord(`${text} ${spaced(humped.join(' '))}`)) {
    if (!STOP_WORDS.has(word) && counts.set(word, (counts.get(word) ?? 0) + 1).size === LIMITS.indexedWords)
      break;
  }
  return counts;
}

export interface Stemmed {
  stem: string;
  count: number;
  /**
   * The word itself, if it has beginnings that its stem lacks: `organiz`, of "organization", whose stem is
   * "organ". It ends in a star, so that it is no word's stem.
   */
  longForm: string | undefined;
}

/** A stem comes once for each word that has it. A name's second spelling does not make the text longer. */
export function stemsIn(given: string): { stems: Stemmed[]; length: number } {
  const { text, added } = spellSymbols(given);
  const stems = Array.from(keywordsIn(text), ([word, count]) => {
    const [stem, letters] = [stemOf(word), unaccented(word)];
    return { stem, count, longForm: stem.startsWith(letters.slice(0, -1)) ? undefined : `${letters}*` };
  });
  const words = stems.reduce((sum, { count }) => sum + count, 0);
  // The added spellings may have been stop words, or past the bound.
  return { stems, length: Math.max(words - added, Math.ceil(words / 2)) };
}
