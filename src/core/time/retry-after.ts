import { SECOND } from '../limits.js';

/** The three forms of an HTTP date all start with the day's name (RFC 9110, section 5.6.7). */
const HTTP_DATE = /^(Mon|Tue|Wed|Thu|Fri|Sat|Sun)[a-z]*,? .*\d\d:\d\d:\d\d/;

/** How long a `Retry-After` header asks to wait, in milliseconds. 0 if it is past, or unreadable. */
export function parseRetryAfter(header: string, now: number): number {
  const text = header.trim();
  if (/^\d+(\.\d+)?$/.test(text)) return Number(text) * SECOND;
  if (!HTTP_DATE.test(text)) return 0;
  // One form names no zone, and would be read as local time.
  const at = Date.parse(text.endsWith(' GMT') ? text : `${text} GMT`);
  return at > now ? at - now : 0;
}
