import fc from 'fast-check';
import { expect, it } from 'vitest';
import { mismatchOf } from '../../src/core/issuers/claims.js';
import { Rule } from '../../src/core/issuers/rules.js';
import { SEEDED } from '../support/properties.js';

const matches = (claims: object, given) => mismatchOf(Rule.parse({ claims, role: 'reader' }), given) === null;

const verified = (email: string) => ({ email, email_verified: true });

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
  [{ email: 'Ops@acme.example' }, { email: 'ops@ACME.example' }, true],
  [{ email: 'kim@acme.example' }, verified('\u212Aim@acme.example'), false],
  [{ email: '*@Acme.example' }, verified('Ann@ACME.example'), true],
  [{ email: '*@acme.example' }, { email: 'ann@acme.example', xms_edov: true }, true],
  [{ email: '*@acme.example' }, { email: 'ann@acme.example', email_verified: 'false' }, false],
  [{ email: '*@acme.example' }, { email: 'ann@acme.example' }, true],
  [{ email: '*@acme.example' }, { email: 'ann@acme.example', xms_edov: false }, false],
  [{ email: '*@acme.example' }, verified('x@evil-acme.example'), false],
  [{ email: '*@acme.example' }, verified('x@sub.acme.example'), false],
  [{ email: '*@acme.example' }, verified('x@acme.example.evil.example'), false],
  [{ email: '*@acme.example' }, verified('x@evil.example@acme.example'), false],
  [{ email: '*@kiwi.example' }, verified('x@\u212Aiwi.example'), false],
  [{ scope: 'write' }, { scope: 'read write' }, true],
  [{ scope: 'write' }, { scope: 'read overwrite Write' }, false],
  [{ scp: 'write read' }, { scp: ['read', 'write'] }, true],
  [{ scp: 'write read' }, { scp: 'read' }, false],
  [{ amr: 'mfa', aud: 'b' }, { amr: ['pwd', 'mfa'], aud: ['a', 'b'] }, true],
  [{ hd: 'Acme.example', locale: 'en-gb' }, { hd: 'acme.example', locale: 'en-GB' }, true],
  [{ phone_number: '+15550100' }, { phone_number: '+15550100', phone_number_verified: false }, false],
  [{ groups: '営業\u3000一課' }, { groups: ['営業\u3000一課'] }, true],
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

it.each([
  [{ groups: 'on\u00a0call' }, /no-break space \(U\+00A0\)/],
  [{ 'realm\u00a0roles': 'a' }, /no-break space/],
  [{ groups: 'ops\u200b' }, /invisible character/],
  [{ groups: '“ops”' }, /curly quote/],
  [{ groups: 'ops ' }, /outer spaces/],
  [{ email: '*acme.example' }, /before the @/],
  [{ email: '*@*.acme.example' }, /one whole domain/],
  [{ email: '@acme.example' }, /write "\*@acme.example"/],
  [{ sub: '*@acme.example' }, /only at the end/],
])('%j is refused with its cause', (claims, cause) => {
  expect(Rule.safeParse({ claims, role: 'reader' }).error.issues[0].message).toMatch(cause);
});
