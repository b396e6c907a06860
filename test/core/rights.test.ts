import fc from 'fast-check';
import { expect, it } from 'vitest';
import { parseActingFor } from '../../src/core/access/acting-for.js';
import { targetsOf } from '../../src/core/access/grants.js';
import { identityHeaders } from '../../src/core/access/identity-headers.js';
import { parsePrincipal } from '../../src/core/access/principal.js';
import { rightsHere } from '../../src/core/access/rights.js';
import { SEEDED } from '../support/properties.js';

const [HOME, NOW] = ['acme.example', 1000];
const ORGS = ['globex.example', 'x.globex.example', 'globex.example.net'];
const IDS = ['ci', 'ci-1', 'ci-12', 'planner'];

const capability = fc.constantFrom('*', 'files:*', 'files:read', 'files:wipe', 'deploy:staging');
const capabilities = fc.uniqueArray(capability, { maxLength: 3 });
const listing = fc.record({
  fingerprint: fc.constantFrom('a', 'a', 'b'),
  added_at: fc.constantFrom('1', '1', '2'),
});
const grant = fc.record({
  grant_id: fc.uuid(),
  to: fc
    .tuple(fc.constantFrom(...IDS, '*', 'ci*', 'ci-*'), fc.constantFrom(...ORGS))
    .map((parts) => parts.join('@')),
  peer: listing,
  capabilities,
  holding: fc.option(capability, { freq: 2 }),
  when: fc.constantFrom(null, 'true'),
  until: fc.constantFrom(null, new Date(NOW).toISOString(), new Date(NOW + 1).toISOString()),
  ended: fc.constantFrom(null, null, null, { how: 'removed' }),
});
const localGrant = grant.map((one) => ({ ...one, to: one.to.split('@')[0].replace('*', 'ci'), peer: null }));
const delegation = fc.record({
  valid: fc.boolean(),
  root: fc.record({ org: fc.constantFrom(HOME, ...ORGS) }),
  effective_scope: fc.record({ actions: capabilities }),
});
const world = fc.record({
  id: fc.constantFrom(...IDS),
  org: fc.constantFrom(...ORGS),
  claims: capabilities,
  grants: fc.array(fc.oneof(grant, grant, localGrant), { maxLength: 20, size: 'max' }),
  peer: fc
    .tuple(listing, fc.constantFrom(null, null, 'admin'))
    .map(([one, removed_by]) => ({ ...one, removed_by, trust_claims: false })),
  delegation: fc.option(delegation, { freq: 2 }),
});

const rightsIn = ({ id, org, claims, grants, peer, delegation }, changes = {}) =>
  rightsHere({
    ...{ home: HOME, now: NOW, heldAtHome: claims, grants, delegation, peerOf: () => peer },
    agent: { agent_id: `${id}@${org}`, org, can_act: true, capabilities: claims },
    ...changes,
  });

it("gives a grants-only partner's agent nothing that this organisation did not, whatever it claims, shows or is called", () => {
  const sources = new Set();
  fc.assert(
    fc.property(world, (given) => {
      const { rights, needs_right } = rightsIn(given);
      expect(needs_right).toBe(true);
      for (const right of rights) {
        sources.add(right.source);
        if (given.delegation) {
          expect(given.delegation).toMatchObject({
            valid: true,
            root: { org: HOME },
            effective_scope: { actions: expect.arrayContaining([right.capability]) },
          });
          continue;
        }
        const source = given.grants.find(({ grant_id }) => grant_id === right.grant_id);
        const { fingerprint, added_at, removed_by } = given.peer;
        expect(source).toMatchObject({
          ended: null,
          peer: { fingerprint, added_at },
          when: right.when ?? null,
          capabilities: expect.arrayContaining([right.capability]),
        });
        expect(`${given.id}@${given.org}`).toMatch(
          new RegExp(`^${source.to.replaceAll('.', '\\.').replace('*', '[^@]*')}$`),
        );
        expect([removed_by, source.until === null || Date.parse(source.until) > NOW]).toEqual([null, true]);
      }
    }),
    { ...SEEDED, numRuns: 1000 },
  );
  expect(sources).toEqual(new Set(['grant', 'delegation']));
});

it('lets a claim select among grants, and do nothing else', () => {
  fc.assert(
    fc.property(world, capabilities, (given, otherClaims) => {
      const grants = given.grants.map((one) => ({ ...one, holding: null }));
      expect(rightsIn({ ...given, grants, claims: otherClaims })).toEqual(rightsIn({ ...given, grants }));
      expect(rightsIn({ ...given, grants }).rights).toEqual(expect.arrayContaining(rightsIn(given).rights));
    }),
    SEEDED,
  );
});

