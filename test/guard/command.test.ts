import { once } from 'node:events';
import { beforeAll, expect, test } from 'vitest';
import { signJwt } from '../../src/client/index.js';
import { Workspace } from '../cli/harness.js';

const here = new Workspace();
const key = here.key('bot.pem');
let upstream: string;

beforeAll(async () => {
  const node = await here.serve('--org acme.example');
  await node.admin.register({ agent_id: 'bot', owner: 'platform', capabilities: ['read'] }, { key });
  upstream = await here.listen((request, response) => response.end(request.headers['agent-id']));
});

const rulesFor = (capability: string) => `rules:\r\n  - { path: "/é/*", capability: ${capability} }\r\n`;

test("finds its folder's node, follows its rules file, and stops cleanly", async () => {
  here.write('rules.yaml', Buffer.from(`\uFEFF${rulesFor('read')}`, 'utf16le'));
  const { child, output, ended } = here.start(
    `guard --upstream ${upstream} --protocol http --rules rules.yaml --port 0 --monitor-port 0 --json`,
  );
  await Promise.race([once(child.stdout, 'data'), ended]);
  const { url, monitor_url } = JSON.parse(output.stdout || output.stderr);
  const call = async () => {
    const headers = { authorization: `Bearer ${await signJwt('bot', key, url, Date.now())}` };
    const response = await fetch(`${url}/é/a`, { headers });
    return response.ok ? response.text() : response.status;
  };
  const logged = (text: string) => expect.poll(() => output.stderr, { timeout: 10_000 }).toContain(text);
  expect([await call(), (await fetch(`${monitor_url}/readyz`)).status]).toEqual(['bot@acme.example', 200]);

  child.kill('SIGHUP');
  await logged('the rules were reloaded');
  here.write('rules.yaml', rulesFor('"no good"'));
  await logged('rules.yaml: Line 2');
  expect(await call()).toBe('bot@acme.example');
  here.write('rules.yaml', rulesFor('write'));
  await expect.poll(call, { timeout: 10_000 }).toBe(403);

  child.kill('SIGTERM');
  const { code, stderr } = await ended;
  const lines = stderr
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
  expect([code, lines[0].verdict]).toEqual([0, 'allowed']);
});

test('serves a config file, and follows it and the files that it names', async () => {
  const keyed = await here.listen(({ url, headers }, response) => response.end(`${url} ${headers['x-key']}`));
  const first = `services:
  - name: read
    protocol: http
    upstream: ${keyed}/api?key=s3cret
    upstream_header_file: headers
    port: 0
`;
  here.write('etc/headers', 'X-Key: old-s3cret');
  here.write('etc/guard.yaml', first);
  const { child, output, ended } = here.start('guard --config etc/guard.yaml --json');
  await Promise.race([once(child.stdout, 'data'), ended]);
  const [{ url }] = JSON.parse(output.stdout || output.stderr).services;
  const call = async (at = url) => {
    const headers = { authorization: `Bearer ${await signJwt('bot', key, at, Date.now())}` };
    return (await fetch(`${at}/a`, { headers })).text();
  };
  const logged = (text: string) => expect.poll(() => output.stderr, { timeout: 10_000 }).toContain(text);
  expect(await call()).toBe('/api/a?key=s3cret old-s3cret');

  here.write('etc/guard.yaml', `${first}  - { name: b, port: 0, protocol: http }`);
  await logged('guard.yaml: Line 7: b: Give the service');
  here.write(
    'etc/guard.yaml',
    `${first}  - { name: b, capability: read, port: 0, protocol: http, upstream: "${upstream}" }`,
  );
  await logged('the config was reloaded');
  expect(await call(/"b":"(.*?)"/.exec(output.stderr)[1])).toBe('bot@acme.example');
  here.write('etc/headers', 'new-s3cret');
  await logged('headers: Line 1');
  here.write('etc/headers', 'X-Key: new-s3cret');
  await expect.poll(call, { timeout: 10_000 }).toBe('/api/a?key=s3cret new-s3cret');

  child.kill('SIGTERM');
  const { code, stdout, stderr } = await ended;
  expect([code, stdout + stderr]).toEqual([0, expect.not.stringContaining('s3cret')]);
  expect(stderr).toContain('"service":"b","verdict":"allowed"');
});

test.for([
  ['--protocol http', 'with --capability or --rules'],
  ['--config guard.yaml', 'cannot be used with'],
  ['--protocol http --rules bad.yaml', 'bad.yaml: Line 2'],
  ['--protocol http --rules missing.yaml', 'Cannot read missing.yaml'],
  ['--protocol a2a --rules bad.yaml', '--rules is for mcp and http'],
  ['--protocol http --capability read --monitor-port TAKEN', 'already in use'],
])('does not start with %s', async ([flags, cause]) => {
  here.write('bad.yaml', rulesFor('"no good"'));
  const given = flags.replace('TAKEN', new URL(upstream).port);
  const { code, stderr } = await here.run(`guard --upstream ${upstream} --port 0 ${given}`);
  expect(stderr).toContain(cause);
  expect([2, 9]).toContain(code);
});
