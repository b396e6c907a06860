import { expect, it } from 'vitest';
import { circles, importsAgainstTheOrder, readGraph } from './imports.js';

const graph = readGraph();

it('imports one way, with no circles', () => {
  expect(importsAgainstTheOrder(graph)).toEqual([]);
  expect(circles(graph)).toEqual([]);
});

it('would notice an import the other way, the circle that it makes, and a loose file', () => {
  const broken = new Map([...graph, ['core/limits.ts', ['client/retry.ts']], ['loose.ts', []]]);
  expect(importsAgainstTheOrder(broken)).toEqual([
    'core/limits.ts imports client/retry.ts',
    'loose.ts is in no known folder',
  ]);
  expect(circles(broken)).toContainEqual(expect.stringContaining('core/limits.ts → client/retry.ts'));
});
