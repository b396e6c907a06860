/** YAML that a person wrote or pasted. It takes almost any character for a letter, so much that parses is refused too. */
import {
  type Document,
  type DocumentOptions,
  type ParseOptions,
  parseAllDocuments,
  type Scalar,
  type SchemaOptions,
  visit,
  type YAMLError,
} from 'yaml';
import type { ErrorCode } from '../errors.js';
import { jsonFaultIn } from './json-syntax.js';
import { CURLY_QUOTE, ODD_SPACE, strayCharacterAt, strayLineIn } from './pasted.js';
import { errorAt, type Fault, placeOf } from './place.js';

export interface YamlOptions extends ParseOptions, DocumentOptions, SchemaOptions {
  /** The number of the line on which the text starts. */
  firstLine?: number;
  code?: ErrorCode;
}

/** Where an odd space moves a field: in the indentation, after a list's dash, after a name, or before a comment. */
const MISPLACED_SPACE = new RegExp(
  `^ *(?:(?:- +)*(?:-|(?:[\\w.-]+|"[\\w.-]+"):))?${ODD_SPACE}|${ODD_SPACE}(?=# )`,
  'gmu',
);
const CURLY_QUOTED = new RegExp(`^${CURLY_QUOTE}.*(${CURLY_QUOTE}|["'])$`, 's');
/** After a name: a full-width colon, or a colon and an odd space. */
const BROKEN_COLON = new RegExp(`(?<=^[\\w-]{1,64})：|(?<=^[\\w-]{1,64}:)${ODD_SPACE}`, 'u');
const DEEPEST_INDENT = 80;

export function looksLikeJson(text: string): boolean {
  return /^\s*[[{][\s{]*"/.test(text);
}

export function parseYamlText(text: string, { firstLine, code, ...options }: YamlOptions): Document[] {
  const documents = parseAllDocuments(text, { ...options, prettyErrors: false });
  const [error] = documents.flatMap(({ errors, warnings }) => [...errors, ...warnings]);
  const scalars = error?.code === 'RESOURCE_EXHAUSTION' ? [] : scalarsOf(documents);
  const fault = strayIn(text, scalars) ?? (error && faultOf(text, error));
  if (!fault) return documents;
  // JSON is read as YAML to learn its lines, but its own rules explain it better.
  const { offset, cause } = (looksLikeJson(text) && jsonFaultIn(text)) || fault;
  throw errorAt(placeOf(text, offset, firstLine), cause, code);
}

interface ScalarSpan {
  start: number;
  end: number;
  isKey: boolean;
  isPlain: boolean;
}

function scalarsOf(documents: readonly Document[]): ScalarSpan[] {
  const scalars: ScalarSpan[] = [];
  const add = (place: unknown, { range, type }: Scalar): void => {
    if (range)
      scalars.push({ start: range[0], end: range[1], isKey: place === 'key', isPlain: type === 'PLAIN' });
  };
  for (const document of documents) visit(document, { Scalar: add });
  return scalars;
}

function strayIn(text: string, scalars: readonly ScalarSpan[]): Fault | undefined {
  const quoted = new Uint8Array(text.length);
  for (const { start, end, isPlain } of scalars) if (!isPlain) quoted.fill(1, start, end);
  const isQuoted = (offset: number): boolean => quoted[offset] === 1;
  const line = strayLineIn(text, isQuoted);
  if (line) return line;
  for (const { index, 0: match } of text.matchAll(MISPLACED_SPACE)) {
    const offset = index + match.search(new RegExp(ODD_SPACE, 'u'));
    if (!isQuoted(offset) && !isInComment(text, offset)) return strayCharacterAt(text, offset);
  }
  for (const scalar of scalars) {
    const fault = scalar.isPlain && strayInPlain(text, scalar);
    if (fault) return fault;
  }
  return undefined;
}

function isInComment(text: string, offset: number): boolean {
  return /(^|[ \t])#/.test(text.slice(text.lastIndexOf('\n', offset) + 1, offset));
}

function strayInPlain(text: string, { start, end, isKey }: ScalarSpan): Fault | undefined {
  const source = text.slice(start, end);
  if (/^\/[/*]\s/.test(source) || (isKey && source.startsWith('//')))
    return { offset: start, cause: 'A comment starts with "#" in YAML, and JSON has none' };
  if (CURLY_QUOTED.test(source)) return strayCharacterAt(text, start);
  const startsLine = /(^|\n) *$/.test(text.slice(Math.max(0, start - DEEPEST_INDENT), start));
  if (startsLine && /^[–•] /.test(source)) return strayCharacterAt(text, start);
  const at = isKey || startsLine ? source.search(BROKEN_COLON) : -1;
  return at < 0 ? undefined : strayCharacterAt(text, start + at);
}

/** For a line that YAML cannot read, where its own message does not show the cause. */
const HINTS: readonly [sign: RegExp, hint: string][] = [
  [/^ *\t/, 'Indent with spaces, not tabs'],
  [/(:|^ *-)\s+[*@`%]/, 'Put a value that starts with "*", "@", "`" or "%" in quotes'],
  [/^[ -]*[\w-]+:[^\s/]/, 'Put a space after the colon'],
  [/^[ -]*[\w-]+: [^"'{[]*: /, 'Put a value that holds ": " in quotes'],
];

function faultOf(text: string, { pos: [offset], message }: YAMLError): Fault {
  const start = text.lastIndexOf('\n', offset - 1) + 1;
  const [line = ''] = text.slice(start).split('\n', 1);
  // The rest of the message may quote the file.
  const cause = message.replace(/[:"].*/s, '').trim();
  const [, hint = 'Check the indentation and the quotes'] = HINTS.find(([sign]) => sign.test(line)) ?? [];
  return strayCharacterAt(text, offset) ?? { offset, cause: `This is not valid YAML (${cause}). ${hint}` };
}
