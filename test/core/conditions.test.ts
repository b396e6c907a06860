import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { Conditions, plainPathOf } from '../../src/core/access/conditions.js';
import { SEEDED } from '../support/properties.js';

const conditions = new Conditions();
const CALL = {
  agent: { id: 'bot@globex.example', org: 'globex.example', owner: 'ci' },
  now: Date.parse('2026-05-26T12:00:00Z'),
  action: 'files:read',
  resource: 'apps/web',
  method: 'GET',
  path: '/r%65ports/7?full=1',
  arguments: { path: '/tmp/a', count: 5, files: ['a.txt', 'b.txt'] },
};
const whyNot = (source: string, changes = {}) => conditions.of({ ...CALL, ...changes })(source);

describe('a condition', () => {
  it.each([
    "agent.id == 'bot@globex.example' && agent.org.endsWith('.example') && agent.owner == 'ci'",
    "action == 'files:read' && resource.startsWith('apps/') && method in ['GET', 'HEAD']",
    "path == '/reports/7' && path.matches('^/reports/[0-9]+$')",
    "now < timestamp('2027-01-01T00:00:00Z') && now.getHours('Europe/Berlin') == 14",
    'arguments.count == 5 && arguments.count < 6 && !has(arguments.force)',
    "arguments.files.all(file, file.endsWith('.txt')) && arguments['path'].startsWith('/tmp/')",
    "duration('90m') > duration('1h') && now - duration('24h') < now",
    "path.contains('port') && path.indexOf('r') == 1 && path.indexOf('r', 2) == 5",
    String.raw`resource.matches(r'(?i)^APPS/\pL{1,63}$') && !path.matches(r'^(\d{1,3}\.){3}\d{1,3}$')`,
  ])('holds: %s', (source) => {
    expect(whyNot(source)).toBeNull();
  });

  it('refuses when it is false, gives no boolean, or reads what the door does not know', () => {
    expect(whyNot("method == 'POST'")).toBe('it is false');
    expect(whyNot('arguments.path')).toBe('it is false');
    expect(whyNot('arguments.missing != 1')).toMatch(/cannot be evaluated.*missing/);
    for (const name of ['action', 'resource', 'method', 'path'])
      expect(whyNot(`${name} != 'x'`, { [name]: undefined })).toMatch(/cannot be evaluated|names none/);
    expect(whyNot('!has(arguments.force)', { arguments: undefined })).toMatch(/cannot be evaluated/);
  });

  it('is not met by a spelling that a service could read otherwise', () => {
    for (const path of [
      '/public/../admin',
      '/public/%2e%2e/admin',
      '//admin',
      '/admin;x',
      '/a%2fb',
      '/a\\b',
      '/%zz',
      'http://x/admin',
    ])
      expect([plainPathOf(path), whyNot("path != '/admin'", { path })], path).toEqual([
        undefined,
        expect.any(String),
      ]);
    for (const resource of ['apps/../db', 'apps/*'])
      expect(whyNot("resource.startsWith('apps/')", { resource })).not.toBeNull();
  });

  it.each([
    ['method ==', /not a valid CEL/],
    ['caller == 1', /caller/],
    ["agent.name == 'x'", /name/],
    ["'text'", /true or false/],
    ['path.matches(resource)', /written out/],
    ["path.matches('(')", /not a valid CEL/],
    ["path.matches('(a{30}){30}')", /too large/],
    ["cel.bind(a, path + path, a + a) == ''", /bind is not available/],
    ["path.split('').join(path) == ''", /not available/],
    [`${'[1,2,3,4,5,6,7,8,9].all(x, '.repeat(6)}true${')'.repeat(6)}`, /too much work/],
    [`path.matches('${'a{1000}'.repeat(30)}')`, /too much work/],
    [`path.matches('(${'a'.repeat(200)}){1000}')`, /too much work/],
    [`path.matches('(?i)${'[B-\u{1e943}]'.repeat(30)}')`, /too much work/],
    [`path.matches(r'[${'\\pL'.repeat(70)}]')`, /too much work/],
    ["path.matches(r'^\\pL{400}$')", /too much work/],
    ["matches(path, '(a+)+$')", /not a valid CEL/],
    ['path.contains(1)', /string\.contains/],
    [`'${'a'.repeat(1024)}' == ''`, /longer than/],
  ])('is refused when written: %s', (source, cause) => {
    expect(() => conditions.require(source)).toThrow(cause);
  });

  it('is refused before it runs if the call makes it too much work', () => {
    const files = Array.from({ length: 300 }, (_, at) => `${at}`);
    expect(whyNot('arguments.files.all(a, a != "")', { arguments: { files } })).toBeNull();
    expect(
      whyNot('arguments.files.all(a, arguments.files.all(b, a != ""))', { arguments: { files } }),
    ).toMatch(/too much work/);
    const large = { arguments: { path: '/tmp/a', content: 'a'.repeat(4_000_000) } };
    expect(whyNot("arguments.path == '/tmp/a'", large)).toBeNull();
    expect(whyNot("arguments.content.matches('b') || true", large)).toMatch(/too much work/);
  });

  it('cannot make one call of a function take long', () => {
    const digits = { resource: '1'.repeat(200) };
    expect(whyNot("duration(resource) > duration('1s')", digits)).toMatch(/duration is too long/);
    const [text, half] = ['a'.repeat(100_000), 'a'.repeat(1000)];
    const long = { arguments: { text, part: `${half}b${half}` } };
    for (const search of [
      'contains(arguments.part)',
      'indexOf(arguments.part) > 0',
      'indexOf(arguments.part, 1) > 0',
    ])
      expect(whyNot(`arguments.text.${search}`, long)).toMatch(/too much work/);
    expect(whyNot("!arguments.text.contains('rm -rf')", long)).toBeNull();
  });

  it("is refused when written if it and a token's others could never fit in one call", () => {
    const costly = (count: number) =>
      Array.from({ length: count }, (_, at) => `!path.matches('${at}a{400}')`);
    expect(() => conditions.requireAll(costly(5))).not.toThrow();
    expect(() => conditions.requireAll(costly(50))).toThrow(/too much work together/);
  });

  it('does not backtrack', () => {
    expect(whyNot("resource.matches('^(a+)+$')", { resource: `${'a'.repeat(200)}!` })).toBe('it is false');
  });

  it("shares one budget with the call's other conditions", () => {
    const one = conditions.of(CALL);
    const verdicts = Array.from({ length: 200 }, () => one('true'));
    expect([verdicts[0], verdicts.at(-1)]).toEqual([null, 'it takes too much work']);
  });

  it('of any text either is refused as bad input or gives a verdict', () => {
    const pieces = [
      'agent.id',
      'path',
      'arguments',
      '.files',
      '.all(x, ',
      ')',
      '(',
      '==',
      '&&',
      '+',
      '1',
      "'a'",
      'true',
      '[',
      ']',
      '!',
      'x',
      '?',
      ':',
    ];
    const texts = fc.oneof(
      fc.string(),
      fc.array(fc.constantFrom(...pieces), { maxLength: 8 }).map((parts) => parts.join(' ')),
    );
    fc.assert(
      fc.property(texts, (source) => {
        try {
          conditions.require(source);
        } catch (error) {
          expect([error.code, whyNot(source)]).toEqual(['invalid_request', expect.any(String)]);
          return;
        }
        expect(whyNot(source)).toSatisfy((verdict) => verdict === null || typeof verdict === 'string');
      }),
      SEEDED,
    );
  });
});
