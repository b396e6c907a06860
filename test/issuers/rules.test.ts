import fc from 'fast-check';
import { expect, it } from 'vitest';
import { mismatchOf, Rule } from '../../src/core/issuers/rules.js';
import { SEEDED } from '../support/properties.js';

const matches = (claims: object, given) => mismatchOf(Rule.parse({ claims, role: 'reader' }), given) === null;

it.each([
  [{ sub: 'a' }, { sub: 'a' }, true],
  [{ sub: 'a' }, { sub: 'ab' }, false],
  [{ sub: 'a' }, { sub: 'A' }, false],
  [{ sub: 'repo:acme/*' }, { sub: 'repo:acme/api:ref:main' }, true],
  [{ sub: 'repo:acme/*' }, { sub: 'repo:acme-other/api' }, false],
  [{ sub: 'repo:acme/api' }, { sub: 'repo:*' }, false],
  [{ groups: 'ops' }, { groups: ['dev', 'ops'] }, true],
  [{ groups: 'ops' }, { groups: 'dev ops' }, false],
  [{ groups: 'ops' }, { groups: [['ops']] }, false],
  [{ groups: '*' }, { groups: [] }, false],
  [{ groups: '*' }, { groups: null }, false],
  [{ groups: '*' }, { groups: {} }, false],
  [{ sub: 'a', groups: 'ops' }, { sub: 'a' }, false],
  [{ 'realm_access.roles': 'ops' }, { realm_access: { roles: ['ops'] } }, true],
  [{ 'kubernetes.io.namespace': 'prod' }, { 'kubernetes.io': { namespace: 'prod' } }, true],
  [{ 'https://acme.example/team': 'a' }, { 'https://acme.example/team': 'a' }, true],
  [{ 'constructor.name': 'Object' }, {}, false],
  [{ ref_protected: true, project_id: 7 }, { ref_protected: 'true', project_id: 7 }, true],
  [{ email: 'ops@acme.example' }, { email: 'ops@acme.example', email_verified: true }, true],
  [{ email: 'ops@acme.example' }, { email: 'ops@acme.example', email_verified: false }, false],
])('%j against %j: %s', (claims, given, expected) => {
  expect(matches(claims, given)).toBe(expected);
});

it('matches only a JWT that holds the wanted text', () => {
  const name = fc.stringMatching(/^[ab](\.[ab]){0,2}$/);
  const claims = fc.dictionary(name, fc.jsonValue({ maxDepth: 2 }));
  fc.assert(
    fc.property(name, claims, (wanted, given) => {
      expect(matches({ [wanted]: 'never-generated' }, given)).toBe(false);
      expect(matches({ [wanted]: 'never-generated' }, { ...given, [wanted]: ['never-generated'] })).toBe(
        true,
      );
    }),
    SEEDED,
  );
});
