import { expect, it, onTestFinished, vi } from 'vitest';
import { LIMITS } from '../../src/core/limits.js';
import { PrivateKey } from '../../src/index.js';
import { AuditLog } from '../../src/log/log.js';
import { replayLog } from '../../src/log/replay.js';
import { fill } from '../../src/log/transfer.js';
import { exportLog } from '../../src/log/verify.js';
import { openMongo } from '../../src/store/mongodb/connect.js';
import { MongoStore } from '../../src/store/mongodb/store.js';
import { startNode } from '../support/nodes.js';
import { gated } from '../support/relay.js';
import { useMongoDb } from './cluster.js';

const mongo = useMongoDb();
const range = (length) => Array.from({ length }, (_, at) => at);

/** What each commit to MongoDB holds. Commits wait while `held` is set. */
function watchCommits() {
  const watch = { commits: [], held: undefined };
  const { append } = MongoStore.prototype;
  MongoStore.prototype.append = async function (batch) {
    const { entries, records } = batch;
    watch.commits.push({
      agents: entries.map(({ agentId }) => agentId),
      bytes: [...entries, ...records].reduce((sum, { json }) => sum + json.length, 0),
    });
    await watch.held;
    return append.call(this, batch);
  };
  onTestFinished(() => {
    MongoStore.prototype.append = append;
  });
  return watch;
}

it('commits 256 large registrations on a 0.25 GB cache, and a revocation ahead of them', async () => {
  const acme = await startNode('acme.example', { mongodb: mongo().uri() });
  await acme.register('stolen');
  const [watch, gate, commit] = [watchCommits(), gated(), vi.spyOn(AuditLog.prototype, 'commit')];
  onTestFinished(() => commit.mockRestore());
  watch.held = gate.promise;
  const admin = acme.client({ token: acme.token, timeoutMs: 170_000 });
  const fields = {
    owner: 'platform',
    capabilities: range(256).map((at) => `c${at}${'x'.repeat(240)}`),
    metadata: { description: 'd'.repeat(31_000) },
  };
  const registered = range(256).map((at) =>
    admin.register({ agent_id: `bot-${at}`, ...fields }, { key: PrivateKey.generate() }),
  );
  await expect.poll(() => commit.mock.calls.length, { timeout: 120_000 }).toBe(256);
  const revoked = admin.revoke('stolen', { reason: 'stolen' });
  await expect.poll(() => commit.mock.calls.length).toBe(257);
  gate.resolve();
  await Promise.all([revoked, ...registered]);

  expect(watch.commits[1].agents).toEqual(['stolen']);
  expect(watch.commits.flatMap(({ agents }) => agents)).toHaveLength(257);
  expect(Math.max(...watch.commits.map(({ bytes }) => bytes))).toBeLessThanOrEqual(LIMITS.commitBytes);
});

it.each([
  ['a rebuild', (source, target) => replayLog(exportLog(source), target)],
  [
    'a restore',
    (source, target) => fill(target, { lines: exportLog(source), notes: source.notes() }, () => {}),
  ],
])('bounds the commits of %s by bytes', async (_name, copy) => {
  const acme = await startNode();
  const metadata = { description: 'd'.repeat(31_000) };
  for (const at of range(24)) await acme.register(`bot-${at}`, { metadata });
  const [source, target] = [await acme.folder.open('read', undefined), await openMongo(mongo().uri())];
  onTestFinished(() => Promise.all([source.close(), target.close()]));
  const { commits } = watchCommits();
  expect((await copy(source, target)).entries).toBe(await source.size());
  const sizes = commits.map(({ bytes }) => bytes);
  expect(sizes.reduce((sum, bytes) => sum + bytes)).toBeGreaterThan(2 * LIMITS.commitBytes);
  expect(Math.max(...sizes)).toBeLessThanOrEqual(LIMITS.commitBytes);
});
