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

test.for([
  ['--protocol http', 'with --capability or --rules'],
  ['--protocol http --rules bad.yaml', 'bad.yaml: Line 2'],
  ['--protocol http --rules missing.yaml', 'Cannot read missing.yaml'],
  ['--protocol a2a --rules bad.yaml', '--rules is for mcp and http'],
  ['--protocol http --capability read --upstream UPSTREAM/api', 'with no path'],
  ['--protocol http --capability read --monitor-port TAKEN', 'already in use'],
])('does not start with %s', async ([flags, cause]) => {
  here.write('bad.yaml', rulesFor('"no good"'));
  const given = flags.replace('UPSTREAM', upstream).replace('TAKEN', new URL(upstream).port);
  const { code, stderr } = await here.run(`guard --upstream ${upstream} --port 0 ${given}`);
  expect(stderr).toContain(cause);
  expect([2, 9]).toContain(code);
});
