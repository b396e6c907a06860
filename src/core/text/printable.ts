/** Keeps someone else's text from acting on a terminal, or from reading as something that it is not. */

/** Control characters, and the invisible ones that reorder or hide text. */
export const UNPRINTABLE = /[\p{Cc}\p{Cf}\p{Cs}\p{Zl}\p{Zp}]/gu;

/** Fillers, variation selectors and spaces other than the ordinary one. Prose has a use for them. */
const BLANK = /(?! )[\p{Default_Ignorable_Code_Point}\p{Zs}\u2800]/gu;

function escaped(found: string): string {
  return found
    .split('')
    .map((unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`)
    .join('');
}

/** Writes unprintable characters as `\uXXXX`. Inside a JSON string, that leaves the value as it was. */
export function printable(text: string): string {
  return text.replace(UNPRINTABLE, escaped);
}

/** As `printable`, for a name that must not pass for another: every blank but a space is written out too. */
export function revealed(text: string): string {
  return printable(text).replace(BLANK, escaped);
}
