import { expect, onTestFinished, test } from 'vitest';
import { parseConfig } from '../../src/cli/guard/config.js';
import { runGuard } from '../../src/guard/guard.js';
import { hire } from '../delegation/cast.js';
import { startNode } from '../support/nodes.js';
import { callerAt, startService, tokenFor } from './scene.js';

async function startServices(...names: string[]) {
  const node = await startNode();
  const [upstream, bot] = [await startService(), await hire(node, 'bot', ['read'])];
  const optionsFor = (name: string, more = {}) => ({
    ...{ name, upstream: upstream.url, protocol: 'http', capability: 'read', port: 0 },
    ...more,
  });
  const first = names.map((name) => optionsFor(name));
  const monitor = { host: '127.0.0.1', port: 0 };
  const guard = await runGuard(
    { node: { url: node.url, token: node.token }, clock: node.clock, monitor },
    first,
  );
  onTestFinished(async () => {
    const ticking = setInterval(() => node.clock.advance(5000), 100);
    await guard.close().finally(() => clearInterval(ticking));
  });
  const callers = await Promise.all(
    guard.services().map(async ({ url }) => ({ url, ...callerAt(url, await tokenFor(bot, node, url)) })),
  );
  return {
    ...{ node, upstream, guard, first, callers, optionsFor },
    ports: guard.services().map(({ server }) => server.port),
    replace: (list) => guard.reconfigure((replace) => replace(list)),
    monitored: (path: string) => fetch(guard.monitorUrl + path),
  };
}

test('a revocation cuts the calls at every service, and a token for one is no good at another', async () => {
  const { node, callers, monitored } = await startServices('a', 'b');
  const streams = await Promise.all(callers.map((caller) => caller.stream()));
  expect(await callerAt(callers[1].url, callers[0].token).status('/')).toBe(401);
  const { gateways } = await node.admin.revoke('bot', {}, { confirm: true });
  expect(await Promise.all(streams.map(({ ended }) => ended))).toEqual(['broken', 'broken']);
  expect(gateways).toBe('acknowledged');
  const metrics = await (await monitored('/metrics')).text();
  expect(metrics).toContain('decisions_total{service="a",verdict="refused"} 0\n');
  expect(metrics).toContain('decisions_total{service="b",verdict="refused"} 1\n');
});

test('a new list adds, changes and removes services, and leaves the others alone', async () => {
  const { first, callers, ports, optionsFor, replace, upstream, monitored } = await startServices(
    'a',
    'b',
    'c',
  );
  const [kept, changed, removed] = await Promise.all(callers.map((caller) => caller.stream()));
  const slow = callers[1].status('/slow');
  await expect.poll(() => upstream.open.size).toBe(4);

  const stricter = optionsFor('b', { port: ports[1], capability: 'write' });
  await replace([first[0], stricter, optionsFor('d', { forAgent: 'nobody' })]);
  expect([await changed.ended, await removed.ended, await callers[1].status('/')]).toEqual([
    'broken',
    'broken',
    403,
  ]);
  await expect(callers[2].status('/')).rejects.toThrow();
  await expect.poll(() => upstream.open.size).toBe(2);
  for (const response of upstream.open) response.end('data: more\n\n');
  expect([await kept.ended, await slow]).toEqual(['more', 200]);
  const ready = await Promise.all(['', '/a', '/d', '/c'].map((name) => monitored(`/readyz${name}`)));
  expect(ready.map(({ status }) => status)).toEqual([200, 200, 503, 404]);
});

test('a list that fails at its last service changes nothing', async () => {
  const { guard, callers, ports, optionsFor, replace, upstream, monitored } = await startServices('a', 'b');
  const before = guard.services();
  const streams = await Promise.all(callers.map((caller) => caller.stream()));
  const moved = optionsFor('b', { host: 'localhost', port: ports[1] });
  const taken = optionsFor('c', { port: upstream.server.address().port });
  await replace([optionsFor('a', { capability: 'write' }), moved, taken]);

  expect(guard.services()).toBe(before);
  for (const response of upstream.open) response.end('data: more\n\n');
  expect(await Promise.all(streams.map(({ ended }) => ended))).toEqual(['more', 'more']);
  expect([(await callers[0].raw('GET /')).status, (await callers[1].raw('GET /')).status]).toEqual([
    200, 200,
  ]);
  await replace([moved]);
  expect(guard.services().map(({ url }) => url)).toEqual([`http://localhost:${ports[1]}`]);
  const metrics = await (await monitored('/metrics')).text();
  expect(metrics).toMatch(/config_reloads_total{outcome="applied"} 1\n.*{outcome="failed"} 1\n/);
});

test("a config's keys are the flags, and its paths are its own folder's", () => {
  const text = `services:
  - name: files
    protocol: mcp
    command: [server, "", 1.10]
    rules: ../rules.yaml
    allow_origin: &pages [https://a.example/, https://b.example]
    max_body: 8 MB
  - { for: auditor, protocol: a2a, upstream: "http://127.0.0.1:1/a2a?v=1", port: 8081, allow_origin: *pages }
`;
  const allowOrigin = ['https://a.example', 'https://b.example'];
  expect(parseConfig(text, '/etc/guard').map(({ flags }) => flags)).toMatchObject([
    {
      command: ['server', '', '1.10'],
      rules: '/etc/rules.yaml',
      refusals: 'results',
      maxBody: 2 ** 23,
      allowOrigin,
    },
    { name: 'auditor', upstream: 'http://127.0.0.1:1/a2a?v=1', refusals: 'results', port: 8081, allowOrigin },
  ]);
});

test.for([
  ['name: b\n    port: many', 'Line 4: "port": Use a whole number'],
  ['name: b\n    protocol: grpc', 'Line 4: "protocol": Allowed choices are mcp, a2a, http'],
  ['name: b\n    public-url: x', 'Line 4: A service has no "public-url"'],
  ['name: b\n    command: node server.js', 'Line 4: "command" is a list'],
  ['name: b\n    rules: [a]', 'Line 4: "rules" must be text'],
  ['name: b\n    for:', 'Line 4: "for" is empty'],
  ['name: b\n    name: c', 'Line 4, column 5: This is not valid YAML'],
  ['name: b', 'Line 3: a has port 8080 already'],
  ['name: a\n    port: 1', 'Line 3: Another service is named a'],
  ['port: 1', 'Line 3: The service needs a "name"'],
  ['name: "b\\""', 'Line 3: "name": A name is'],
])('a config with %j names its line', ([service, message]) => {
  expect(() => parseConfig(`services:\n  - name: a\n  - ${service}\n`, '/')).toThrow(message);
});
