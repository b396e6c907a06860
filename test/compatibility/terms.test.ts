/** Release 2 knows no limits and no approvers, so it must never take such a right for a plain one. */
import { expect, onTestFinished, test } from 'vitest';
import { signJwt } from '../../src/client/index.js';
import { scan } from '../../src/store/store.js';
import { hire } from '../delegation/cast.js';
import { startUpstream } from '../guard/harness.js';
import { callerAt, startService, tokenFor } from '../guard/scene.js';
import { startNode } from '../support/nodes.js';
import { needsRelease, release2 } from '../support/releases.js';

needsRelease(release2);

const PUBLIC = 'https://files.acme.example';

test('its guards, its requireAgent and its replicas honour no grant that has a limit or approvers', async () => {
  const node = await startNode();
  const { clock } = node;
  const planner = await hire(node, 'planner', ['other']);
  const terms = { to: 'planner', capabilities: ['files:write'] };
  await node.admin.grants.add({ ...terms, limit: { calls: 100, per: '1h' } });
  await node.admin.grants.add({ ...terms, approvers: ['admin'] });

  const access = { url: node.url, token: node.token };
  const { createGuard } = await release2.import('./dist/guard/guard.js');
  const service = await startService();
  const logger = { info() {}, warn() {}, error() {} };
  const settings = { node: access, upstream: service.url, port: 0, clock, publicUrl: PUBLIC, logger };
  const guards = [
    await createGuard({ ...settings, protocol: 'http', capability: 'files:write' }),
    await createGuard({ ...settings, protocol: 'mcp', capability: 'files' }),
  ];
  const { requireAgent } = await release2.client();
  const door = requireAgent({ ...access, audience: PUBLIC, capability: 'files:write', clock });
  onTestFinished(async () => void (await Promise.all([...guards, door].map((one) => one.close()))));
  const express = await startUpstream((request, response) => door(request, response, () => response.end()));

  const call = {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body: JSON.stringify({ jsonrpc: '2.0', id: 1, method: 'tools/call', params: { name: 'write' } }),
  };
  const token = await tokenFor(planner, node, PUBLIC);
  const statuses = async () => {
    const found = new Set<number>();
    for (const url of [...guards.map(({ localUrl }) => localUrl), express.url])
      for (const shown of [token, await signJwt(planner.id, planner.key, PUBLIC, clock.now())])
        found.add(await callerAt(url, shown).status('/mcp', call));
    return [...found];
  };
  expect([await statuses(), service.seen]).toEqual([[403], []]);
  const plain = await node.admin.grants.add(terms);
  await expect.poll(statuses).toEqual([200]);

  // A replica of release 2 finds an agent's grants by this term.
  const { openGrantsTerm } = await release2.import('./dist/core/access/grants.js');
  const store = await node.folder.open('read', node.options.mongodb);
  onTestFinished(() => store.close());
  const found = [];
  for await (const { id } of scan(store, 'grant', { terms: [[openGrantsTerm('planner', null)]] }))
    found.push(id);
  expect(found).toEqual([plain.grant_id]);
  const added = (await node.entries()).filter(({ registry_action }) => registry_action === 'grant.add');
  expect(added.map(({ version }) => version)).toEqual([3, 3, 2]);
});
