/** What is stored or signed must come out as it did in release 1, whose real build is the judge. */
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { matches, termsFor, termsOf } from '../../src/core/agent/filter.js';
import { parseJson } from '../../src/core/encoding/json.js';
import { pythonSpellings } from '../../src/core/encoding/python-json.js';
import { intersect, uncovered } from '../../src/core/names/capabilities.js';
import { SEEDED } from '../support/properties.js';
import { needsRelease, release1 } from '../support/releases.js';

const before = {};
needsRelease(release1, async () => {
  for (const name of ['agent/filter', 'capabilities', 'json', 'python-json'])
    Object.assign(before, await release1.import(`./dist/core/${name}.js`));
});

const MANY = { ...SEEDED, numRuns: 2000 };
const madeOf = (units: string[], maxLength: number) =>
  fc.string({ unit: fc.constantFrom(...units), maxLength });

it('finds an agent by every word that found it in release 1', () => {
  // Letters whose case or normal form depends on their neighbours, and enough words to pass the cap.
  const text = fc.oneof(
    madeOf([...'aΣσİ ﬁ.\u0301\u00a8\ufdfa😀𝐀', ' \u1100\u1161 ', ' 查询发票 ', 'x'.repeat(63)], 12),
    fc.nat(300).map((count) => Array.from({ length: count }, (_, at) => `w${at * (count % 3)}`).join(' ')),
  );
  const list = fc.array(text, { maxLength: 3 });
  const metadata = fc.dictionary(fc.constantFrom('description', 'a', 'z'), fc.oneof(text, fc.nat()));
  fc.assert(
    fc.property(fc.record({ tags: list, tools: list, models: list, metadata }), (fields) => {
      const view = { agent_id: 'bot', owner: 'team', capabilities: ['a:b'], status: 'active', ...fields };
      const agent = { ...view, owner: { id: 'team' } };
      const words = before.termsOf(agent).flatMap((term) => /^word=(.*)/.exec(term)?.[1] ?? []);
      expect(words).toContain('bot');
      const terms = new Set(termsOf(agent as never));
      const q = words.join(' ');
      expect(termsFor({ q }).filter(([term]) => !terms.has(term))).toEqual([]);
      expect([matches(view as never, { q }), matches(view as never, { q: 'team f' })]).toEqual([true, false]);
    }),
    SEEDED,
  );
});

it('intersects capabilities as release 1 did, in the same order', () => {
  const name = fc.tuple(madeOf([...'ab:#'], 4), fc.constantFrom('', '*')).map((parts) => parts.join(''));
  const list = fc.array(
    name.filter((text) => text !== '*'),
    { maxLength: 24, size: 'max' },
  );
  fc.assert(
    fc.property(list, list, (held, allowed) => {
      expect(intersect(held, allowed)).toEqual(before.intersect(held, allowed));
      expect(intersect(held, [...allowed, '*'])).toEqual(before.intersect(held, [...allowed, '*']));
      expect(uncovered(held, allowed)).toEqual(before.uncovered(held, allowed));
    }),
    MANY,
  );
});

it('refuses the JSON that release 1 did, for the same reason', () => {
  const units = ['a', '\\u0061', '\\\\', '\\"', ':', '[', '}', '1e999', '\\ud83d', '\\ude00', '__proto__'];
  const string = madeOf(units, 2).map((text) => `"${text}"`);
  const numbers =
    '0 -1.5 1E+2 1e999 -1e-999 999999999999999 9007199254740993 -9007199254740993 9007199254740992';
  const { value } = fc.letrec<{ value: string }>((tie) => ({
    value: fc.oneof(
      { maxDepth: 5 },
      fc.constantFrom('true', 'false', 'null', ...numbers.split(' '), '9'.repeat(310)),
      string,
      fc.array(tie('value'), { maxLength: 3 }).map((items) => `[${items.join(' ,')}]`),
      fc
        .array(fc.tuple(string, fc.constantFrom(':', ' \n: '), tie('value')), { maxLength: 3 })
        .map((members) => `{${members.map((member) => member.join('')).join(',')}}`),
    ),
  }));
  const outcome = (parse, text: string) => {
    try {
      return { value: parse(text, 3) };
    } catch ({ code, message }) {
      return { code, message };
    }
  };
  fc.assert(
    fc.property(value, (text) => {
      expect(outcome(parseJson, text)).toEqual(outcome(before.parseJson, text));
    }),
    MANY,
  );
});

it("gives release 1's Python spellings, in the same order", () => {
  const number = fc.oneof(fc.integer(), fc.constantFrom(-0, 0.5, 1e-7, 1e16, 1e20, 1e21, -1e21));
  const payload = fc.array(
    fc.oneof(number, fc.constant('~\x7f\x80'), fc.jsonValue({ stringUnit: 'binary' })),
  );
  fc.assert(
    fc.property(
      fc.record({ timestamp: number, payload, inner: fc.record({ timestamp: number }) }),
      (message) => {
        expect([...pythonSpellings(message)]).toEqual([...before.pythonSpellings(message)]);
      },
    ),
    SEEDED,
  );
});
