/** Hiring at a partner that runs release 1. */
import { expect, it, onTestFinished } from 'vitest';
import { agentAt, MESSAGE } from '../client/hire/scene.js';
import { SKILL, startWorker } from '../client/hire/worker.js';
import { hire } from '../delegation/cast.js';
import { collect, outcome, pair, startNode } from '../support/nodes.js';
import { needsRelease, release1 } from '../support/releases.js';

needsRelease(release1);

it('never sends it a task with a skill, and logs nothing that release 1 cannot audit', async () => {
  const acme = await startNode();
  const globex = await release1.startNode('globex.example', acme);
  await pair(acme, globex);
  const [planner, worker] = await Promise.all([hire(acme, 'planner'), hire(globex, 'worker')]);
  expect(await outcome(planner.issue(worker, { skill: 'deploy:staging', task: {} }))).toBe('peer_too_old');
  expect((await planner.issue(worker, { task: {} })).status).toBe('pending');
  expect(new Set((await acme.entries()).map(({ version }) => version))).toEqual(new Set([1]));
});

it("calls its agent with no task and says so, through that release's requireAgent", async () => {
  const acme = await startNode();
  const globex = await release1.startNode('globex.example', acme);
  await pair(acme, globex);
  const audience = 'auditor.globex.example';
  const { requireAgent } = await release1.client();
  const before = requireAgent({ url: globex.url, clock: acme.clock, audience });
  onTestFinished(() => before.close());
  const { card, url, jobs } = await startWorker({ before, work: (job) => job.start().finish('Fine') });
  const capabilities = [SKILL, 'ledger:read'];
  await globex.register('listed', { capabilities, visibility: 'public', metadata: { agent_card: card } });
  await globex.register('addressed', { capabilities, metadata: { endpoint: url } });
  const planner = await agentAt(acme, 'planner', { capabilities: ['ledger:read'] });

  for (const id of ['listed@globex.example', 'addressed@globex.example']) {
    expect(await planner.hire(id, MESSAGE, { audience })).toMatchObject({
      text: 'Fine',
      task_id: null,
      notices: [expect.stringContaining('has no task')],
    });
  }
  expect(await outcome(planner.hire('listed@globex.example', MESSAGE))).toBe('invalid_token');
  expect(await collect(acme.admin.delegations.list())).toEqual([]);

  await planner.hire('listed@globex.example', MESSAGE, { audience, lend: ['ledger:read'] });
  const [lent] = await collect(globex.admin.delegations.list());
  expect(lent).toMatchObject({ task: null, status: 'revoked', scope: { actions: ['ledger:read'] } });
  expect(jobs.at(-1).message.metadata).toEqual({ 'agent-registry': { delegation: lent.token } });
  expect(new Set((await acme.entries()).map(({ version }) => version))).toEqual(new Set([1]));
});
