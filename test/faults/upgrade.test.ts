/** A large store of release 1 opens whole, although the first starts of this version are killed. */
import { expect, it } from 'vitest';
import { PrivateKey } from '../../src/client/index.js';
import type { Served } from '../cli/harness.js';
import { needsRelease, release1, thisVersion } from '../support/releases.js';
import { report, size } from './sizes.js';

const AGENTS = size('UPGRADE_AGENTS', { short: 300, full: 100_000 });
const TIMEOUT_MS = 180_000 + AGENTS * 15;
const FLAGS = '--rate-limit 0';
const FILTER = { capability: 'deploy:service3', tag: 'region1' };

const current = thisVersion.workspace();
const old = release1.workspace(current);

needsRelease(release1);

async function fill({ admin }: Served) {
  let made = 0;
  const registerEach = async () => {
    while (made < AGENTS) {
      const index = made++;
      const [agent_id, tags] = [`bot-${index}`, [`region${index % 3}`]];
      const entry = { agent_id, owner: 'platform', capabilities: [`deploy:service${index % 20}`], tags };
      await admin.register(entry, { key: PrivateKey.generate() });
      if (index % 100 === 0) await admin.revoke(agent_id);
    }
  };
  await Promise.all(Array.from({ length: 32 }, registerEach));
}

async function agentsOf({ admin }: Served, filter = {}) {
  const agents = [];
  let cursor: string | undefined;
  do {
    const page = await admin.list({ ...filter, limit: 100, cursor });
    // A heartbeat's age depends on when it is asked for.
    agents.push(...page.agents.map(({ stale: _, ...agent }) => agent));
    cursor = page.next_cursor ?? undefined;
  } while (cursor);
  return agents;
}

it(`opens ${AGENTS} agents of release 1, from its folder and from its backup`, {
  timeout: TIMEOUT_MS,
}, async () => {
  const first = await old.serve(`--org acme.example --data data ${FLAGS}`);
  await fill(first);
  const [all, filtered] = [await agentsOf(first), await agentsOf(first, FILTER)];
  expect(all).toHaveLength(AGENTS);
  expect(filtered).not.toHaveLength(0);
  old.write('checkpoint', await first.admin.audit.checkpoint());
  await old.text('backup copy --data data');
  await first.stop();

  const seconds = {};
  const timed = async (name: string, work: () => Promise<unknown>) => {
    const started = performance.now();
    await work();
    seconds[`${name}_s`] = ((performance.now() - started) / 1000).toFixed(1);
  };
  const expectWhole = async (data: string) => {
    let node: Served;
    await timed(`${data}_ready`, async () => {
      node = await current.serve(`--data ${data} ${FLAGS}`);
    });
    await timed(`${data}_indexed`, () =>
      expect.poll(() => node.admin.list(FILTER), { timeout: TIMEOUT_MS }).toHaveProperty('agents'),
    );
    expect(await agentsOf(node, FILTER)).toMatchObject(filtered);
    const found = await agentsOf(node);
    expect(found).toHaveLength(AGENTS);
    // One at a time, or a failure would print them all.
    for (const [at, agent] of found.entries()) expect(agent).toMatchObject(all[at]);
    await node.admin.revoke('bot-1');
    await node.stop();
    const trusted = `--fingerprint ${first.fingerprint} --checkpoint checkpoint`;
    expect(await current.json(`audit verify --data ${data} ${trusted}`)).toMatchObject({
      valid: true,
      checked: 'store',
    });
  };

  // At full size, each kill falls while the index is being built.
  for (let kill = 0; kill < 2; kill++) {
    const node = await current.serve(`--data data ${FLAGS}`);
    expect(await node.admin.get('bot-0')).toMatchObject({ status: 'revoked' });
    await node.stop('SIGKILL');
  }
  await expectWhole('data');
  await timed('restore', () => current.text('restore copy --data restored'));
  await expectWhole('restored');
  report('upgrade', { agents: AGENTS, ...seconds });
});
