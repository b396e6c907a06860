import fc from 'fast-check';
import { expect, test } from 'vitest';
import { JsonSpan } from '../../src/core/encoding/json-span.js';
import { replaceIds, Seal } from '../../src/guard/seal.js';
import { SEEDED } from '../support/properties.js';

const KINDS = ['mcp-session', 'mcp-task', 'a2a-task', 'a2a-context'] as const;
const kinds = fc.constantFrom(...KINDS);
const anyUnit = fc.nat(0xffff).map((code) => String.fromCharCode(code));
const ids = fc.oneof(fc.uuid(), fc.string(), fc.string({ unit: anyUnit }));
const sealOf = (key = 1, caller = 'bot@acme.example') => new Seal(Buffer.alloc(32, key), caller);

test('a sealed ID opens at any guard of its service, and only for its caller and kind', () => {
  const property = fc.property(kinds, ids, (kind, id) => {
    const sealed = sealOf().seal(kind, id);
    expect(sealed).toBe(sealOf().seal(kind, id));
    expect(sealed.slice(0, sealed.length - id.length)).toMatch(/^[\w-]{26}$/);
    expect(KINDS.map((as) => sealOf().unseal(as, sealed))).toEqual(
      KINDS.map((as) => (as === kind ? id : undefined)),
    );
    for (const other of [sealOf(2), sealOf(1, 'bot@globex.example')])
      expect(other.unseal(kind, sealed)).toBeUndefined();
    expect(sealOf().unseal(kind, id)).toBeUndefined();
  });
  fc.assert(property, SEEDED);
});

test('no character of a sealed ID can be changed, added or dropped', () => {
  const units = fc.oneof(anyUnit, fc.string({ maxLength: 1 }));
  const property = fc.property(kinds, ids, fc.nat(), fc.nat(1), units, (kind, id, place, dropped, added) => {
    const sealed = sealOf().seal(kind, id);
    const at = place % (sealed.length + 1);
    const altered = sealed.slice(0, at) + added + sealed.slice(at + dropped);
    expect(sealOf().unseal(kind, altered)).toBe(altered === sealed ? id : undefined);
  });
  fc.assert(property, { ...SEEDED, numRuns: 1000 });
});

test('a name that a caller chooses is its own, and never passes for a sealed ID', () => {
  const property = fc.property(kinds, ids, (kind, name) => {
    const [own, other] = [sealOf(), sealOf(1, 'bot@globex.example')];
    const inside = own.qualify(kind, name);
    expect([own.unqualify(kind, inside), other.unqualify(kind, inside)]).toEqual([name, undefined]);
    expect(own.unseal(kind, inside.replace('n', 's'))).toBeUndefined();
  });
  fc.assert(property, SEEDED);
});

test('two halves of a surrogate pair, which are alike in UTF-8, have different seals', () => {
  expect(
    sealOf().unseal('mcp-task', sealOf().seal('mcp-task', '\ud800').replace('\ud800', '\ud801')),
  ).toBeUndefined();
});

test('IDs are replaced where they are expected, and all else stays as it was written', () => {
  const text = (id: string) =>
    `{ "n": 12345678901234567890, "id" : "${id}", "list": [ {"id":"${id}"}, {"id":1}, null ], "other": {"id":"\\u0061"} }`;
  const id = (old: string) => old.toUpperCase();
  expect(replaceIds(JsonSpan.parse(text('a')), { id, list: { id }, absent: id })).toBe(text('A'));
});
