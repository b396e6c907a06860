import fc from 'fast-check';
import { expect, test } from 'vitest';
import { JsonSpan } from '../../../src/core/encoding/json-span.js';
import { withoutRoots } from '../../../src/guard/command/roots.js';
import { SEEDED } from '../../support/properties.js';

const strip = (text: string) => withoutRoots(JsonSpan.parse(text));

test('a message that offers no roots keeps every byte, whatever its arguments hold', () => {
  fc.assert(
    fc.property(fc.json(), fc.json(), (roots, sampling) => {
      const text = `{"id":1, "params":{ "arguments":{"roots":${roots}} , "capabilities" : {"sampling":${sampling} }}}`;
      expect(strip(text)).toBe(text);
    }),
    SEEDED,
  );
});

test('no spelling or repetition of a key lets roots through', () => {
  const object = (keys: string[], value: fc.Arbitrary<string>) =>
    fc
      .array(fc.tuple(fc.constantFrom(...keys), value), { maxLength: 3 })
      .map((members) => `{${members.map(([key, json]) => `"${key}":${json}`)}}`);
  const roots = fc.oneof(
    object(['roots', 'ROOTS', 'r\\u006fots'], fc.constant('["SECRET"]')),
    fc.constant('1'),
  );
  const params = fc.oneof(
    object(['capabilities', 'Capabilities'], roots),
    object(['inputResponses', 'input_responses'], object(['a', 'b', '__proto__'], roots)),
    object(['_meta'], object(['io.modelcontextprotocol/clientCapabilities'], roots)),
  );
  fc.assert(
    fc.property(params, (given) => {
      const sent = strip(`{"id":1,"params":${given}}`);
      expect(sent).not.toContain('SECRET');
      expect(JSON.parse(sent).id).toBe(1);
    }),
    SEEDED,
  );
});
