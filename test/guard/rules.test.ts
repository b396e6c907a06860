import { once } from 'node:events';
import { expect, test } from 'vitest';
import { neededByRules } from '../../src/guard/http/routes.js';
import { parseRules } from '../../src/guard/rules.js';
import { hire } from '../delegation/cast.js';
import { callerAt, startScene, tokenFor } from './scene.js';

const RULES = parseRules(
  `rules:
  - { path: /admin/*, capability: admin }
  - { method: get, path: "/apps/{app}/*", capability: "deploy:read", resource: "apps/{app}" }
  - { method: POST, path: /a.b, capability: exact }
  - { method: GET, capability: any }`,
  'http',
);

test('YAML and JSON give the same rules, with every value as text', () => {
  const rules = [{ tool: '1.10', capability: 'no' }];
  expect(parseRules('rules:\n  - tool: 1.10 # a comment\n    capability: no\n', 'mcp')).toEqual(rules);
  expect(parseRules(JSON.stringify({ rules }, null, '\t'), 'mcp')).toEqual(rules);
});

test.for([
  ['mcp', '{ tool: a }', 'needs a "capability"'],
  ['mcp', '{ tool: a, capability: "a b" }', 'not a capability'],
  ['mcp', '{ tool: a, tool: b, capability: c }', 'unique'],
  ['mcp', '{ tools: a, capability: c }', 'has no "tools"'],
  ['mcp', '{ tool: a, method: b, capability: c }', 'not both'],
  ['mcp', '{ tool: *, capability: c }', 'in quotes'],
  ['mcp', '{ tool: "*_file", capability: c }', 'only come last'],
  ['mcp', '{ tool: “a”, capability: c }', 'curly quote'],
  ['mcp', '{ tool: "a, b", capability: c }', 'one name'],
  ['mcp', '{ tool: a, capability: c, resource: {path} }', 'must be text'],
  ['mcp', '{ tool: "", capability: c }', '"tool" is empty'],
  ['mcp', '{ tool, capability: c }', '"tool" is empty'],
  ['mcp', '{ path: /a, capability: c }', 'has no "path"'],
  ['http', '{ method: GTE, capability: c }', 'not an HTTP method'],
  ['http', '{ path: admin, capability: c }', 'not a plain path'],
  ['http', '{ path: "/a?b=1", capability: c }', 'not a plain path'],
  ['http', '{ path: "/apps/:app", capability: c }', 'whole segment'],
  ['http', '{ path: "/{a}", capability: c, resource: "{b}" }', 'has no "{b}"'],
  ['http', 'text', 'A rule is a map'],
])('a mistake names its line: %s %s', ([protocol, rule, cause]) => {
  const read = () => parseRules(`rules:\n  - { method: GET, capability: c }\n  - ${rule}\n`, protocol);
  expect(read).toThrow(/^Line 3(, column \d+)?: /);
  expect(read).toThrow(cause);
});

test.for([
  ['```yaml\nrules: []\n```', 'backticks'],
  ['// ours\n{"rules": []}', 'starts with "#"'],
  ['rules:\n  - path:\u00a0/a\n    capability: c', 'Line 2, column 10: There is a no-break space'],
])('text pasted from a page is refused with its cause: %j', ([text, cause]) => {
  expect(() => parseRules(text, 'http')).toThrow(cause);
});

test('an empty file is a mistake, since an editor leaves one for a moment', () => {
  for (const text of ['', 'rules:', '[]'])
    expect(() => parseRules(text, 'http')).toThrow('Line 1: The file must');
  expect(parseRules('rules: []', 'http')).toEqual([]);
});

test.for([
  ['GET /apps/shop/logs/1', 'deploy:read apps/shop'],
  ['HEAD /apps/shop/', 'deploy:read apps/shop'],
  ['DELETE /admin/users', 'admin'],
  ['GET /ADMIN/users', 'any, admin'],
  ['GET /admin', 'any, admin'],
  ['GET /administrators', 'any'],
  ['POST /a.b', 'exact'],
  ['POST /a.b/', ''],
  ['POST /axb', ''],
])('%s needs "%s"', ([request, expected]) => {
  const needed = neededByRules(RULES, ...request.split(' '));
  expect(needed.map(({ capability, resource = '' }) => `${capability} ${resource}`.trim()).join(', ')).toBe(
    expected,
  );
});

test("a condition sees the rule's resource, and a call with no rule is refused", async () => {
  const { node, guard, call } = await startScene({ rules: RULES, holds: ['deploy:*'] });
  const reader = await hire(node, 'reader', ['other']);
  const when = 'resource == "apps/my shop" && path.endsWith("/logs")';
  await node.admin.grants.add({ to: 'reader', capabilities: ['deploy:read'], when });
  const { status } = callerAt(guard.url, await tokenFor(reader, node, guard.url));
  expect([await status('/apps/my%20shop/logs'), await status('/apps/bank/logs')]).toEqual([200, 403]);
  expect(await (await call('/apps/shop/logs', { method: 'PUT' })).json()).toMatchObject({ why: 'no_rule' });
});

test('a reload cuts the open calls that the new rules refuse, and a failed one changes nothing', async () => {
  const rules = [{ capability: 'deploy:staging' }];
  const { guard, stream, webSocket, status, service, metric } = await startScene({ rules });
  const [kept, lost, socket] = [await stream('/a/stream'), await stream('/b/stream'), await webSocket('/c')];

  await guard.reload(async () => parseRules('rules: [', 'http'));
  expect(guard.lines.at(-1).problem).toMatch(/^Line 1/);
  expect([await status('/b/x'), await metric('rule_reloads_total{outcome="failed"}')]).toEqual([200, 1]);

  const closed = once(socket, 'close');
  await guard.reload(async () => [
    { path: '/a/*', capability: 'deploy:staging' },
    { path: '/b/*', capability: 'deploy:production' },
  ]);
  expect([await lost.ended, (await closed)[0], await status('/b/x')]).toEqual(['broken', 1006, 403]);
  await expect.poll(() => service.open.size).toBe(1);
  [...service.open][0].write('data: second\n\n');
  expect(await kept.ended).toBe('more');
});
