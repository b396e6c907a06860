import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { stringify } from 'yaml';
import { parseEntryFile } from '../../src/cli/entries/file.js';
import { fingerprintOf, PrivateKey, RegistryError } from '../../src/client/index.js';

const SEEDED = { seed: 7420, numRuns: 200 };
const parse = (text: string): ReturnType<typeof parseEntryFile> => parseEntryFile(Buffer.from(text));

const label = fc.oneof(
  fc.stringMatching(/^[a-zé][\w é:#'"-]{0,8}\w$/),
  fc.constantFrom('1.10', 'no', 'null', '007'),
);
const labels = fc.uniqueArray(label, { maxLength: 3 });
const entry = fc.record({
  agent_id: fc.stringMatching(/^[a-z0-9][a-z0-9._-]{0,4}$/),
  owner: fc.record({ type: fc.constantFrom('user', 'team', 'service'), id: label }),
  capabilities: fc.uniqueArray(fc.stringMatching(/^[a-z]{1,5}:([a-z]{1,5}|\*)$/), { maxLength: 3 }),
  tools: labels,
  models: labels,
  tags: labels,
  metadata: fc.dictionary(label, fc.oneof(label, fc.integer(), fc.boolean(), fc.constant(null), labels)),
  visibility: fc.constantFrom('private', 'partners', 'public'),
});
const entries = fc.uniqueArray(entry, { minLength: 1, maxLength: 3, selector: ({ agent_id }) => agent_id });

const layout = fc.constantFrom<(items: object[]) => string>(
  (items) => stringify(items),
  (items) => stringify({ agents: items }),
  (items) => items.map((item) => `---\n${stringify(item)}`).join(''),
  (items) => JSON.stringify(items),
  (items) => JSON.stringify({ agents: items }, null, '\t'),
  (items) => items.map((item) => JSON.stringify(item)).join('\n\n'),
);
const lineEnd = fc.constantFrom('\n', '\r\n', '\r', '  \n', '\t\r\n');
const encoding = fc.constantFrom<(text: string) => Buffer>(
  (text) => Buffer.from(text),
  (text) => Buffer.from(`\uFEFF${text}`),
  (text) => Buffer.from(`\uFEFF${text}`, 'utf16le'),
  (text) => Buffer.from(`\uFEFF${text}`, 'utf16le').swap16(),
);

describe('properties', () => {
  test('every layout, line end and encoding gives the entries that were written', () => {
    const property = fc.property(entries, layout, lineEnd, encoding, (items, write, end, encode) => {
      const drafts = parseEntryFile(encode(write(items).replaceAll('\n', end)));
      expect(drafts.map(({ fields }) => fields)).toEqual(items);
    });
    fc.assert(property, SEEDED);
  });

  test('a bare YAML value is kept as written, or refused with its line', () => {
    const property = fc.property(fc.stringMatching(/^[+-]?(0x|0o)?\d[\d._e]{0,19}$/), (written) => {
      let read: unknown;
      try {
        read = parse(`agent_id: a\nowner: o\nmetadata:\n  version: ${written}\n`)[0]?.fields.metadata.version;
      } catch (error) {
        expect(error).toMatchObject({ extra: { line: 4 } });
        return;
      }
      expect(String(read)).toBe(written);
    });
    fc.assert(property, SEEDED);
  });

  test('a damaged file is read or refused, and never crashes the parser', () => {
    const damage = fc.tuple(
      fc.nat(),
      fc.nat(5),
      fc.string({ unit: fc.constantFrom(...'{}[]:,-"&*!?<|%\n\t a') }),
    );
    const property = fc.property(entries, layout, damage, (items, write, [place, cut, added]) => {
      const text = write(items);
      const at = place % text.length;
      let outcome: unknown;
      try {
        outcome = parse(text.slice(0, at) + added + text.slice(at + cut));
      } catch (error) {
        outcome = error;
      }
      expect(outcome).toSatisfy((value) => Array.isArray(value) || value instanceof RegistryError);
    });
    fc.assert(property, SEEDED);
  });
});

test("the specification's shape reads like the flat one", () => {
  const { publicKey } = PrivateKey.generate();
  const full = parse(`agent_id: "Deploy-Bot"
identity_ref: { public_key: "${publicKey}", key_fingerprint: "${fingerprintOf(publicKey)}", identity_version: "1.0.0" }
created_at: 2026-05-26T12:00:00Z
status: { current: active, previous: active }
owner: { id: platform, proof: "signed-challenge-response..." }
tools:
`);
  expect(full).toEqual(
    parse(`{"agent_id": " deploy-bot ", "owner": "platform", "public_key": "${publicKey}"}`),
  );
  expect(full[0]?.fingerprint).toBe(fingerprintOf(publicKey));
});

test('entries may share defaults through an anchor', () => {
  const drafts = parse('- &first { agent_id: a, owner: o, tags: [x] }\n- { <<: *first, agent_id: b }\n');
  expect(drafts[1]?.fields).toMatchObject({ agent_id: 'b', tags: ['x'] });
});

const HEAD = 'agent_id: a\nowner: o\n';
const BOMB = [...'bcdefgh']
  .map((name, at) => `  ${name}: &${name} [${`*${'abcdefg'[at]},`.repeat(9)}]\n`)
  .join('');

test.each([
  ['a repeated field', `${HEAD}owner: p`, /^Line 3: "owner" appears twice/],
  ['a repeated JSON field', '{"agent_id": "a",\n"agent_id": "b"}', /^Line 2: "agent_id" appears twice/],
  [
    'a version that would change',
    `${HEAD}metadata:\n  version: 1.10`,
    /^Line 4: "1.10" would be read as 1.1/,
  ],
  ['a number that loses digits', '{"metadata": {"n": 12345678901234567891}}', /^Line 1: .* would be read/],
  ['a status other than active', `${HEAD}status:\n  current: revoked`, /^Line 4: .*registered as active/],
  ['a misspelt field', `${HEAD}visibilty: private`, /^Line 3: "visibilty": This is not a field/],
  ['a bad capability', `${HEAD}capabilities:\n  - ok\n  - not ok`, /^Line 5: .*is not a capability/],
  ['a repeated ID', '{"agent_id":"a","owner":"o"}\n\n{"agent_id":"A","owner":"o"}', /^Line 3: .*at line 1/],
  [
    'a comment in JSON',
    '{"agent_id": "a", "owner": "o", "metadata": {\n// note\n"b": 1}}',
    /^Line 2, column 1: JSON has no comments/,
  ],
  [
    'indentation pasted from a web page',
    `${HEAD}metadata:\n\u00a0\u00a0tags: [x]`,
    /^Line 4, column 1: .*no-break/,
  ],
  ['a tag', `${HEAD}metadata: { b: !!binary aGk= }`, /^Line 3: Remove the YAML tag/],
  ['a value that holds itself', `${HEAD}metadata: &m { m: *m }`, /^Line 1: /],
  ['an alias bomb', `${HEAD}metadata:\n  a: &a [x]\n${BOMB}`, /alias/],
  ['endless nesting', `${HEAD}metadata: ${'['.repeat(20_000)}`, /^Line 3, /],
  ['no entry', '# nothing yet\n', /no entry/],
])('refuses %s', (_name, text, message) => {
  expect(() => parse(text)).toThrow(message);
});

test('lists every wrong entry at once', () => {
  expect(() => parse('- agent_id: a\n- agent_id: b\n  owner: o\n- owner: o\n')).toThrow(
    expect.objectContaining({
      extra: {
        problems: [expect.stringMatching(/^Line 1: "owner/), expect.stringMatching(/^Line 4: "agent_id/)],
      },
    }),
  );
});
