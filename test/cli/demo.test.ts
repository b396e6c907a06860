import { mkdirSync, readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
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
  expect(stdout).toMatch(/grants deploy:staging.*by Acme's grant.*word alone opens no door/s);
  expect(stdout).toMatch(/pending_tasks_reassigned: 3.*refuses its very next call.*3 tasks completed/s);
  expect(readdirSync(TMPDIR)).toEqual([]);
});

test('an interrupted demo stops its nodes and removes their data', async () => {
  const demo = here.start('demo', { TMPDIR });
  await expect.poll(() => demo.output.stdout).toContain('initech.example, at');
  demo.child.kill('SIGINT');
  const { code, stdout } = await demo.ended;
  expect(code).toBe(130);
  expect(readdirSync(TMPDIR)).toEqual([]);
  const urls = new Set(stdout.match(/http:\/\/127\.0\.0\.1:\d+/g));
  expect(urls.size).toBe(3);
  for (const url of urls) await expect(fetch(`${url}/healthz`)).rejects.toThrow();
});
