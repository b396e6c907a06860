/** The bounds of a search, as people type them. */
import { quote, RegistryError, tried } from '../errors.js';
import { DAY } from '../limits.js';
import { parseDuration, parseTime } from './format.js';

/** For a flag's help, and for a refusal. */
export const TYPED_TIMES = '12h or "2 days" ago, a date in UTC such as 2026-05-26, or RFC 3339';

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
  const ms = tried(() => parseDuration(text.replace(/^-| ago$/gi, '')));
  return ms === undefined ? undefined : Math.max(0, Math.round(now - ms));
}

function exactTime(text: string): number | undefined {
  // A shorter number is a year, a date or an amount with no unit, and not a Unix time in 1970.
  if (/^\d{9,}(\.\d+)?$/.test(text)) return parseTime(text);
  const [, date, minute = '00:00', second = ':00', hours = '+00', minutes = '00'] = DATE.exec(text) ?? [];
  return date ? parseTime(`${date}T${minute}${second}${hours}:${minutes}`) : undefined;
}