it("counts a chain from a partner only if both its root's claims and its holder's count", () => {
  fc.assert(
    fc.property(world, delegation, fc.subarray(ORGS), (given, shown, trusted) => {
      const peerOf = (org) => ({ ...given.peer, trust_claims: trusted.includes(org) ? undefined : false });
      const counts =
        shown.root.org === HOME || [shown.root.org, given.org].every((org) => trusted.includes(org));
      const { rights } = rightsIn({ ...given, delegation: shown }, { peerOf });
      expect(rights.map((right) => right.capability)).toEqual(
        shown.valid && counts ? shown.effective_scope.actions : [],
      );
    }),
    SEEDED,
  );
});

it('gives nothing to an agent that cannot act', () => {
  fc.assert(
    fc.property(world, (given) => {
      const agent = {
        agent_id: `${given.id}@${given.org}`,
        org: given.org,
        can_act: false,
        capabilities: given.claims,
      };
      expect(rightsIn(given, { agent })).toEqual({ rights: [], needs_right: true });
    }),
    SEEDED,
  );
});

it('finds through the index every grant that applies', () => {
  fc.assert(
    fc.property(world, (given) => {
      const targets = targetsOf({ ...given, kind: 'agent' }, HOME);
      expect(rightsIn({ ...given, grants: given.grants.filter(({ to }) => targets.includes(to)) })).toEqual(
        rightsIn(given),
      );
    }),
    SEEDED,
  );
});

const PEOPLE = [
  { name: 'analyst', groups: ['finance'] },
  { name: 'group:finance', groups: [] },
  { name: '*', groups: ['Finance', 'analyst'] },
];
/** Which of them each `acting_for` takes in. */
const TAKEN_IN = { '*': [0, 1, 2], Analyst: [0], 'group:finance': [0], 'GROUP:Finance': [2], finance: [] };
/** Which callers each `to` takes in. */
const CALLERS = {
  ci: ['ci'],
  'app:ci': ['app:ci'],
  'app:*': ['app:ci', 'app:editor'],
  'app:e*': ['app:editor'],
  '*@globex.example': ['ci@globex.example'],
};
const covering = (held: string[], wanted: string) =>
  held.some((one) => one === wanted || (one.endsWith('*') && wanted.startsWith(one.slice(0, -1))));

it('gives a call for a person just what a grant for her and her consent both cover, and a call for nobody none of that', () => {
  const peer = { fingerprint: 'a', added_at: '1', removed_by: null };
  const grants = fc.array(
    fc.record({
      to: fc.constantFrom(...Object.keys(CALLERS)),
      whom: fc.constantFrom(undefined, ...Object.keys(TAKEN_IN)),
      capabilities,
    }),
  );
  const caller = fc.constantFrom(...Object.values(CALLERS).flat());
  const seen = new Set();
  fc.assert(
    fc.property(caller, grants, fc.nat(2), capabilities, capabilities, (id, asked, her, given, own) => {
      const principal = parsePrincipal(id, HOME);
      const stored = asked.map(({ to, whom, capabilities }, at) => ({
        ...{ grant_id: at, to, capabilities, acting_for: whom && parseActingFor(whom) },
        ...{ peer: null, holding: null, when: null, until: null, ended: null },
      }));
      const rightsWith = (consent, grants = stored) =>
        rightsHere({
          ...{ home: HOME, now: NOW, heldAtHome: own, grants, delegation: null, consent, peerOf: () => peer },
          agent: { agent_id: id, org: principal.org, can_act: true, capabilities: own },
        }).rights;
      const consent = { valid: true, person: PEOPLE[her], capabilities: given };
      const hers = asked.filter(({ to, whom }) => CALLERS[to].includes(id) && TAKEN_IN[whom]?.includes(her));
      const held = rightsWith(consent).map((right) => right.capability);
      for (const wanted of ['files:read', 'files:wipe', 'files:other', 'deploy:staging', 'other']) {
        const isDue = covering(given, wanted) && hers.some((grant) => covering(grant.capabilities, wanted));
        expect(covering(held, wanted)).toBe(isDue);
        seen.add(isDue);
      }
      const indexed = stored.filter(({ to }) => targetsOf(principal, HOME).includes(to));
      expect(rightsWith(consent, indexed)).toEqual(rightsWith(consent));
      expect(rightsWith({ valid: false })).toEqual([]);
      expect(rightsWith(undefined).filter(({ grant_id }) => asked[grant_id]?.whom)).toEqual([]);
    }),
    { ...SEEDED, numRuns: 500 },
  );
  expect(seen.size).toBe(2);
});

it("writes any name as one header, from which it and whether she is a partner's can be read back", () => {
  const name = fc.string({ unit: fc.constantFrom(...'a@/%, 2Fé名😀\n'), minLength: 1 });
  fc.assert(
    fc.property(name, fc.boolean(), (name, isPartners) => {
      const caller = { agent_id: 'ci', org: ORGS[0], delegation: null, person: { id: 'id', name } };
      const header = identityHeaders(caller, isPartners)['agent-person'];
      expect(header).toMatch(/^[!-+\--~]+$/);
      expect(header.split('/').map(decodeURIComponent)).toEqual(isPartners ? [ORGS[0], name] : [name]);
    }),
    SEEDED,
  );
});
