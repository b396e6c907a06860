import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { limits } from '../../scripts/reference/limits.js';
import { PAGES, regenerate } from '../../scripts/reference/pages.js';

test.each(Object.keys(PAGES))('%s is current; if not, run `npm run reference`', async (page) => {
  const text = readFileSync(page, 'utf8');
  expect(text).toBe(await regenerate(page, text));
});

test.each([
  ['docs/api.md', '| `DELETE /v1/grants/{id}` | admin | admin, responder |'],
  ['docs/cli.md', '| `--lease <time>` | How long a cached answer'],
  ['docs/limits.md', '| `bodyBytes` | 256 KiB |'],
])('a row that is lost from %s comes back', async (page, row) => {
  expect(await regenerate(page, readFileSync(page, 'utf8').replace(row, ''))).toContain(row);
});

test('only a limit that a user can meet is listed, and each must say which kind it is', () => {
  const source = (last: string) =>
    `const LIMITS = {\n// ## Requests\n/** A\n * life. */\njwtLifeMs: 1,\n${last}\n} as const;`;
  expect(limits(source('readings: 5, // Tries.'))).toEqual([
    '## Requests',
    '| Name | Value | Bounds |\n|---|---|---|\n| `jwtLifeMs` | 1 min | A life. |',
  ]);
  expect(() => limits(source('readings: 5,'))).toThrow('LIMITS.readings');
});
