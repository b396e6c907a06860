/** The rules behind the console's forms, which need no browser. */
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { itemList, rebase, wordList, wordsIn } from '../../src/console/forms/merge.js';
import { problemOf } from '../../src/console/forms/problems.js';
import { withoutSecrets } from '../../src/console/forms/secrets.js';
import { validate } from '../../src/core/api/fields.js';
import { NewOwner } from '../../src/core/api/requests.js';
import { PrivateKey } from '../../src/core/crypto/ed25519.js';
import { RegistryError } from '../../src/core/errors.js';
import { NewIssuer } from '../../src/core/issuers/requests.js';
import { findNodeUrl } from '../../src/core/names/names.js';
import { REMEDIES } from '../../src/core/remedies.js';
import { newSecret } from '../../src/registry/tokens.js';
import { SEEDED } from '../support/properties.js';

it('keeps what either person added, and nothing that either removed', () => {
  const some = fc.shuffledSubarray([...'abcdef']);
  fc.assert(
    fc.property(some, some, some, (...sides) => {
      const [base, mine, theirs] = sides;
      const [was, typed, now] = sides.map((words) => ({ share: words.join(' ') }));
      const merged = wordsIn(rebase(was, typed, now, { share: wordList() }).values.share);
      const stays = (word) =>
        base.includes(word)
          ? mine.includes(word) && theirs.includes(word)
          : [...mine, ...theirs].includes(word);
      expect(merged.toSorted()).toEqual([...'abcdef'].filter(stays));
    }),
    SEEDED,
  );
});

it("says where saving would undo the other's change, and takes one's own change for no conflict", () => {
  const lists = { rules: itemList(String) };
  const base = { audience: 'a', scope: '', rules: [1, 2] };
  expect(
    rebase(base, { ...base, audience: 'b', rules: [1] }, { audience: 'c', scope: 's', rules: [2, 1] }, lists),
  ).toMatchObject({
    values: { audience: 'b', scope: 's', rules: [1] },
    conflict: { overwritten: ['audience', 'rules'] },
  });
  const mine = { ...base, audience: 'b' };
  expect(rebase(base, mine, mine, lists).conflict.theirs).toEqual([]);
});

it('stores no private key or token, in any form', () => {
  const key = PrivateKey.generate();
  const jwk = key.toKeyObject().export({ format: 'jwk' });
  const seed = Buffer.from(jwk.d, 'base64url');
  const secrets = [
    ...[key.toPem(), key.toPem().split('\n')[1], JSON.stringify(jwk), jwk.d],
    ...[
      seed.toString('hex'),
      `0x${seed.toString('hex')}`,
      seed.toString('base64'),
      `It leaked: ${newSecret()}`,
    ],
    'eyJhbGciOiJFZERTQSJ9.eyJzdWIiOiJ4In0.c2ln',
  ];
  const plain = [
    'deploy:* files:read',
    'a-very-long-name-for-an-agent-that-deploys-the-builds',
    'https://a.example',
  ];
  expect(withoutSecrets({ typed: { secrets, plain } })).toEqual({
    typed: { secrets: secrets.map(() => ''), plain },
  });
});

const ISSUER = { id: 'sso', url: 'https://sso.example', audience: 'registry', rules: [] };
const rule = (claims) => ({ claims, role: 'reader' });

it.each([
  [NewIssuer, { ...ISSUER, audience: '' }, 'audience', 'This field is required.'],
  [
    NewIssuer,
    { ...ISSUER, rules: [rule({ a: 'b' }), rule({ groups: '' })] },
    'rules.1.claims.groups',
    'This field is required.',
  ],
  [NewOwner, { id: 'x'.repeat(999), capabilities: [] }, 'id', /^Give at most \d+ characters\.$/],
  [NewOwner, { id: 'x', capabilities: ['a', 'b::c'] }, 'capabilities', /^"b::c" is not a capability/],
  [
    NewOwner,
    { id: 'x', capabilities: [], type: 'robot' },
    undefined,
    'Type: Use one of "user", "team", "service".',
  ],
])('puts an error at its field, without its path: %#', async (schema, body, field, text) => {
  const labels = new Map(
    ['id', 'audience', 'capabilities', 'rules.1.claims.groups'].map((name) => [name, name]),
  );
  const error = await (async () => validate(schema, body))().catch((cause) => cause);
  expect(problemOf(error, labels).field).toBe(field);
  expect(problemOf(error, labels).text).toMatch(text);
  expect(problemOf(error, labels).text).not.toContain(`"${error.extra.field}"`);
});

it('names a page where the API names a route', () => {
  for (const { http } of Object.values(REMEDIES))
    expect(problemOf(new RegistryError('not_found', http), new Map()).text).not.toMatch(/\/v1\/|GET |POST /);
});

it.each([
  ['https://globex.example/console/', 'https://globex.example'],
  ['https://globex.example/registry/console/agents/bot?tab=x#keys', 'https://globex.example/registry'],
  ['globex.example:7420/console', 'https://globex.example:7420'],
  ['https://console/', 'https://console'],
  ['https://prefixed.example/console', 'https://prefixed.example/console'],
  ['https://prefixed.example/console/console/audit', 'https://prefixed.example/console'],
])('finds the node behind %s', async (typed, url) => {
  expect(await findNodeUrl(typed, async (tried) => tried === 'https://prefixed.example/console')).toBe(url);
});
