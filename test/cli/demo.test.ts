import { mkdirSync, readdirSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { Workspace } from './harness.js';

const here = new Workspace();
const TMPDIR = here.path('tmp');
mkdirSync(TMPDIR);

test("the demo tells its whole story, whatever the user's settings, and leaves nothing", async () => {
  const { code, stdout, stderr } = await here.run('demo', {
    env: { TMPDIR, AGENT_REGISTRY_LEASE: 'nonsense' },
  });
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  expect(stdout).toMatch(/cache miss.*cache hit.*never chose.*"revoked".*acknowledged.*quarantines.*proves/s);
  expect(stdout).toMatch(/grants deploy:staging.*by Acme's grant/s);
  expect(stdout).toMatch(
    /finds auditor@globex.*is refused.*Globex grants.*streams its progress.*cuts the open stream.*moves to auditor-2.*Billed twice: INV-2042.*neither the message nor the result/s,
  );
  expect(stdout).toMatch(
    /runs one command.*planner@acme.example +auditor-2 at globex.example +refused.*both nodes off, the evidence verifies/s,
  );
  expect(readdirSync(TMPDIR)).toEqual([]);
});

test('an interrupted demo stops its nodes and guards, and removes their data', async () => {
  const demo = here.start('demo', { TMPDIR });
  await expect.poll(() => demo.output.stdout, { timeout: 120_000 }).toContain('lets no stranger in');
  demo.child.kill('SIGINT');
  const { code, stdout } = await demo.ended;
  expect(code).toBe(130);
  expect(readdirSync(TMPDIR)).toEqual([]);
  const urls = new Set(stdout.match(/http:\/\/127\.0\.0\.1:\d+/g));
  expect(urls.size).toBe(4);
  for (const url of urls) await expect(fetch(`${url}/healthz`)).rejects.toThrow();
});

test('the `ask` that demo --keep suggests works', async () => {
  const demo = here.start('demo --keep', { TMPDIR });
  onTestFinished(() => void demo.child.kill('SIGINT'));
  await expect.poll(() => demo.output.stdout, { timeout: 120_000 }).toContain('Ctrl-C');
  const [, command] = /npx agent-registry (ask .*)/.exec(demo.output.stdout);
  const words = command.match(/'[^']*'|\S+/g).map((word) => word.replaceAll("'", ''));
  expect(await here.text(words)).toBe('Billed twice: INV-2042\n');
  demo.child.kill('SIGINT');
  await demo.ended;
});
