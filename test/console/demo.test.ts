import { existsSync, readFileSync } from 'node:fs';
import { expect, it, onTestFinished } from 'vitest';
import { Workspace } from '../cli/harness.js';
import { inspect, openConsole, sees } from './browser.js';

const here = new Workspace();

it('demo --keep leaves the network running behind its console links, until interrupted', async (context) => {
  const demo = here.start('demo --keep');
  onTestFinished(() => void demo.child.kill('SIGINT'));
  await expect.poll(() => demo.output.stdout, { timeout: 120_000 }).toContain('Ctrl-C');
  const links = [...demo.output.stdout.matchAll(/(http:\S+)\/console\/\s+(.+)/g)];
  expect(links).toHaveLength(3);
  const [, url, path] = links[1];
  const token = readFileSync(path, 'utf8').trim();
  expect(demo.output.stdout.includes(token)).toBe(false);
  const page = await openConsole(context, { url, token });
  await sees(page, /acme.example\s+Healthy.*initech.example\s+Healthy/s);
  await inspect(page, 'demo');
  await page.close();
  demo.child.kill('SIGINT');
  expect((await demo.ended).code).toBe(130);
  expect(existsSync(path)).toBe(false);
});
