import { execFile } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { promisify } from 'node:util';
import { describe, expect, it, onTestFinished } from 'vitest';
import { openRegistry, PrivateKey } from '../../src/index.js';
import { ManualClock } from '../support/clock.js';
import { outcome, startNode, tempFolder } from '../support/nodes.js';

const read = (page: string) => readFileSync(`docs/${page}.md`, 'utf8');

describe('the embedded registry', () => {
  it("has a node's rules with no timer, and a node can then serve its folder", async () => {
    const [data, clock, key] = [tempFolder(), new ManualClock(), PrivateKey.generate()];
    let timers = 0;
    const counting = { now: clock.now, monotonic: clock.monotonic, after: () => timers++ };
    const registry = await openRegistry({ data, org: 'acme.example', clock: counting });
    onTestFinished(() => registry.close());
    await registry.register({ agent_id: 'bot', owner: 'me' }, { key });
    expect(await registry.setCapabilities('bot', { capabilities: ['x'] }, { key })).toMatchObject({
      capabilities: [],
      approval_id: expect.any(String),
    });
    expect(await outcome(registry.update('bot', { tags: ['x'.repeat(300_000)] }))).toBe('body_too_large');
    await registry.suspend('bot', { until: clock.now() + 1000, on_expiry: 'revoke' });
    expect(await outcome(registry.unsuspend('bot', {}, { key }))).toBe('forbidden');
    clock.step(1000);
    expect([(await registry.get('bot')).status, timers]).toEqual(['revoked', 0]);
    await registry.close();
    expect(await outcome(registry.get('bot'))).toBe('unavailable');
    const node = await startNode('acme.example', { mongodb: undefined, data, clock });
    expect((await node.entries('bot'))[0].authenticated_as).toBe('admin:embedded');
    await node.verify();
  });
});

describe('the manual', () => {
  const examples = [...read('library').matchAll(/```js\n(.*?)```\s+```text\n(.*?)```/gs)];

  it.each([0, 1])('has a library example %i that prints what it says, and exits by itself', async (at) => {
    const [, source, printed] = examples[at];
    const node = await startNode('acme.example', { clock: new ManualClock(Date.now()) });
    const cwd = tempFolder();
    mkdirSync(join(cwd, 'node_modules'));
    symlinkSync(resolve('.'), join(cwd, 'node_modules/agent-registry'));
    writeFileSync(join(cwd, 'example.mjs'), source);
    const env = { AGENT_REGISTRY_URL: node.url, AGENT_REGISTRY_TOKEN: node.token };
    const { stdout } = await promisify(execFile)(process.execPath, ['example.mjs'], {
      cwd,
      env,
      timeout: 60_000,
    });
    expect([stdout, examples.length]).toEqual([printed, 2]);
  });

  it('names only tests that exist in the threat model', () => {
    const named = read('security')
      .split('\n')
      .filter((line) => line.startsWith('|'))
      .flatMap((row) => [
        ...row
          .split('|')
          .at(-2)
          .matchAll(/`(.+?)`/g),
      ])
      .map(([, name]) => `test/${name}.test.ts`);
    expect(named.length).toBeGreaterThan(6);
    expect(named.filter((path) => !existsSync(path))).toEqual([]);
  });
});
