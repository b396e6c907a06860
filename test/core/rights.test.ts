import fc from 'fast-check';
import { expect, it } from 'vitest';
import { targetsOf } from '../../src/core/access/grants.js';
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
      const targets = targetsOf(given, HOME);
      expect(rightsIn({ ...given, grants: given.grants.filter(({ to }) => targets.includes(to)) })).toEqual(
        rightsIn(given),
      );
    }),
    SEEDED,
  );
});
