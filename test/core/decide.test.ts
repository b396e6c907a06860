import fc from 'fast-check';
import { expect, it } from 'vitest';
import { readAuthorization } from '../../src/core/access/authorization.js';
import { Conditions } from '../../src/core/access/conditions.js';
import { credentialNaming, credentialOfToken } from '../../src/core/access/credential.js';
import { decide } from '../../src/core/access/decide.js';
import { SEEDED } from '../support/properties.js';

const NAME = { kind: 'agent', id: 'bot', org: 'globex.example' };
const evaluation = { now: 0, conditions: new Conditions() };
const plainName = fc.constantFrom('a', 'a:b', 'a:c', 'a:b:c', 'd');
const anyName = fc.oneof(plainName, fc.constantFrom('*', 'a:*', 'a:b:*'));
const right = fc.record(
  {
    capability: anyName,
    source: fc.constantFrom('grant', 'claim'),
    when: fc.constantFrom('true', 'false'),
    grant_id: fc.uuid(),
  },
  { requiredKeys: ['capability', 'source', 'grant_id'] },
);

const factsWith = (rights, agent = {}) => ({
  agent: { agent_id: 'bot@globex.example', can_act: true, keys: [{ key_fingerprint: 'key' }], ...agent },
  delegation: null,
  token_kids: ['kid'],
  rights,
  needs_right: true,
});
const tokenFor = (capabilities) =>
  credentialOfToken({ kid: 'kid', principal: NAME, capabilities, claims: { agent_key: 'key' } });
const gives = (held: string, wanted: string) =>
  held === wanted || (held.endsWith('*') && wanted.startsWith(held.slice(0, -1)));

it("allows a token's call just when its scope and a grant that holds both cover it, and names that grant", () => {
  fc.assert(
    fc.property(fc.array(right), fc.array(anyName), fc.array(plainName), (rights, scope, wanted) => {
      const wants = wanted.map((capability) => ({ capability }));
      const { rulings, refusal } = decide(tokenFor(scope), factsWith(rights), wants, evaluation);
      const usable = wanted.map((name) =>
        rights.filter(
          ({ capability, source, when }) =>
            source === 'grant' &&
            when !== 'false' &&
            gives(capability, name) &&
            scope.some((one) => gives(one, name)),
        ),
      );
      expect(refusal === undefined).toBe(usable.every((some) => some.length > 0));
      for (const [at, { right, refusal }] of rulings.entries()) {
        if (usable[at].length === 0) expect([right, refusal.extra.missing]).toEqual([undefined, wanted[at]]);
        else {
          const plain = usable[at].filter(({ when }) => when === undefined);
          expect((plain.length > 0 ? plain : usable[at]).map(({ grant_id }) => grant_id)).toContain(
            right.grant_id,
          );
        }
      }
    }),
    SEEDED,
  );
});

it('refuses every want of an agent that cannot act, and still names it', () => {
  const facts = factsWith([{ capability: '*', source: 'grant' }], { can_act: false, status: 'revoked' });
  const wants = [{ capability: 'a' }, { anyRight: { capabilities: ['a'] } }];
  const { principal, rulings } = decide(credentialNaming(NAME, true), facts, wants, evaluation);
  expect(principal).toEqual(NAME);
  expect(rulings.map(({ refusal }) => refusal.code)).toEqual(['agent_cannot_act', 'agent_cannot_act']);
});

it('never admits on a JWT that was not spent, even once its agent can act again', () => {
  const unspent = { ...credentialNaming(NAME, true), kind: 'jwt', signer: null };
  const facts = factsWith([{ capability: '*', source: 'grant' }], { keys: [{ public_key: 'key' }] });
  expect(decide(unspent, facts, [{ capability: 'a' }], evaluation).refusal.code).toBe('invalid_token');
  expect(
    decide({ ...unspent, signer: 'key' }, facts, [{ capability: 'a' }], evaluation).refusal,
  ).toBeUndefined();
});

it.each([
  [undefined, { scheme: 'none' }],
  ['bearer  abc ', { scheme: 'bearer', secret: 'abc' }],
  ['DPOP abc', { scheme: 'dpop', secret: 'abc' }],
  ['Basic YTpi', { scheme: 'basic', secret: 'YTpi' }],
  ['Digest a=1, b=2', { scheme: 'other' }],
  ['Bearer a b', { scheme: 'malformed' }],
  ['Bearer', { scheme: 'malformed' }],
  ['abc', { scheme: 'malformed' }],
])('reads the Authorization header %s', (header, read) => {
  expect(readAuthorization(header)).toEqual(read);
});
