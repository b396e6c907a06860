/** The console's files, and the routes that it needs beyond the spec's. */
import { expect, it } from 'vitest';
import { PrivateKey } from '../../src/client/index.js';
import { rotateUnproved, verdict } from '../registry/cast.js';
import { startNode, startPair } from '../support/nodes.js';

it('serves the console at any depth, with its prefix or without, under a strict policy', async () => {
  const node = await startNode('acme.example', { url: 'https://acme.example/registry', reads: 'token' });
  const { origin } = new URL(node.url);
  for (const path of ['/console', '/registry/console', '/console/agents/bot', '/registry/console/a/b/']) {
    const page = await fetch(origin + path);
    expect(page.headers.get('content-security-policy')).toMatch(/^default-src 'none'(?!.*unsafe)/);
    const script = new URL(/src="([^"]+)"/.exec(await page.text())[1], page.url);
    expect(script.pathname).toContain(`${path.split('/console')[0]}/console/assets/`);
    expect((await fetch(script)).headers.get('content-type')).toContain('text/javascript');
  }
  for (const name of ['none.js', '..%2F..%2Findex.js'])
    expect(verdict(await node.http('GET', `/console/assets/${name}`))).toBe('404 not_found');
});

it.each([
  ['https://acme.example', '/', '/console/'],
  ['https://acme.example/registry', '/', '/registry/console/'],
  ['https://acme.example/registry', '/registry', '/registry/console/'],
  ['https://acme.example/registry', '/registry/?from=mail', '/registry/console/'],
])('the node at %s sends a browser from %s to %s', async (url, path, expected) => {
  const node = await startNode('acme.example', { url, reads: 'token' });
  const { origin } = new URL(node.url);
  const page = await fetch(origin + path, { headers: { accept: 'text/html' } });
  expect([page.status, page.url]).toEqual([200, origin + expected]);
});

it('tells a caller its role', async () => {
  const node = await startNode('acme.example', { reads: 'token' });
  const reader = await node.admin.tokens.create('viewer', 'reader');
  const whoami = async (token?: string) => (await node.http('GET', '/v1/whoami', { token })).body;
  expect(await whoami(node.token)).toMatchObject({ name: 'admin', role: 'admin' });
  expect(await whoami(reader.token)).toMatchObject({ name: 'viewer', role: 'reader' });
  expect(await whoami()).toMatchObject({ name: null, role: null });
});

it('counts each agent once, before its deadlines and after', async () => {
  const node = await startNode();
  const { admin, anyone, clock } = node;
  const names = ['quiet', 'gone', 'proved', 'unproved', 'both', 'escalating'];
  const key = Object.fromEntries(await Promise.all(names.map(async (id) => [id, await node.register(id)])));
  for (const id of ['quiet', 'gone', 'escalating']) await anyone.heartbeat(id, { key: key[id] });
  clock.advance(600_000);
  const summary = async () => (await node.http('GET', '/v1/summary')).body;
  expect((await summary()).stale).toBe(3);
  await admin.revoke('gone');
  await anyone.rotate('proved', {}, { key: key.proved, newKey: PrivateKey.generate() });
  for (const id of ['unproved', 'both']) await rotateUnproved(node, id, key[id]);
  await admin.suspend('both', { until: clock.now() + 1000 });
  await admin.suspend('escalating', { until: clock.now() + 1000, on_expiry: 'revoke' });
  await anyone.setCapabilities('quiet', { capabilities: ['more'] }, { key: key.quiet });
  expect(await summary()).toEqual({
    agents: { active: 1, rotating: 2, suspended: 2, revoked: 1 },
    stale: 2,
    pending_approvals: 1,
  });
  clock.step(86_400_000);
  expect(await summary()).toMatchObject({
    agents: { active: 2, rotating: 0, suspended: 0, revoked: 4 },
    stale: 1,
  });
});

it('pages the log and a history newest first', async () => {
  const node = await startNode();
  await node.register('bot');
  await Promise.all(Array.from({ length: 105 }, (_, at) => node.register(`bot-${at}`)));
  await node.admin.revoke('bot');
  const read = async (path: string) => (await node.http('GET', path)).body;
  const first = await read('/v1/audit?order=newest&limit=103');
  const rest = await read(`/v1/audit?order=newest&after=0&cursor=${first.next_cursor}`);
  expect([...first.entries, ...rest.entries]).toEqual((await node.entries()).slice(1).reverse());
  expect((await read('/v1/registry/bot/audit?order=newest')).entries).toEqual(
    (await node.entries('bot')).reverse(),
  );
  expect((await read('/v1/registry/none/audit?order=newest')).code).toBe('agent_not_found');
});

it('previews exactly what a partner then sees', async () => {
  const { acme, globex } = await startPair();
  await acme.register('a', { capabilities: ['deploy:staging', 'mail:send'], metadata: { secret: 1 } });
  await acme.register('b', { visibility: 'private' });
  await acme.register('c', { capabilities: ['mail:send'] });
  await acme.register('d');
  const body = { share: ['deploy:*'] };
  const preview = async (query: string) =>
    (await acme.http('POST', `/v1/share-preview?${query}`, { body, token: acme.token })).body;
  const first = await preview('limit=1');
  const previewed = [...first.agents, ...(await preview(`cursor=${first.next_cursor}`)).agents];
  await acme.admin.peers.update(globex.org, body);
  const { agents } = await globex.admin.list({ org: acme.org });
  expect(agents).toHaveLength(2);
  expect(previewed).toEqual(agents.map(({ resolved: _resolved, ...agent }) => agent));
});
