/** The headers that the guard adds for its upstream, such as the upstream's own key. No message quotes them. */
import { errorAt } from '../core/text/place.js';
import { dashed, isReserved } from './head.js';

/** By their names in lower case. */
export type UpstreamHeaders = Readonly<Record<string, string>>;

/** RFC 9110, section 5.1. */
const FIELD = /^([\w!#$%&'*+.^`|~-]+)[ \t]*:[ \t]*(.*)$/;

/** Reads `Name: value` lines. Empty lines and those that start with `#` are skipped. */
export function parseUpstreamHeaders(text: string): UpstreamHeaders {
  const headers = new Map<string, string>();
  for (const [at, raw] of text.split(/\r\n?|\n/).entries()) {
    const line = raw.trim();
    if (line === '' || line.startsWith('#')) continue;
    const [, name = '', value = ''] = FIELD.exec(line) ?? [];
    const problem = problemWith(name.toLowerCase(), value, headers);
    if (problem) throw errorAt({ line: at + 1 }, problem, 'invalid_config');
    headers.set(name.toLowerCase(), value);
  }
  // A file that is being written again is empty for a moment, and the key must outlast that.
  if (headers.size === 0) throw errorAt({ line: 1 }, 'There is no "Name: value" line', 'invalid_config');
  return Object.fromEntries(headers);
}

function problemWith(name: string, value: string, earlier: Map<string, string>): string | undefined {
  if (name === '') return 'Write one header to a line, as in "Authorization: Bearer KEY", without the quotes';
  if (isReserved(name)) return `The header ${name} is the guard's or the caller's, and cannot be set here`;
  if (earlier.has(name)) return 'An earlier line has this header. Keep one';
  if (value === '') return 'The header has no value';
  if (/[^\t -~]/.test(value))
    return 'The value has a curly quote, an invisible character or another that is not ASCII. Type it again';
  return undefined;
}

/** Takes and gives names and values by turns. `own` replaces every spelling of its names. */
export function withOwnHeaders(given: string[], own: UpstreamHeaders | undefined): string[] {
  if (!own) return given;
  const replaced = Object.keys(own).map(dashed);
  const kept = given.filter((_, at) => !replaced.includes(dashed(given[at - (at % 2)] as string)));
  return [...kept, ...Object.entries(own).flat()];
}
