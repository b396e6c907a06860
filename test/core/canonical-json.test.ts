import canonicalize from 'canonicalize';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { canonicalJson } from '../../src/core/encoding/json.js';
import { SEEDED } from '../support/properties.js';

it('writes the canonical JSON that the library does', () => {
  const key = fc.oneof(
    fc.constantFrom('9', '10', '-1', '', 'a', 'B', '__proto__', 'toJSON'),
    fc.string({ unit: 'binary' }),
  );
  const values = [fc.jsonValue(), fc.constantFrom(undefined, -0, 1e21, new Date(0))];
  fc.assert(
    fc.property(fc.object({ key, values, maxDepth: 3, maxKeys: 3 }), (value) => {
      expect(canonicalJson(value)).toBe(canonicalize(value));
    }),
    { ...SEEDED, numRuns: 2000 },
  );
  expect(() => canonicalJson({ a: [Number.NaN] })).toThrow('NaN');
});
