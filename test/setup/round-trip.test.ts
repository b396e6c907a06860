import fc from 'fast-check';
import { expect, it } from 'vitest';
import { ManualClock } from '../support/clock.js';
import { startIssuer } from '../support/issuer.js';
import { following, outcome, startNode, type TestNode } from '../support/nodes.js';
import { SEEDED } from '../support/properties.js';
import { filesOf } from './scene.js';

const LOCAL = ['bot', 'clerk'];
const CALLERS = [...LOCAL, 'ci-1@globex.example', 'planner@globex.example', 'app:editor'];

const capabilities = (minLength = 0) =>
  fc.subarray(['files:read', 'files:*', 'deploy:staging', '*'], { minLength });
const maybe = <T>(...values: T[]) => fc.constantFrom(undefined, undefined, ...values);

const histories = fc.record({
  held: fc.tuple(capabilities(), capabilities()),
  policy: fc.record({ trust_claims: fc.boolean(), accept: capabilities() }),
  isPaused: maybe(true),
  grants: fc.array(
    fc.record({
      name: maybe('a', 'b'),
      to: fc.constantFrom(...CALLERS, 'ci-*@globex.example', '*@globex.example', 'app:*'),
      capabilities: capabilities(1),
      holding: maybe('deploy:staging'),
      acting_for: maybe('*', 'Analyst@globex.example'),
      when: maybe('method == "GET"', "path.startsWith('/a: #b')"),
      limit: maybe({ calls: 5, per: '60 minutes' }),
      approvers: maybe(['group:ops', 'admin']),
      lasts: maybe(500, 3_600_000),
      isRemoved: maybe(true),
    }),
    { minLength: 6, maxLength: 16 },
  ),
});

/** Alone and for a person, without the grants' IDs, which are each node's own. */
async function rightsAt({ admin }: TestNode) {
  const all = {};
  for (const caller of CALLERS)
    for (const person of [undefined, 'analyst@globex.example', 'other@globex.example'])
      all[`${caller} for ${person}`] = await admin.rights(caller, { person }).then(
        ({ can_act, rights }) => [
          can_act,
          ...rights.map(({ grant_id, grant_name, ...right }) => JSON.stringify(right)).sort(),
        ],
        (error) => error.code,
      );
  return all;
}

it('export, then apply to an empty node with the same agents, gives every caller the same rights', async () => {
  const clock = new ManualClock();
  const globex = await startNode('globex.example', { clock });
  await globex.register('ci-1', { capabilities: ['deploy:staging'] });
  await globex.register('planner', { capabilities: ['files:read'] });
  const { url, audience } = await startIssuer({ clock });
  /** Globex lists one Acme at a time. */
  async function emptyAcme() {
    const node = await startNode('acme.example', { clock });
    for (const id of LOCAL) await node.register(id);
    await outcome(globex.admin.peers.remove(node.org));
    await globex.admin.peers.add(node.anchor);
    return node;
  }
  const sources = new Set<string>();

  await fc.assert(
    fc.asyncProperty(histories, async ({ held, policy, isPaused, grants }) => {
      const first = await emptyAcme();
      const { admin } = first;
      for (const [at, id] of LOCAL.entries()) await admin.setCapabilities(id, { capabilities: held[at] });
      await admin.peers.add({ ...globex.anchor, ...policy });
      await following(first, globex);
      await admin.issuers.add({ id: 'corp', url, audience, rules: [], people: {} });
      await admin.apps.add({ id: 'editor', redirect_uris: ['http://127.0.0.1/callback'] });
      for (const { lasts, isRemoved, ...terms } of grants) {
        const forApp = terms.to.startsWith('app:') && { acting_for: '*', holding: undefined };
        const { grant_id } = await admin.grants.add({
          ...terms,
          ...forApp,
          until: lasts && clock.now() + lasts,
        });
        if (isRemoved) await admin.grants.remove(grant_id);
      }
      if (isPaused) await admin.peers.pause(globex.org);
      clock.advance(500);
      const [rights, exported] = [await rightsAt(first), await admin.setup.export()];
      for (const [, source] of JSON.stringify(rights).matchAll(/source\W+(\w+)/g)) sources.add(source);
      await first.stop();

      const second = await emptyAcme();
      await second.admin.setup.apply(filesOf(exported));
      await following(second, globex);
      expect(await rightsAt(second)).toEqual(rights);
      expect(await second.admin.setup.export()).toBe(exported);
      await second.stop();
    }),
    { ...SEEDED, numRuns: 5, endOnFailure: true },
  );
  expect([...sources].sort()).toEqual(['capability', 'claim', 'grant']);
});
