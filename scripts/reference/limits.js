/** The limits that a user can meet. The head of `src/core/limits.ts` says how they are marked. */
import { readFileSync } from 'node:fs';
import ts from 'typescript';
import { DAY, HOUR, LIMITS, MINUTE, SECOND } from '../../dist/core/limits.js';
import { code, table } from './markdown.js';

const SOURCE = new URL('../../src/core/limits.ts', import.meta.url);
const TIMES = { d: DAY, h: HOUR, min: MINUTE, s: SECOND, ms: 1 };
const SIZES = { GiB: 2 ** 30, MiB: 2 ** 20, KiB: 2 ** 10, bytes: 1 };

function amountOf(name) {
  const value = LIMITS[name];
  const units = name.endsWith('Ms') ? TIMES : /bytes/i.test(name) ? SIZES : { '': 1 };
  const [unit, size] = Object.entries(units).find(([, size]) => value % size === 0) ?? ['', 1];
  return `${(value / size).toLocaleString('en-US')} ${unit}`.trim();
}

export function limits(source = readFileSync(SOURCE, 'utf8')) {
  const file = ts.createSourceFile('limits.ts', source, ts.ScriptTarget.Latest, true);
  const { initializer } = file.statements
    .flatMap((statement) => statement.declarationList?.declarations ?? [])
    .find(({ name }) => name.text === 'LIMITS');
  const sections = [];
  for (const property of initializer.expression.properties) {
    const name = property.name.text;
    const [, heading] = /\/\/ ## (.*)/.exec(property.getFullText()) ?? [];
    if (heading) sections.push({ heading, rows: [] });
    const meaning = ts.getTextOfJSDocComment(property.jsDoc?.at(-1).comment)?.replaceAll('\n', ' ');
    if (meaning) sections.at(-1).rows.push([code(name), amountOf(name), meaning]);
    else if (!source.startsWith(', // ', property.end))
      throw new Error(`Say what LIMITS.${name} bounds, in one of the two ways that its file's head gives.`);
  }
  return sections
    .filter(({ rows }) => rows.length > 0)
    .flatMap(({ heading, rows }) => [`## ${heading}`, table(['Name', 'Value', 'Bounds'], rows)]);
}
