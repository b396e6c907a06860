import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { positionOf } from '../../src/core/api/paging.js';
import { readJws } from '../../src/core/crypto/jws.js';
import { parsePrivateKey } from '../../src/core/crypto/private-key.js';
import { parsePublicKey } from '../../src/core/crypto/public-key.js';
import { canonicalJson, parseJson } from '../../src/core/encoding/json.js';
import { readLines } from '../../src/core/encoding/lines.js';
import { RegistryError } from '../../src/core/errors.js';
import { parseNote } from '../../src/core/log/checkpoint.js';
import { covers, intersect, parseCapability } from '../../src/core/names/capabilities.js';
import { matchesOrg, parseAgentName, parseNodeUrl, parseOrg } from '../../src/core/names/names.js';
import { formatTime, parseDuration, parseTime } from '../../src/core/time/format.js';
import { parseTypedTime } from '../../src/core/time/typed.js';
import { collect } from '../support/nodes.js';
import { SEEDED } from '../support/properties.js';

it.each(
  Object.entries({
    parseJson,
    parseOrg,
    parseNodeUrl,
    parseCapability,
    parseTime,
    parseDuration,
    parseTypedTime: (text) => parseTypedTime(text, 1e12),
    parsePublicKey,
    parsePrivateKey,
    parseNote,
    positionOf,
    readJws: (text) => readJws('any', text),
    parseAgentName: (text) => parseAgentName(text, 'acme.example'),
  }),
)('%s fails only with a coded error', (_name, parse) => {
  const text = fc.oneof(
    fc.string({ unit: 'binary' }),
    fc.json(),
    fc.base64String(),
    fc.webUrl(),
    fc.stringMatching(/^[a.:*@1\n-]{0,12}$/),
  );
  const failureOf = (input) => {
    try {
      parse(input);
    } catch (error) {
      return error instanceof RegistryError ? undefined : error;
    }
  };
  fc.assert(
    fc.property(text, (input) => void expect(failureOf(input)).toBeUndefined()),
    SEEDED,
  );
});

describe('JSON', () => {
  it.each([
    ['{"a":1,"a":2}', /twice/],
    ['{"a":1,"\\u0061" :2}', /twice/],
    ['[{"x":{"a":1},"y":[{"a":1,"a":1}]}]', /twice/],
    ['{"__proto__":{}}', /__proto__/],
    ['"\\ud800"', /surrogate/],
    ['1e999', /too large/],
    ['9007199254740993', /too large/],
    ['['.repeat(33) + ']'.repeat(33), /nests/],
    [Uint8Array.of(0x22, 0xff, 0x22), /UTF-8/],
  ])('refuses %s', (text, cause) => {
    expect(() => parseJson(text)).toThrow(cause);
  });

  it('does not mistake text or siblings for duplicates', () => {
    const text = '[{"a":"\\"a\\":{[","b":{"a":1}},{"a":"a","c":100000000000000000000}]';
    expect(parseJson(text)).toEqual(JSON.parse(text));
  });

  it('never repeats broken text, which may hold a secret', () => {
    expect(() => parseJson('{"d": hunter2}')).toThrow(
      /^The text is not valid JSON( \(at character \d+\))?\.$/,
    );
  });

  it('reads back whatever it writes', () => {
    const values = fc
      .jsonValue({ maxDepth: 6 })
      .filter((value) => !JSON.stringify(value).includes('__proto__'));
    fc.assert(
      fc.property(
        values,
        (value) => void expect(canonicalJson(parseJson(canonicalJson(value)))).toBe(canonicalJson(value)),
      ),
      SEEDED,
    );
  });
});

describe('names', () => {
  it('fold to lower case, in ASCII only', () => {
    expect(parseAgentName('Bot@Globex.Example', 'acme.example')).toEqual({
      id: 'bot',
      org: 'globex.example',
    });
    expect(() => parseAgentName('\u212Aey', 'acme.example')).toThrow(/not an agent ID/);
  });

  it.each(['', '-a', 'a b', 'a\n', 'a@', '@b', 'a@b@c', 'a@b..c', 'Register', 'a'.repeat(129)])(
    'refuse %j',
    (text) => {
      expect(() => parseAgentName(text, 'acme.example')).toThrow(RegistryError);
    },
  );

  it('match a pattern only at a dot', () => {
    const orgs = ['a.hub.example', 'hub.example', 'evilhub.example', 'a.hub.example.net'];
    expect(orgs.filter((org) => matchesOrg('*.hub.example', org))).toEqual(['a.hub.example']);
  });
});

