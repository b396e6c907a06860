/** Splitting text into words, in every script. The index stores the result. */

const WORD = /[\p{L}\p{M}\p{N}]{1,64}/gu;

/** These are indexed by pairs of characters, so a word is found wherever a dictionary would have split the text. */
const PAIRED = String.raw`\p{scx=Han}\p{scx=Hiragana}\p{scx=Katakana}\p{scx=Hangul}`;
/** These have no spaces between words, and too few letters for pairs to tell much. */
const UNSPACED = String.raw`\p{sc=Thai}\p{sc=Lao}\p{sc=Khmer}\p{sc=Myanmar}`;
const LETTER = String.raw`(?=[\p{L}\p{M}\p{N}])`;
// The segmenter's time grows with the square of the length.
const RUN = new RegExp(`((?:${LETTER}[${PAIRED}])+|(?:${LETTER}[${UNSPACED}]){1,256})`, 'u');
const IS_PAIRED = new RegExp(`^[${PAIRED}]`, 'u');
const IS_HAN = /\p{sc=Han}/u;
const BEYOND_LATIN = /[\u0e00-\uffff]/;

/** Every word in turn, in lower case. It reads only as far as the caller does. */
export function* eachWord(text: string): Generator<string> {
  // One character can unfold into 18. No real text doubles.
  const folded = text
    .normalize('NFKC')
    .slice(0, 2 * text.length + 256)
    .toLowerCase();
  let segmenter: Intl.Segmenter | undefined;
  // Splitting on a group leaves the runs at the odd places.
  for (const [at, piece] of (BEYOND_LATIN.test(folded) ? folded.split(RUN) : [folded]).entries()) {
    if (at % 2 === 0) for (const [word] of piece.matchAll(WORD)) yield word;
    else if (IS_PAIRED.test(piece)) yield* pairsIn([...piece]);
    else {
      segmenter ??= new Intl.Segmenter('en', { granularity: 'word' });
      for (const { segment } of segmenter.segment(piece)) yield segment;
    }
  }
}

/** A Han character is often a word by itself. */
function* pairsIn(characters: readonly string[]): Generator<string> {
  for (const [at, character] of characters.entries()) {
    if (characters.length === 1 || IS_HAN.test(character)) yield character;
    if (at > 0) yield characters[at - 1] + character;
  }
}

export function wordsIn(text: string): string[] {
  return [...new Set(eachWord(text))];
}
