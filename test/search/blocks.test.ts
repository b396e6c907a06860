import fc from 'fast-check';
import { expect, it } from 'vitest';
import { Block } from '../../src/search/index/block.js';
import { blockOf, halves, indexed, merge } from '../../src/search/index/build.js';
import { signScorer, signsOf } from '../../src/search/vector.js';
import { SEEDED } from '../support/properties.js';

const term = fc.string({
  unit: fc.constantFrom(...'ab =\\"é😀', '\ud800', '\uffff'),
  minLength: 1,
  maxLength: 3,
});
const agent = fc.record({
  terms: fc.dictionary(term, fc.constantFrom(1, 1, 2, 127, 128, 4095), { minKeys: 1 }),
  signs: fc.option(fc.uint8Array({ minLength: 2, maxLength: 2 }), { nil: undefined }),
});
// Enough agents that a step between two takes more than one byte.
const agents = fc.dictionary(
  fc.nat(400).map((number) => `bot-${number}`),
  agent,
  { maxKeys: 200, size: 'max' },
);

const build = (all) =>
  blockOf(
    Object.entries(all).map(([id, { terms, signs }]) => indexed(id, new Map(Object.entries(terms)), signs)),
  );

function contentsOf(stored: Block) {
  const block = Block.parse(JSON.stringify(stored));
  const all = Array.from({ length: block.size }, (_, at) => {
    const signs = block.width ? [...block.signs.subarray(2 * at, 2 * at + 2)] : [0, 0];
    return { id: block.ids.at(at), terms: {}, signs };
  });
  for (let place = 0; place < block.terms.length; place++) {
    const term = block.terms.at(place);
    block.each(block.terms.placeOf(term), (at, count) => (all[at].terms[term] = count));
  }
  return all;
}

it('a block holds what it was given, through the store, a merge and a split', () => {
  fc.assert(
    fc.property(agents, agents, (older, newer) => {
      const expected = Object.entries({ ...older, ...newer })
        .map(([id, { terms, signs = [0, 0] }]) => ({ id, terms: { ...terms }, signs: [...signs] }))
        .sort((a, b) => (a.id < b.id ? -1 : 1));
      const merged = merge(build(older), build(newer));
      expect(contentsOf(merged)).toEqual(expected);
      expect(halves(merged).flatMap(contentsOf)).toEqual(expected);
    }),
    { ...SEEDED, numRuns: 40 },
  );
});

it("the table of signs sums the query over an agent's positive dimensions", () => {
  const pairs = fc.array(fc.tuple(fc.integer({ min: -127, max: 127 }), fc.integer({ min: -127, max: 127 })), {
    maxLength: 40,
    size: 'max',
  });
  fc.assert(
    fc.property(pairs, (values) => {
      const [query, vector] = [0, 1].map((side) => Int8Array.from(values, (pair) => pair[side]));
      const sum = values.reduce((total, [wanted, held]) => total + (held > 0 ? wanted : 0), 0);
      expect(signScorer(query)(signsOf(vector), 0)).toBe(sum);
    }),
    SEEDED,
  );
});
