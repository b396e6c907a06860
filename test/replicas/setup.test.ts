import { expect, it } from 'vitest';
import { filesOf, grantsAt } from '../setup/scene.js';
import { startReplicas, useMongoDb } from './cluster.js';

const mongo = useMongoDb();

it('two applies at two replicas take turns, and each prunes what the other made', async () => {
  const replicas = await startReplicas('acme.example', 2, mongo().uri());
  await replicas[0].register('bot');
  const fileOf = (at: number) =>
    filesOf({
      grants: ['shared', `own-${at}`].map((name) => ({ name, to: 'bot', capabilities: [`c${at}`] })),
    });
  await Promise.all(
    replicas.map(({ admin }, at) => admin.setup.apply(fileOf(at), { set: 'main', prune: true })),
  );
  await replicas[0].admin.confirm();
  expect(['own-0 c0,shared c0', 'own-1 c1,shared c1']).toContain(String(await grantsAt(replicas[0])));
});
