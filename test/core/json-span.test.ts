import fc from 'fast-check';
import { expect, it } from 'vitest';
import { JsonSpan } from '../../src/core/encoding/json-span.js';
import { SEEDED } from '../support/properties.js';

const written = fc
  .tuple(
    fc.jsonValue({ stringUnit: fc.constantFrom(...'a"\\,:{}[] \u2028é') }),
    fc.constantFrom('', ' ', '\t'),
  )
  .map(([value, indent]) => JSON.stringify(value, null, indent));

function expectAgreement(span: JsonSpan) {
  expect(JSON.parse(span.source)).toEqual(span.value);
  for (const child of [...span.items, ...span.keys.map((key) => span.get(key))]) expectAgreement(child);
}

it('finds the text of every member and item', () => {
  fc.assert(
    fc.property(written, (text) => expectAgreement(JsonSpan.parse(` ${text}\n`))),
    SEEDED,
  );
});

it('changes only what it is told to', () => {
  fc.assert(
    fc.property(fc.array(written, { minLength: 1 }), fc.nat(), (values, pick) => {
      const at = pick % values.length;
      const objectOf = (texts) => `{${texts.flatMap((text, n) => (text ? ` "k${n}" :\n${text} ` : []))}}`;
      const listOf = (texts) => `[${texts.flatMap((text) => (text ? `\t${text} ` : []))}]`;
      for (const change of ['7', undefined]) {
        const changed = values.with(at, change);
        expect(JsonSpan.parse(objectOf(values)).with({ [`k${at}`]: change, other: '1' })).toBe(
          objectOf(changed),
        );
        expect(JsonSpan.parse(listOf(values)).withItems(changed)).toBe(listOf(changed));
      }
    }),
    SEEDED,
  );
});

it('keeps what parsing would lose, and edits every copy of a repeated key', () => {
  const span = JsonSpan.parse('{"n":725653563933458433,"s":"\\ud83d","\\u0061":1,"a":2}');
  expect([span.keys, span.get('a').source]).toEqual([['n', 's', 'a', 'a'], '2']);
  expect(span.with({ a: '0' })).toBe('{"n":725653563933458433,"s":"\\ud83d","\\u0061":0,"a":0}');
});

it.each([
  ['{"a":[{"b":1,"b":2}]}', 'appears twice'],
  ['{"a":[{"task":1,"taſK":2}]}', 'only by case'],
  ['725653563933458433', 'too large'],
  ['"\\ud83d"', 'surrogate'],
])('says why %s has two readings', (text, cause) => {
  expect(JsonSpan.parse(text).whyAmbiguous()).toContain(cause);
});
