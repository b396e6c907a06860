import { z } from 'zod';
import { quote, RegistryError } from '../errors.js';
import { DAY, HOUR, LIMITS, MINUTE, SECOND } from '../limits.js';

const RFC_3339 = z.iso.datetime({ offset: true });
export const YEAR_10000 = 253_402_300_800_000;
// As seconds this is the year 5138, and as milliseconds 1973, so the two never overlap in practice.
const SECONDS_BELOW = 1e11;

export function formatTime(ms: number): string {
  return new Date(ms).toISOString();
}

/** Reads RFC 3339 with any offset, or Unix seconds or milliseconds. Returns Unix milliseconds. */
export function parseTime(value: string | number): number {
  const text = String(value).trim().toUpperCase().replace(' ', 'T');
  let ms = Number.NaN;
  if (/^\d+(\.\d+)?$/.test(text)) {
    ms = Math.round(Number(text) * (Number(text) < SECONDS_BELOW ? SECOND : 1));
  } else if (RFC_3339.safeParse(text).success) {
    ms = Date.parse(text);
  }
  if (ms >= 0 && ms < YEAR_10000) return ms;
  throw new RegistryError(
    'invalid_request',
    `${quote(String(value))} is not a time. Use RFC 3339 with an offset (2026-05-26T12:00:00Z) or Unix seconds.`,
  );
}

// A capital M is refused, since it often means months.
const UNITS: readonly [name: RegExp, ms: number][] = [
  [/^(ms|milliseconds?)$/, 1],
  [/^(s|secs?|seconds?)$/i, SECOND],
  [/^m$/, MINUTE],
  [/^(mins?|minutes?)$/i, MINUTE],
  [/^(h|hrs?|hours?)$/i, HOUR],
  [/^(d|days?)$/i, DAY],
  [/^(w|weeks?)$/i, 7 * DAY],
];

const AMOUNT = /(\d{1,12}(?:\.\d+)?)\s*([a-z]+)(?:,?\s+and\s+(?=\d)|,?\s*)/giy;

/** Reads `500ms`, `24h`, `2 days` or `1h 30m`. Returns milliseconds. */
export function parseDuration(typed: string): number {
  const text = typed.trim();
  let [ms, length] = [0, 0];
  for (const [part, amount, unit = ''] of text.matchAll(AMOUNT)) {
    ms += Number(amount) * (UNITS.find(([name]) => name.test(unit))?.[1] ?? Number.NaN);
    length += part.length;
  }
  if (length > 0 && length === text.length && !Number.isNaN(ms)) return Math.round(ms);
  throw new RegistryError(
    'invalid_request',
    `${quote(typed)} is not a duration. Write 30s, 5m, 24h, "2 days" or "1 week".`,
  );
}

export function requireFresh(timestamp: number, now: number): void {
  if (Math.abs(timestamp - now) > LIMITS.clockSkewMs) throw clockSkew(timestamp, now);
}

export function requireFuture(until: number, now: number): void {
  if (until <= now)
    throw new RegistryError('invalid_request', '"until" must be in the future.', {
      field: 'until',
      server_time: formatTime(now),
    });
}

export function clockSkew(timestamp: number, now: number, what = 'The timestamp'): RegistryError {
  const seconds = Math.ceil(Math.abs(timestamp - now) / SECOND);
  return new RegistryError(
    'clock_skew',
    `${what} is ${seconds} s ${timestamp < now ? 'behind' : 'ahead of'} this node's clock; ` +
      `${LIMITS.clockSkewMs / SECOND} s is the most. Sign again, and check both clocks.`,
    { server_time: formatTime(now) },
  );
}
