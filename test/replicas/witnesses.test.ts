import { it } from 'vitest';
import { inTime } from '../federation/scenes.js';
import { actionsAt, globexAt, isRecent } from '../federation/split-views.js';
import { pair, startNode } from '../support/nodes.js';
import { startReplicas, useMongoDb } from './cluster.js';

const mongo = useMongoDb();

it('replicas raise one alert for a missing view between them, and clear it once', async () => {
  const [one, two] = await startReplicas('acme.example', 2, mongo().uri());
  const { clock } = one;
  const [globex, initech] = [
    await startNode('globex.example', { clock }),
    await startNode('initech.example', { clock }),
  ];
  await pair(one, globex);
  await pair(one, initech);
  await pair(initech, globex);
  await one.admin.peers.update(globex.org, { witnesses: [initech.org] });
  await inTime(clock, () => actionsAt(one), 250).toEqual(['peer.unwitnessed']);

  await initech.admin.peers.update(globex.org, { publish: true });
  for (const replica of [one, two]) await globexAt(replica, isRecent, 250).toBe(true);
  await inTime(clock, () => actionsAt(two), 250).toEqual(['peer.unwitnessed', 'peer.witnessed']);
});
