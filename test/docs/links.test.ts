import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { anchorsOf, linksOf } from './markdown.js';

const read = (path: string) => readFileSync(path, 'utf8');

function pagesIn(folder: string): string[] {
  return readdirSync(folder, { withFileTypes: true }).flatMap((entry) => {
    const path = join(folder, entry.name);
    if (/^(\..*|node_modules|dist|build|venv)$/.test(entry.name)) return [];
    if (entry.isDirectory()) return pagesIn(path);
    return path.endsWith('.md') ? [path] : [];
  });
}

function brokenLinks(page: string, markdown: string): string[] {
  return linksOf(markdown).filter((link) => {
    if (/^[a-z]+:/.test(link)) return false;
    const [file, anchor] = link.split('#').map(decodeURIComponent);
    const target = file ? join(dirname(page), file) : page;
    if (!existsSync(target)) return true;
    return anchor !== undefined && target.endsWith('.md') && !anchorsOf(read(target)).includes(anchor);
  });
}

test.each(pagesIn('.'))('every relative link and anchor in %s resolves', (page) => {
  expect(brokenLinks(page, read(page))).toEqual([]);
});

test('a missing file or heading counts as broken, and code does not', () => {
  const markdown = '[a](gone.md) [`b`](concepts.md#gone) [c](#gone) [d](concepts.md#leases) `[e](code)`';
  expect(brokenLinks('docs/tutorial.md', markdown)).toEqual(['gone.md', 'concepts.md#gone', '#gone']);
});

test("the manual's contents link to every page under docs/", () => {
  const linked = linksOf(read('docs/README.md')).map((link) => join('docs', link));
  expect(['docs/README.md', ...linked]).toEqual(expect.arrayContaining(pagesIn('docs')));
});
