/** The bounds of a search, as people type them. */
import { quote, RegistryError, tried } from '../errors.js';
import { DAY, HOUR, MINUTE, SECOND } from '../limits.js';
import { parseTime } from './format.js';

/** For a flag's help, and for a refusal. */
export const TYPED_TIMES = '12h or "2 days" ago, a date in UTC such as 2026-05-26, or RFC 3339';

// A capital M is refused, since it often means months.
const UNITS: readonly [name: RegExp, ms: number][] = [
  [/^(s|secs?|seconds?)$/i, SECOND],
  [/^m$/, MINUTE],
  [/^(mins?|minutes?)$/i, MINUTE],
  [/^(h|hrs?|hours?)$/i, HOUR],
  [/^(d|days?)$/i, DAY],
  [/^(w|weeks?)$/i, 7 * DAY],
];

const AMOUNT = /(\d{1,9}(?:\.\d+)?) ?([a-z]+),? ?/giy;
const DATE = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d)(:\d\d(?:\.\d+)?)?)? ?(?:Z|UTC|([+-]\d\d):?(\d\d))?$/i;

/** Returns Unix milliseconds. A time with no offset is in UTC, as every time that is shown is. */
export function parseTypedTime(typed: string, now: number): number {
  const text = typed.trim().replace(/\s+/g, ' ');
  const time = namedTime(text, now) ?? timeAgo(text, now) ?? tried(() => exactTime(text));
  if (time !== undefined) return time;
  throw new RegistryError('invalid_request', `${quote(typed)} is not a time. Write ${TYPED_TIMES}.`);
}

function namedTime(text: string, now: number): number | undefined {
  const today = now - (now % DAY);
  return new Map(Object.entries({ now, today, yesterday: today - DAY })).get(text.toLowerCase());
}

function timeAgo(text: string, now: number): number | undefined {
  const span = text.replace(/^-| ago$/gi, '');
  let [ms, length] = [0, 0];
  for (const [part, amount, unit = ''] of span.matchAll(AMOUNT)) {
    const size = UNITS.find(([name]) => name.test(unit))?.[1];
    if (!size) return undefined;
    ms += Number(amount) * size;
    length += part.length;
  }
  return length > 0 && length === span.length ? Math.max(0, Math.round(now - ms)) : undefined;
}

function exactTime(text: string): number | undefined {
  // A shorter number is a year, a date or an amount with no unit, and not a Unix time in 1970.
  if (/^\d{9,}(\.\d+)?$/.test(text)) return parseTime(text);
  const [, date, minute = '00:00', second = ':00', hours = '+00', minutes = '00'] = DATE.exec(text) ?? [];
  return date ? parseTime(`${date}T${minute}${second}${hours}:${minutes}`) : undefined;
}
