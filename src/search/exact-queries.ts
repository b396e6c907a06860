import { LIMITS } from '../core/limits.js';
import { keywordsIn, stemOf } from './stems.js';

/**
 * Values of `q` that do the most for a text at a node of release 1, which finds only agents that have all the
 * words, exactly. Neighbouring words go together too, since one common word fills a page with others.
 */
export function exactQueries(text: string): string[] {
  // That release does not split a run of Chinese or Thai, so neither does this.
  const runs =
    text
      .normalize('NFKC')
      .toLowerCase()
      .match(/[\p{L}\p{M}\p{N}]{1,64}/gu) ?? [];
  const words = [...new Set(runs)].filter((word) => keywordsIn(word).size > 0);
  // A long word tells more than a short one.
  const longest = words.toSorted((a, b) => b.length - a.length).slice(0, LIMITS.unrankedWords);
  const otherNumber = longest
    .filter((word) => /^[a-z]+$/.test(word))
    .map((word) => (word.endsWith('s') ? word.slice(0, -1) : `${word}s`))
    .filter((other) => longest.some((word) => stemOf(word) === stemOf(other)));
  const pairs = words.slice(1).map((word, at) => `${words[at]} ${word}`);
  return [...new Set([...longest, ...pairs.slice(0, LIMITS.unrankedWords / 2), ...otherNumber])].slice(
    0,
    2 * LIMITS.unrankedWords,
  );
}
