/** What chats, web pages, word processors and merges leave in text, whatever its format. */
import { RegistryError } from '../errors.js';
import { errorAt, type Fault, placeOf } from './place.js';

/** A space that only looks like one, or a character that does not show at all. */
export const ODD_SPACE = '(?:(?! )[\\p{Zs}\\p{Zl}\\p{Zp}\\p{Cf}])';
export const CURLY_QUOTE = '[‘’‚“”„«»]';

const FENCE = 'This is a Markdown fence. Keep only what is between the lines of backticks';

/** Each sign is sticky, and is tried at one offset. In a cause, `{}` stands for the code of the character there. */
export type Signs = readonly [sign: RegExp, cause: string][];

const CHARACTERS: Signs = [
  [/\uFEFF/y, 'There is a byte-order mark inside the text, as when files are joined. Delete it'],
  [/[\u00A0\u2007\u202F]/y, 'There is a no-break space ({}). Replace it with an ordinary one'],
  [/\p{Cf}/uy, 'There is an invisible character ({}). Delete it'],
  [new RegExp(ODD_SPACE, 'uy'), 'There is an unusual space ({}). Replace it with an ordinary one'],
  [new RegExp(CURLY_QUOTE, 'y'), 'There is a curly quote ({}). Replace it with a straight one'],
  [/[\uFF01-\uFF5E]/y, 'There is a full-width character ({}). Replace it with the ASCII one'],
  [/[\u2010-\u2013\u2212•]|—(?! )/y, 'There is a typographic dash or bullet ({}). Replace it with "-"'],
  [/…|\.\.\./y, 'There is an ellipsis, so part of the text was left out. Copy all of it'],
  [/(?![\t\n\r])\p{Cc}/uy, 'There is a control character ({}), such as a terminal colour. Delete it'],
];

/** Each is tried at the first character of a line. */
const LINES: Signs = [
  [/```|~~~/y, FENCE],
  [/<{7} |={7}$|>{7} /my, 'This is the marker of a merge conflict. Resolve it'],
  [
    /<(!doctype html|html|head|body)\b/iy,
    'This is a web page. Save the raw file, not the page that shows it',
  ],
  [/\0/y, 'This is UTF-32, or is not text. Save the file as plain text, in UTF-8'],
  [/\{\\rtf/y, 'This is rich text. Save the file as plain text'],
  [/HTTP\/[\d.]+ \d{3}/y, 'These are HTTP headers. Keep only the body, as curl does without -i'],
];

export function causeIn(signs: Signs, text: string, offset: number): string | undefined {
  const found = signs.find(([sign]) => {
    sign.lastIndex = offset;
    return sign.test(text);
  });
  const code = text.codePointAt(offset)?.toString(16).toUpperCase().padStart(4, '0');
  return found?.[1].replace('{}', `U+${code}`);
}

export function strayCharacterAt(text: string, offset: number): Fault | undefined {
  const cause = causeIn(CHARACTERS, text, offset);
  return cause ? { offset, cause } : undefined;
}

/** The first line that belongs to something around the content. */
export function strayLineIn(text: string, isContent?: (offset: number) => boolean): Fault | undefined {
  for (const { index, 0: indent } of text.matchAll(/^[^\S\n]*/gm)) {
    const offset = index + indent.length;
    const cause = causeIn(LINES, text, offset);
    if (cause && !isContent?.(offset)) return { offset, cause };
  }
  return undefined;
}

/** For a format that has no free text: a key, a certificate, a token or a checkpoint. */
export function strayIn(text: string): Fault | undefined {
  const line = strayLineIn(text);
  if (line) return line;
  for (const { index } of text.matchAll(/[^\t\n\r -~]|\.\.\./g)) {
    const character = strayCharacterAt(text, index);
    if (character) return character;
  }
  const comment = /^[ \t]*(#|\/\/ )/m.exec(text);
  return comment ? { offset: comment.index, cause: 'This file cannot have comments. Remove it' } : undefined;
}

/** Runs `parse` on such a format. If it refuses, and the text has something stray, that is the cause. */
export function namingStrays<T>(text: string, parse: (text: string) => T): T {
  try {
    return parse(text);
  } catch (error) {
    if (!(error instanceof RegistryError) || error.extra.line) throw error;
    const fault = strayIn(text);
    throw fault ? errorAt(placeOf(text, fault.offset), fault.cause, error.code) : error;
  }
}
