import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { tempFolder } from '../support/nodes.js';
import { moduleStateIn, sourcesIn } from './module-state.js';

it('keeps no mutable state at module level in core', () => {
  expect(moduleStateIn(sourcesIn('src/core'))).toEqual([]);
});

const STATEFUL = {
  'count is not const': 'let count = 0;',
  'map is not read-only': 'const map = new Map<string, number>();',
  'set is not read-only': "const set = new Set(['a']);",
  'weak is not read-only': 'const weak: Readonly<WeakMap<object, number>> = new WeakMap();',
  'list is not read-only': 'const list: string[] = [];',
  'last is not read-only': "const last = { key: '' };",
  'byName is not read-only': 'const byName: Record<string, number> = {};',
  'scratch is not read-only': 'const scratch = new Uint8Array(65);',
  'cache is not read-only': 'class Cache { set(): void {} } const cache = new Cache();',
  'made is not read-only': 'const make = () => new Map<string, number>(); const made = make();',
  'new WeakSet is not read-only': 'const holder = { seen: new WeakSet() } as const;',
  'next is a closure': 'const next = (() => { let at = 0; return () => at++; })();',
  'shared is a static field': 'class Pool { static shared = 0; }',
  'TABLE is written to':
    'const TABLE: ReadonlySet<string> = new Set(); function note() { (TABLE as Set<string>).add("a"); }',
  'NESTED is written to':
    'const NESTED: Readonly<{ a: number[] }> = { a: [] }; function put() { NESTED.a[0] = 1; }',
};

const CONSTANT = `
  const NAMES = ['a', 'b'] as const;
  const SIZES = { a: 1 } as const;
  const KINDS: ReadonlyMap<string, number> = new Map([['a', 1]]);
  const RANKS: Readonly<Record<string, number>> = { a: 1 };
  const WORD = /a/;
  function local() { let seen = new Set<string>(); seen.add('a'); }
  class Owner { readonly cache = new Map<string, number>(); }`;

it('would notice each kind of state, and lets constants be', () => {
  const file = join(tempFolder(), 'sample.mts');
  writeFileSync(file, [...Object.values(STATEFUL), CONSTANT].join('\n'));
  expect(moduleStateIn([file]).map((fault) => fault.split(': ')[1])).toEqual(Object.keys(STATEFUL));
});
