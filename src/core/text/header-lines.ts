/** A file of headers to send, such as a key. No message quotes a value. */
import { errorAt } from './place.js';

/** By their names in lower case. */
export type HeaderLines = Readonly<Record<string, string>>;

/** Given a name in lower case, says why it cannot be set, if so. */
type RefuseName = (name: string) => string | undefined;

/** RFC 9110, section 5.1. */
const FIELD = /^([\w!#$%&'*+.^`|~-]+)[ \t]*:[ \t]*(.*)$/;

/** Reads `Name: value` lines. Empty lines and those that start with `#` are skipped. */
export function parseHeaderLines(text: string, refuseName: RefuseName): HeaderLines {
  const headers = new Map<string, string>();
  for (const [at, raw] of text.split(/\r\n?|\n/).entries()) {
    const line = raw.trim();
    if (line === '' || line.startsWith('#')) continue;
    const [, typed = '', value = ''] = FIELD.exec(line) ?? [];
    const name = typed.toLowerCase();
    const problem = refuseName(name) ?? problemWith(name, value, headers);
    if (problem) throw errorAt({ line: at + 1 }, problem, 'invalid_config');
    headers.set(name, value);
  }
  // A file that is being written again is empty for a moment, and the key must outlast that.
  if (headers.size === 0) throw errorAt({ line: 1 }, 'There is no "Name: value" line', 'invalid_config');
  return Object.fromEntries(headers);
}

function problemWith(name: string, value: string, earlier: Map<string, string>): string | undefined {
  if (name === '') return 'Write one header to a line, as in "Authorization: Bearer KEY", without the quotes';
  if (earlier.has(name)) return 'An earlier line has this header. Keep one';
  if (value === '') return 'The header has no value';
  if (/[^\t -~]/.test(value))
    return 'The value has a curly quote, an invisible character or another that is not ASCII. Type it again';
  return undefined;
}
