/** Release 2 knows no people, so it must never take a person's token or grant for the agent's own. */
import { expect, onTestFinished, test } from 'vitest';
import { signJwt } from '../../src/client/index.js';
import { scan } from '../../src/store/store.js';
import { hire } from '../delegation/cast.js';
import { startUpstream } from '../guard/harness.js';
import { callerAt, startService, tokenFor } from '../guard/scene.js';
import { startWithPeople } from '../people/scene.js';
import { exchanged } from '../people/tokens.js';
import { collect, pair } from '../support/nodes.js';
import { needsRelease, release2 } from '../support/releases.js';

needsRelease(release2);

const PUBLIC = 'https://files.acme.example';

test("its guard and requireAgent refuse a person's token, and none of its parts honours a grant with acting_for", async () => {
  const { node, signIn } = await startWithPeople();
  const { clock } = node;
  const planner = await hire(node, 'planner', ['other']);
  const terms = { to: 'planner', capabilities: ['files:read'] };
  await node.admin.grants.add({ ...terms, acting_for: '*' });
  const hers = await exchanged(
    node,
    planner,
    await (await signIn('analyst')).consent('planner', ['*']),
    PUBLIC,
  );
  const check = await node.http('GET', `/v1/gateway/check?audience=${PUBLIC}&capability=files:read`, {
    token: hers,
  });
  expect(check.status).toBe(200);

  const access = { url: node.url, token: node.token };
  const { createGuard } = await release2.import('./dist/guard/guard.js');
  const guard = await createGuard({
    ...{ node: access, upstream: (await startService()).url, protocol: 'http', port: 0, clock },
    ...{ capability: 'files:read', publicUrl: PUBLIC, logger: { info() {}, warn() {}, error() {} } },
  });
  const door = (await release2.client()).requireAgent({
    ...access,
    audience: PUBLIC,
    capability: 'files:read',
    clock,
  });
  onTestFinished(async () => void (await Promise.all([guard.close(), door.close()])));
  const express = await startUpstream((request, response) => door(request, response, () => response.end()));
  const statusesAt = async (url: string) => {
    const own = [
      await tokenFor(planner, node, PUBLIC),
      await signJwt(planner.id, planner.key, PUBLIC, clock.now()),
    ];
    return Promise.all([hers, ...own].map((token) => callerAt(url, token).status('/')));
  };
  for (const url of [guard.localUrl, express.url]) expect(await statusesAt(url)).toEqual([401, 403, 403]);

  // Her token is refused also where the agent has the right by itself.
  const plain = await node.admin.grants.add(terms);
  for (const url of [guard.localUrl, express.url])
    await expect.poll(() => statusesAt(url)).toEqual([401, 200, 200]);

  // A replica of release 2 finds an agent's grants by this term.
  const { openGrantsTerm } = await release2.import('./dist/core/access/grants.js');
  const store = await node.folder.open('read', node.options.mongodb);
  onTestFinished(() => store.close());
  const found = [];
  for await (const { id } of scan(store, 'grant', { terms: [[openGrantsTerm('planner', null)]] }))
    found.push(id);
  expect(found).toEqual([plain.grant_id]);
  const added = (await node.entries()).filter(({ registry_action }) => registry_action === 'grant.add');
  expect(added.map(({ version }) => version)).toEqual([3, 2]);
});

test('no consent can be given at a partner that runs it, and it does not hold up a suspension', async () => {
  const { node: acme, signIn } = await startWithPeople();
  const globex = await release2.startNode('globex.example', { clock: acme.clock });
  await pair(acme, globex);
  await hire(acme, 'planner');
  await acme.admin.peers.update(globex.org, { share_groups: ['finance'] });
  const analyst = await signIn('analyst', ['finance']);
  const asked = { to: 'planner', capabilities: ['files:read'], at: globex.org };
  expect((await analyst.http('POST', '/v1/consents', asked)).body).toMatchObject({
    code: 'peer_too_old',
    detail: expect.stringContaining('Ask its operator to upgrade'),
  });
  expect(await collect(acme.admin.consents.list({ status: 'all' }))).toEqual([]);

  await analyst.consent('planner', ['files:read']);
  const { partners } = await acme.admin.people.suspend(analyst.name, { confirm: true });
  expect(partners).toMatchObject([{ org: globex.org, state: 'acknowledged' }]);
});
