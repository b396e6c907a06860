import { expect, test } from 'vitest';
import { startScene } from './scene.js';

test("health and metrics have their own port, so those paths stay the service's and stay guarded", async () => {
  const { guard, status, service, metric, stream } = await startScene();
  for (const path of ['/healthz', '/readyz', '/metrics']) {
    const [monitor, stranger] = [await fetch(guard.monitorUrl + path), await fetch(guard.url + path)];
    expect([monitor.status, stranger.status, await status(path)]).toEqual([200, 401, 200]);
    expect(service.seen.at(-1).url).toBe(path);
  }
  await stream();
  const names = [
    'decisions_total{verdict="allowed"}',
    'decisions_total{verdict="refused"}',
    'open_calls',
    'following',
  ];
  expect(await Promise.all(names.map(metric))).toEqual([4, 3, 1, 1]);
});

test('a guard whose node is away is not ready, and says why', async () => {
  const { guard, node, status } = await startScene();
  await node.stop();
  const reply = await fetch(`${guard.monitorUrl}/readyz`);
  expect([reply.status, (await reply.json()).detail]).toEqual([503, expect.stringContaining(node.url)]);
  expect(await status('/')).toBe(503);
});

test('each decision is one line, with no token, query or body', async () => {
  const rules = [{ method: 'DELETE', capability: 'admin' }, { capability: 'deploy:staging' }];
  const { guard, node, status, stream } = await startScene({ rules });
  await status('/a?secret', { method: 'POST', body: 'secret' });
  await status('/b?secret', { method: 'DELETE' });
  await status('/c?secret', { headers: { authorization: 'Bearer secret' } });
  await status('/d/..;secret');
  await status('/e;secret/f');
  await stream();
  await node.admin.revoke('bot', {}, { confirm: true });

  const agent = 'bot@acme.example';
  const streamed = { agent, capability: 'deploy:staging', method: 'GET', path: '/stream' };
  const refusal = { verdict: 'refused', status: 403, code: 'forbidden', why: 'no_right' };
  expect(guard.lines).toEqual(
    [
      { verdict: 'allowed', agent, capability: 'deploy:staging', method: 'POST', path: '/a' },
      { ...refusal, agent, capability: 'admin', method: 'DELETE', path: '/b' },
      { verdict: 'refused', method: 'GET', path: '/c', status: 401, code: 'invalid_token' },
      { verdict: 'refused', status: 400, code: 'invalid_request' },
      { verdict: 'allowed', ...streamed, path: '/e;/f' },
      { verdict: 'allowed', ...streamed },
      { verdict: 'cut', ...streamed, status: 403, code: 'agent_cannot_act' },
    ].map((line) => ({ ...line, msg: 'decision' })),
  );
});
