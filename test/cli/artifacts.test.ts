/** What `ask --output` makes of an agent's artifacts. */
import { existsSync, mkdirSync, symlinkSync } from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { filesOf, safeName, saveFiles } from '../../src/cli/artifacts.js';
import { collect } from '../support/nodes.js';
import { SEEDED } from '../support/properties.js';
import { Workspace } from './harness.js';

const here = new Workspace();
const raw = (text: string, more = {}) => ({ raw: btoa(text), ...more });

test.for([
  ['../../.ssh/authorized_keys', 'authorized_keys'],
  ['C:\\Users\\me\\März 2026.pdf', 'März_2026.pdf'],
  ['.bashrc', 'bashrc'],
  ['--force', 'force'],
  ['..', 'artifact'],
  ['NUL.txt', '_NUL.txt'],
  ['a\x1b[2J\u202Egpj.exe', 'a_2J_gpj.exe'],
])('%j is saved as %s', ([name, saved]) => {
  expect(safeName({ name, mediaType: undefined }).join('')).toBe(saved);
});

test('any name becomes one short, visible name', () => {
  const piece = fc.oneof(
    fc.constantFrom('..', '/', '\\', '-', '.', '\0', '𝒜'.repeat(90)),
    fc.string({ unit: 'binary' }),
  );
  fc.assert(
    fc.property(fc.array(piece), (pieces) => {
      const name = safeName({ name: pieces.join(''), mediaType: 'text/csv' }).join('');
      expect(name).toMatch(/^(?![.-])[^/\\\s\p{C}]+$/u);
      expect(Buffer.byteLength(name)).toBeLessThan(240);
    }),
    SEEDED,
  );
});

test('joins the pieces of a file, keeps two files apart, and replaces nothing', async () => {
  mkdirSync(here.path('out'));
  here.write('out/a.bin', 'mine');
  symlinkSync(here.path('outside'), here.path('out/a-2.bin'));
  const png = { mediaType: 'image/png' };
  const parts = [
    raw('12', { filename: 'a.bin' }),
    raw('3'),
    raw('x', png),
    raw('y', png),
    { text: 'To' },
    { text: 'tal' },
    { url: 'https://x.example' },
  ];
  const paths = await collect(saveFiles(here.path('out'), filesOf({ name: 'sums', parts }, false)));
  expect(paths).toEqual(
    ['a-3.bin', 'sums.png', 'sums-2.png', 'sums.txt'].map((name) => here.path(`out/${name}`)),
  );
  expect(['a.bin', 'a-3.bin', 'sums.txt'].map((name) => here.read(`out/${name}`))).toEqual([
    'mine',
    '123',
    'Total',
  ]);
  expect(existsSync(here.path('outside'))).toBe(false);
  expect(filesOf({ name: '', parts: [raw('x', png), raw('y', png)] }, true)).toHaveLength(1);
});
