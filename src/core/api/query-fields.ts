/** The values of a query, which are text over HTTP, and typed when the registry is embedded. */
import { z } from 'zod';
import { LIMITS } from '../limits.js';
import { BOUNDS, bounded, documentedAs } from './bounds.js';
import { Text } from './fields.js';

export const Flag = documentedAs(
  z.union([z.boolean(), z.enum(['true', 'false'])], { error: 'Use true or false' }),
  z.boolean(),
).transform((value) => value === true || value === 'true');

export function whole(
  min: number,
  max: number = Number.MAX_SAFE_INTEGER,
): z.ZodType<number, number | string> {
  const error =
    max === Number.MAX_SAFE_INTEGER
      ? `Use a whole number from ${min} up`
      : `Use a whole number from ${min} to ${max}`;
  const given = z.union([z.int(), z.string().regex(/^-?\d{1,16}$/, error)], { error });
  return documentedAs(given, z.int().min(min).max(max))
    .transform(Number)
    .refine((value) => value >= min && value <= max, error);
}

export function repeatable(item: z.ZodType<string, string>): z.ZodType<string[], string | string[]> {
  const list = z.array(item).max(LIMITS.filterValues);
  return documentedAs(z.union([z.string(), z.array(z.string())]), list)
    .transform((value) => [value].flat())
    .pipe(list);
}

export const paging = {
  limit: whole(1, LIMITS.pageMax)
    .optional()
    .describe(`Default ${LIMITS.pageDefault}, at most ${LIMITS.pageMax}.`),
  cursor: bounded(Text, BOUNDS.cursor).optional().describe('The next_cursor of the page before.'),
} as const;

export const listing = {
  q: Text.max(LIMITS.nameLength)
    .optional()
    .describe('Words that must all occur, in any case, in its IDs, capabilities or reason.'),
  order: z.enum(['id', 'newest']).optional().describe('Default id.'),
  ...paging,
} as const;
