/** Search with a partner of release 1, and over a store that an earlier release filled. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import Database from 'better-sqlite3';
import { describe, expect, it, onTestFinished } from 'vitest';
import { readLines } from '../../src/core/encoding/lines.js';
import { scan } from '../../src/store/store.js';
import { inTime } from '../federation/scenes.js';
import { useMongoDb } from '../replicas/cluster.js';
import { carded, described, ids, startEmbeddings, withLimits } from '../search/cast.js';
import { ManualClock } from '../support/clock.js';
import { collect, pair, startNode, TestNode, tempFolder } from '../support/nodes.js';
import { CLI } from '../support/process.js';
import { needsRelease, release1, release2 } from '../support/releases.js';

needsRelease(release1);
needsRelease(release2);

it('ranks all the agents of a small partner of release 1, and asks a larger one word by word', async () => {
  const acme = await startNode();
  const globex = await release1.startNode('globex.example', { clock: acme.clock });
  await pair(acme, globex);
  for (let at = 0; at < 5; at++) await described(globex, `a-${at}`, 'Audits kitchens');
  await described(globex, 'z-clerk', 'Audits freight invoices');
  await described(acme, 'mine', '帮助客户查询发票状态 for invoices');
  const whole = await acme.admin.search('auditing an invoice', { limit: 1 });
  expect([ids(whole), whole.notes]).toEqual([['z-clerk@globex.example'], undefined]);

  withLimits({ unrankedPage: 3 });
  expect(await acme.admin.search('please audit this invoice', { limit: 1 })).toMatchObject({
    agents: [{ agent_id: 'z-clerk@globex.example' }],
    notes: [expect.stringContaining('globex.example runs a release that cannot rank')],
  });
  expect(ids(await globex.admin.list({ org: acme.org, q: 'invoices' }))).toEqual(['mine@acme.example']);
});

const AGENTS = 400;
const SMALL_STEPS = `data:text/javascript,import { LIMITS } from '${new URL('../../dist/core/limits.js', import.meta.url)}';
  Object.assign(LIMITS, { indexBlockBytes: 4000, unsavedEntries: 20, indexStepEntries: 10 });`;

async function upgradeWithAKill(mongodb?: string) {
  const options = { data: tempFolder(), mongodb, adminToken: 'the-admin-token-of-release-1-here' };
  const node = new TestNode('acme.example', new ManualClock(Date.now()), options);
  const startOld = async () => (await release1.main()).createNode({ org: node.org, port: 0, ...options });
  node.node = await startOld();
  node.admin = node.client({ token: options.adminToken });
  for (let from = 0; from < AGENTS; from += 20)
    await Promise.all(
      Array.from({ length: 20 }, (_, at) => described(node, `bot-${from + at}`, `查询发票 ${from + at}`)),
    );
  await node.stop();

  /** Starts this version, and kills it once it reports `percent`. Gives its first report. */
  const killAt = async (percent: number) => {
    const flags = ['--data', options.data, '--port', '0', ...(mongodb ? ['--mongodb', mongodb] : [])];
    const child = spawn(process.execPath, ['--import', SMALL_STEPS, CLI, 'serve', ...flags]);
    const exited = once(child, 'exit');
    onTestFinished(() => void child.kill('SIGKILL'));
    const reports = [];
    for await (const line of readLines(child.stderr, 65_536)) {
      if (line.includes('building the search index')) reports.push(JSON.parse(line).percent);
      if (reports.at(-1) >= percent) break;
    }
    child.kill('SIGKILL');
    await exited;
    return reports[0];
  };
  expect(await killAt(30)).toBeLessThan(10);
  expect(await killAt(50)).toBeGreaterThan(20);

  await node.start();
  expect((await node.admin.list({ q: '发票', limit: 1000 })).agents).toHaveLength(AGENTS);
  expect(ids(await node.admin.search('发票 217'))[0]).toBe('bot-217');
  await node.stop();
  await expect(startOld()).rejects.toThrow('from a newer release');
  return node;
}

it('builds the index of an upgraded store, and goes on from where a kill left it', async () => {
  const node = await upgradeWithAKill();
  const db = new Database(`${node.options.data}/registry.sqlite`, { readonly: true });
  expect(db.prepare('SELECT DISTINCT kind FROM terms').pluck().all()).not.toContain('agent');
  db.close();
});

/** Gives how many rows of the earlier index are left. */
async function upgradeFromRelease2(mongodb?: string) {
  const service = await startEmbeddings();
  const node = new TestNode('acme.example', new ManualClock(Date.now()), {
    data: tempFolder(),
    mongodb,
    adminToken: 'the-admin-token-of-release-2-here',
    embeddings: service.url,
    embeddingsModel: 'topics',
  });
  const { LIMITS: old } = await release2.import('./dist/core/limits.js');
  const usual = { ...old };
  onTestFinished(() => void Object.assign(old, usual));
  // It then saves its index at every change.
  old.indexBlockBytes = 100;
  node.node = await (await release2.main()).createNode({
    org: node.org,
    clock: node.clock,
    port: 0,
    ...node.options,
  });
  node.admin = node.client({ token: node.options.adminToken });
  await carded(node, 'clerk', {
    name: 'The Other',
    description: 'Checks invoices in C++ for an organization',
  });
  await described(node, 'forecaster', 'Tells the weather in C');
  const finds = (text) =>
    inTime(node.clock, async () => ids(await node.admin.search(text, { limit: 1 })), 200);
  await finds('my bill').toEqual(['clerk']);
  await node.stop();
  const earlierRows = async () => {
    const store = await node.folder.open('read', mongodb);
    return (await collect(scan(store, 'derived:index-1')).finally(() => store.close())).length;
  };
  expect(await earlierRows()).toBeGreaterThan(1);

  await node.start();
  for (const text of ['my bill', 'the other', 'C++', 'organiz']) await finds(text).toEqual(['clerk']);
  expect(service.texts.filter((text) => text.includes('Checks invoices'))).toHaveLength(1);
  await node.stop();
  return earlierRows();
}

it("replaces release 2's index, and keeps its vectors", async () => {
  expect(await upgradeFromRelease2()).toBe(0);
});

describe('on MongoDB', () => {
  const set = useMongoDb();
  it('does the same', () => upgradeWithAKill(set().uri()));
  it("leaves release 2's index for its replicas", async () => {
    expect(await upgradeFromRelease2(set().uri())).toBeGreaterThan(1);
  });
});