describe('time', () => {
  it.each([
    '2026-05-26T12:00:00Z',
    '2026-05-26t14:00:00+02:00',
    '2026-05-26 12:00:00.000z',
    1779796800,
    '1779796800',
    1779796800000,
  ])('reads %j', (value) => {
    expect(formatTime(parseTime(value))).toBe('2026-05-26T12:00:00.000Z');
  });

  it.each(['2026-05-26T12:00:00', '2026-02-30T12:00:00Z', '26/05/2026', -1, 1e18, ''])(
    'refuses %j',
    (value) => {
      expect(() => parseTime(value)).toThrow(/not a time/);
    },
  );

  it('reads durations, and never guesses a unit', () => {
    expect(['500ms', '30s', '5m', '1.5h'].map(parseDuration)).toEqual([500, 30_000, 300_000, 5_400_000]);
    expect(['2 days', '1 Week', '1h30m', '1 hour and 30 minutes', '2\u00a0d'].map(parseDuration)).toEqual(
      [48, 168, 1.5, 1.5, 48].map((hours) => hours * 3_600_000),
    );
    for (const text of ['30', '', '1M', '1 month', '2 days ago', '1h 30', '1,5 h', '-1h'])
      expect(() => parseDuration(text), text).toThrow(/not a duration/);
  });
});

describe('capabilities', () => {
  it.each(['', 'a:', ':a', 'a::b', '*:a', 'a:**', 'a b', 'dеploy'])('refuse %j', (text) => {
    expect(() => parseCapability(text)).toThrow(/not a capability/);
  });

  it('cover by prefix only with a star', () => {
    const wanted = ['deploy', 'deploy:a', 'deploy:a:*', 'deploy:*', 'deployer:a', 'Deploy:a', '*'];
    expect(wanted.filter((one) => covers('deploy:*', one))).toEqual(['deploy:a', 'deploy:a:*', 'deploy:*']);
    expect(wanted.filter((one) => covers('deploy', one))).toEqual(['deploy']);
  });

  it('intersect to exactly what both lists allow', () => {
    const concrete = fc.stringMatching(/^[ab]{1,2}(:[ab]){0,2}$/);
    const list = fc.array(fc.oneof(concrete, fc.stringMatching(/^([ab]{1,2}:){0,2}a?\*$/)), { maxLength: 4 });
    const allows = (grants, one) => grants.some((grant) => covers(grant, one));
    const law = (a, b, one) =>
      void expect(allows(intersect(a, b), one)).toBe(allows(a, one) && allows(b, one));
    fc.assert(fc.property(list, list, concrete, law), { ...SEEDED, numRuns: 1000 });
  });
});

it('splits lines the same way however they are encoded and chunked', async () => {
  const lines = fc.array(fc.stringMatching(/^\{[aé𝄞]{0,5}$/u), { minLength: 1, maxLength: 5 });
  const encodings = fc.constantFrom(['', 'utf8'], ['\uFEFF', 'utf8'], ['\uFEFF', 'utf16le'], ['', 'utf16le']);
  const law = async (expected, [mark, encoding], end, size) => {
    const bytes = Buffer.from(mark + expected.join(end) + end, encoding);
    const chunks = Array.from({ length: Math.ceil(bytes.length / size) }, (_, at) =>
      bytes.subarray(at * size, (at + 1) * size),
    );
    expect(await collect(readLines(chunks, 100))).toEqual(expected);
  };
  await fc.assert(
    fc.asyncProperty(lines, encodings, fc.constantFrom('\n', '\r\n'), fc.integer({ min: 1, max: 9 }), law),
    SEEDED,
  );
});

describe('a time as a person types it', () => {
  const now = Date.parse('2026-05-26T12:00:00Z');

  it.each([
    ['12h', '2026-05-26T00:00:00.000Z'],
    ['-12h', '2026-05-26T00:00:00.000Z'],
    [' 2 Days\u00a0ago ', '2026-05-24T12:00:00.000Z'],
    ['1h30m', '2026-05-26T10:30:00.000Z'],
    ['1 week, 1.5 hours', '2026-05-19T10:30:00.000Z'],
    ['90 min', '2026-05-26T10:30:00.000Z'],
    ['100000d', '1970-01-01T00:00:00.000Z'],
    ['now', '2026-05-26T12:00:00.000Z'],
    ['today', '2026-05-26T00:00:00.000Z'],
    ['Yesterday', '2026-05-25T00:00:00.000Z'],
    ['2026-05-01', '2026-05-01T00:00:00.000Z'],
    ['2026-05-01 14:30', '2026-05-01T14:30:00.000Z'],
    ['2026-05-01 14:30:05 UTC', '2026-05-01T14:30:05.000Z'],
    ['2026-05-01T14:30+02:00', '2026-05-01T12:30:00.000Z'],
    ['2026-05-01 14:30:05 -0700', '2026-05-01T21:30:05.000Z'],
    ['2026-05-01t14:30:05.250z', '2026-05-01T14:30:05.250Z'],
    ['1779796800', '2026-05-26T12:00:00.000Z'],
  ])('reads %j', (text, time) => expect(formatTime(parseTypedTime(text, now))).toBe(time));

  it.each(['', '12', '2026', '20260501', '2026-02-30', '05/01/2026', '3 months', '1M', '2h and so', 'ago'])(
    'refuses %j, and says what to type',
    (text) => expect(() => parseTypedTime(text, now)).toThrow(/is not a time.*12h/),
  );
});
