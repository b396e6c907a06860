import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { openRegistry } from '../../src/index.js';
import { verifyStore } from '../../src/log/verify.js';
import { restore } from '../../src/node/backup.js';
import { DataFolder } from '../../src/node/data-folder.js';
import manifest from '../fixtures/v1/backup/backup.json';
import { ManualClock } from '../support/clock.js';
import { collect, newDatabase, tempFolder } from '../support/nodes.js';

const V1 = 'test/fixtures/v1';
const V1_KINDS = ['agent', 'approval', 'delegation', 'key', 'node', 'owner', 'peer', 'token', 'webhook'];

it.each(['SQLite file', 'backup'])("version 1's %s opens whole", async (form) => {
  const folder = new DataFolder(tempFolder());
  const mongodb = form === 'backup' ? newDatabase() : undefined;
  if (form === 'backup') await restore(join(V1, 'backup'), folder, () => folder.open('fill', mongodb));
  else cpSync(join(V1, 'registry.sqlite'), join(folder.path, 'registry.sqlite'));
  const registry = await openRegistry({ data: folder.path, mongodb, clock: new ManualClock() });
  onTestFinished(() => registry.close());

  const store = await folder.open('read', mongodb);
  expect(await verifyStore(store).finally(() => store.close())).toMatchObject({
    fingerprint: manifest.fingerprint,
    entries: manifest.entries,
  });
  const kinds = (await collect(registry.audit.entries())).flatMap(({ records }) =>
    records.map(({ kind }) => kind),
  );
  expect(new Set(kinds)).toEqual(new Set(V1_KINDS));

  const { agents } = await registry.list({ capability: 'deploy:staging' });
  expect(agents.map(({ agent_id, status }) => `${agent_id} ${status}`)).toEqual([
    'planner rotating',
    'spare suspended',
    'worker revoked',
  ]);
  expect((await registry.list({ q: 'déploiements', tag: 'ci' })).agents).toMatchObject([
    { last_seen: '2026-05-26T12:00:00.000Z' },
  ]);
  expect(await collect(registry.approvals.list())).toHaveLength(1);
  expect(await collect(registry.delegations.list({ subject_id: 'spare' }))).toMatchObject([
    { task: { ref: 'v1' } },
  ]);
  expect((await registry.peers.get('globex.example')).state).toBe('trusted');
});
