/** Names with symbols, such as C++, spelled as people spell them without: `cpp`. The index stores the result. */

const LETTER = String.raw`\p{sc=Latin}`;
const CHARACTER = String.raw`[${LETTER}\d]`;
const START = `(?<!${CHARACTER})`;
/** Bounded, so that a long run of letters costs no more than its length. */
const WORD = `${LETTER}${CHARACTER}{0,31}`;

const MAY_HAVE_ONE = /[+＋#＃♯&/]|\.\p{sc=Latin}/u;
/** Node.js, ASP.NET, R&D and CI/CD. A slash between longer words is a path, or means "or". */
const JOINED = new RegExp(
  `${START}(?:${WORD}(?:[.&]${WORD}){1,3}|${LETTER}{1,2}/${LETTER}{1,2}(?![+#]))(?!${CHARACTER})`,
  'gu',
);
const DOT_NET = new RegExp(String.raw`\.net(?!${LETTER})`, 'giu');
/** C++, C#, Notepad++ and A+, but not `a+b` or `issue#12`. A version may follow. */
const SUFFIXED = new RegExp(
  String.raw`${START}(${WORD})([+＋]{2}|[+＋#＃♯](?!${CHARACTER})|(?<=${START}${LETTER})[#＃♯](?=\d))`,
  'gu',
);

/**
 * A name's parts stay beside it, so that `node` finds Node.js. Those that mean something else do not: C is
 * not C++, and a net is not .NET. `added` is how many more words the text then has.
 */
export function spellSymbols(given: string): { text: string; added: number } {
  let added = 0;
  if (!MAY_HAVE_ONE.test(given)) return { text: given, added };
  const text = given
    .replace(JOINED, (name) => {
      added += 1;
      return `${name.replace(/[./]/g, '').replaceAll('&', 'and').toLowerCase()} ${name}`;
    })
    .replace(DOT_NET, ' dotnet ')
    .replace(SUFFIXED, (_, word: string, symbol: string) => {
      const ending = symbol.length === 2 ? 'pp' : /[+＋]/.test(symbol) ? 'plus' : 'sharp';
      const spelled = word.toLowerCase() + ending;
      if (word.length === 1) return `${spelled} `;
      added += 1;
      return `${spelled} ${word} `;
    });
  return { text, added };
}
