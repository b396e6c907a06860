/** Says where JSON is wrong, and why. The library finds the place, and these tables give it words. */
import { findNodeAtLocation, type Node, type ParseError, parseTree, printParseErrorCode } from 'jsonc-parser';
import { LIMITS } from '../limits.js';
import { causeIn, type Signs, strayCharacterAt, strayLineIn } from './pasted.js';
import type { Fault } from './place.js';

const COMMENT: Signs = [[/\/\/|\/\*|#/y, 'JSON has no comments. Remove this one']];
const BEFORE_THE_VALUE: Signs = [
  [/---|- |[\w-]+:(\s*\n\s+[\w-]| .*\n\s*[\w-]+:)/y, 'This looks like YAML, and only JSON is read here'],
  [/[^"\d-]/y, 'The JSON must start here, with "{". Remove what comes before it'],
];
const AFTER_THE_VALUE: Signs = [
  [/,?\s*[[{]/y, 'A second JSON value starts here. Keep one'],
  [/./y, 'The JSON has ended before this. Remove the rest'],
];
const IN_THE_VALUE: Signs = [
  [/(?<=")\p{L}/uy, 'A quote inside JSON text needs a backslash'],
  [/(true|false|none|null)\b(?!\s*:)/iy, 'JSON writes true, false and null, in lower case'],
  [/NaN|-?Infinity|undefined/y, 'JSON has no such value. Write null, or leave the member out'],
  [
    /(?<=\d)[\w.-]|[+.]\d|-?\d+(\.|e)(?!\d)/iy,
    'This is not a JSON number. Put it in double quotes if it is text',
  ],
  [/\$\{|(?<=\{)\{|<\w/y, 'This looks like a placeholder that was not filled in'],
  [/['`\p{L}]/uy, 'Names and text go in double quotes in JSON'],
];

type CausesByCode = Partial<Record<ReturnType<typeof printParseErrorCode>, string>>;

const BY_CODE: Readonly<CausesByCode> = {
  PropertyNameExpected: 'A name in double quotes is missing here',
  ColonExpected: 'A colon must follow the name in JSON',
  ValueExpected: 'A JSON value is missing here',
  CommaExpected: 'A comma is missing before this, or a bracket does not match the one that is open',
  UnexpectedEndOfString: 'This JSON text has no closing quote on its line. A line break in it is written \\n',
};
const IN_A_STRING: Readonly<CausesByCode> = {
  InvalidEscapeCharacter: 'This JSON text has a backslash, which is written twice',
  InvalidUnicode: 'This JSON text has a backslash, which is written twice',
  InvalidCharacter: 'This JSON text has a tab or another control character. A tab is written \\t',
};

/** Why `text` is not JSON, or nothing if it is. */
export function jsonFaultIn(text: string): Fault | undefined {
  const errors: ParseError[] = [];
  let root: Node | undefined;
  try {
    root = parseTree(text, errors, { disallowComments: true });
  } catch {
    // The library recurses, and has run out of stack.
    return { offset: 0, cause: `The JSON nests deeper than ${LIMITS.jsonDepth} levels` };
  }
  const [error] = errors;
  // No string spans lines, so a fence is never content. It also explains any prose before it.
  return error && (strayLineIn(text) ?? explain(text, error, root));
}

function strayAt(text: string, { offset, length }: ParseError): Fault | undefined {
  // A string or a comment may hold any character.
  const end = /["/]/.test(text.charAt(offset)) ? offset : offset + length;
  for (let at = offset; at < end; at++) {
    const stray = strayCharacterAt(text, at);
    if (stray) return stray;
  }
  // An editor that curls only closing quotes leaves a string that runs on.
  const line = text.lastIndexOf('\n', offset) + 1;
  const curly = text.slice(line, offset + length).search(/[“”]\s*([:,\]}]|$)/);
  return curly < 0 ? undefined : strayCharacterAt(text, line + curly);
}

function explain(text: string, error: ParseError, root: Node | undefined): Fault {
  const { offset } = error;
  const code = printParseErrorCode(error.error);
  const before = text.slice(0, offset).trimEnd();
  if (text.trim() === '') return { offset: 0, cause: 'There is no JSON here: it is empty' };
  if (offset === text.length)
    return {
      offset: before.length,
      cause: 'The JSON ends before its brackets are closed. It may be cut short',
    };
  if (before.endsWith(',') && /[\]}]/.test(text.charAt(offset)))
    return { offset: before.length - 1, cause: 'JSON allows no trailing comma. Remove this one' };
  const cause = IN_A_STRING[code];
  if (cause) return { offset, cause };
  const hasEnded = root && offset >= root.offset + root.length;
  const signs = before === '' ? BEFORE_THE_VALUE : hasEnded ? AFTER_THE_VALUE : IN_THE_VALUE;
  const likely = causeIn([...COMMENT, ...signs], text, offset) ?? BY_CODE[code];
  return strayAt(text, error) ?? { offset, cause: likely ?? 'JSON has no place for this' };
}

/** The offset of the member at `path` in valid JSON, or of the nearest one around it. */
export function offsetInJson(text: string, path: readonly string[]): number | undefined {
  let node = parseTree(text);
  let offset: number | undefined;
  for (const step of path) {
    node &&= findNodeAtLocation(node, [node.type === 'array' ? Number(step) : step]);
    // A member of an object starts at its name.
    if (node) offset = (node.parent?.type === 'property' ? node.parent : node).offset;
  }
  return offset;
}
