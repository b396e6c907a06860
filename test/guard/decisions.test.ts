/** What the guard tells the service, its log and its node of each decision. */
import { expect, it } from 'vitest';
import { signJwt } from '../../src/client/index.js';
import { IDENTITY_HEADERS } from '../../src/core/access/identity-headers.js';
import { oauthClient } from '../access/oauth-client.js';
import { hire } from '../delegation/cast.js';
import { callerAt, startScene } from './scene.js';

it("gives the service the true identity headers, and never a caller's own in any spelling", async () => {
  const { node, bot, guard, service, status } = await startScene();
  const spellings = IDENTITY_HEADERS.flatMap((name) => ['-', '_', '.'].map((to) => name.replaceAll('-', to)));
  const headers = Object.fromEntries(spellings.map((name) => [name, 'forged']));
  const { token, token_id } = await (await hire(node, 'planner')).issue(bot);
  const exchanged = await (await oauthClient(node, bot)).exchange({ token }, { resource: guard.url });
  const jwt = await signJwt(bot.id, bot.key, guard.url, node.clock.now());

  await status('/', { headers });
  await callerAt(guard.localUrl, exchanged.access_token).status('/', { headers });
  await callerAt(guard.localUrl, jwt).status('/', { headers: { ...headers, 'agent-delegation': token } });

  const own = { 'agent-id': bot.id, 'agent-org': node.org };
  const delegated = { ...own, 'agent-delegation-id': token_id };
  const told = service.seen.map(({ headers }) =>
    Object.fromEntries(Object.entries(headers).filter(([name]) => name.startsWith('agent'))),
  );
  expect(told).toEqual([own, delegated, delegated]);
});

it('logs and counts each call of a batch, whether it is allowed, refused or cut', async () => {
  const { node, guard, service, metric, status } = await startScene({
    protocol: 'mcp',
    capability: 'files',
    holds: ['files:read', 'files:delete', 'files:wait'],
    listener: async (request, response) => {
      if (!Buffer.concat(await request.toArray()).includes('wait')) response.end('[]');
    },
  });
  const batch = (...names: string[]) =>
    status('/mcp', {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body: JSON.stringify(
        names.map((name, id) => ({ jsonrpc: '2.0', id, method: 'tools/call', params: { name } })),
      ),
    });
  expect([await batch('read', 'delete', 'delete'), await batch('read', 'move')]).toEqual([200, 403]);
  await expect.poll(() => service.open.size).toBe(0);
  const waiting = batch('wait', 'wait');
  await expect.poll(() => service.open.size).toBe(1);
  await node.admin.suspend('bot', {}, { confirm: true });
  expect(await waiting).toBe(403);

  expect(guard.lines.map(({ verdict, capability }) => `${verdict} ${capability}`)).toEqual([
    ...['allowed files:read', 'allowed files:delete', 'allowed files:delete'],
    ...['refused files:read', 'refused files:move'],
    ...['allowed files:wait', 'allowed files:wait', 'cut files:wait', 'cut files:wait'],
  ]);
  expect(await metric('decisions_total{verdict="allowed"}')).toBe(5);
  await guard.close();
  const { activity } = (await node.http('GET', '/v1/registry/bot/activity', { token: node.token })).body;
  expect(
    activity.map(({ verdict, capability, count }) => `${verdict} ${capability} ${count}`).sort(),
  ).toEqual([
    ...['allowed files:delete 2', 'allowed files:read 1', 'allowed files:wait 2', 'cut files:wait 2'],
    ...['refused files:move 1', 'refused files:read 1'],
  ]);
});
