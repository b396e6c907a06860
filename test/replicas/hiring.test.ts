import { expect, it } from 'vitest';
import { agentAt, MESSAGE, startAuditor, ticking } from '../client/hire/scene.js';
import { SKILL } from '../client/hire/worker.js';
import { following, startNode } from '../support/nodes.js';
import { startBalancer, startReplicas, useMongoDb, verifyDatabase } from './cluster.js';

const mongo = useMongoDb();

it('a host on two replicas, with closed reads, takes a task at either and moves it from either', async () => {
  const replicas = [];
  const [uri, { url, on }] = [mongo().uri(), await startBalancer(() => replicas)];
  // The balancer passes on no headers, and the token endpoint needs this one.
  on.token = async ({ body }) => {
    const headers = { 'content-type': 'application/x-www-form-urlencoded' };
    const { status, text } = await replicas[1].http('POST', '/oauth/token', { body, headers });
    return { status, body: text };
  };
  replicas.push(...(await startReplicas('globex.example', 2, uri, { url, reads: 'token' })));
  const [one, other] = replicas;
  const acme = await startNode('acme.example', { clock: one.clock, reads: 'token' });
  await acme.admin.peers.add(one.anchor);
  await one.admin.peers.add(acme.anchor);
  await one.admin.confirm();
  await Promise.all([following(acme, one), ...replicas.map((replica) => following(replica, acme))]);

  const planner = await agentAt(acme, 'planner');
  await one.admin.grants.add({ to: planner.id, capabilities: [SKILL] });
  const first = await startAuditor(one, 'auditor');
  const second = await startAuditor(other, 'second', { work: (job) => job.start().finish('Done') });
  const hiring = planner.hire(first.id, MESSAGE);
  await Promise.race([first.job(), hiring]);
  await other.admin.revoke('auditor', {}, { confirm: true });

  const { agent_id, text, task_id } = await ticking(one.clock, hiring);
  expect([agent_id, text]).toEqual([second.id, 'Done']);
  for (const { admin } of replicas)
    await expect.poll(async () => (await admin.delegations.get(task_id)).status).toBe('completed');
  await Promise.all([acme.verify(), verifyDatabase(uri)]);
});
