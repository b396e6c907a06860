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

const UNITS: Readonly<Record<string, number>> = { ms: 1, s: SECOND, m: MINUTE, h: HOUR, d: DAY };

/** Reads `500ms`, `30s`, `5m`, `24h` or `7d`. Returns milliseconds. */
export function parseDuration(text: string): number {
  const [, amount, unit = ''] = /^(\d{1,12}(?:\.\d+)?)\s*(ms|s|m|h|d)$/.exec(text.trim()) ?? [];
  const size = UNITS[unit];
  if (size) return Math.round(Number(amount) * size);
  throw new RegistryError(
    'invalid_request',
    `${quote(text)} is not a duration. Write 500ms, 30s, 5m or 24h.`,
  );
}

export function requireFresh(timestamp: number, now: number): void {
  if (Math.abs(timestamp - now) > LIMITS.clockSkewMs) throw clockSkew(timestamp, now);
}

export function requireFuture(until: number, now: number): void {
  if (until <= now)
    throw new RegistryError('invalid_request', '"until" must be in the future.', {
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
