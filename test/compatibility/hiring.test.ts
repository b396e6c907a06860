/** Hiring at a partner that runs release 1. */
import { expect, it } from 'vitest';
import { hire } from '../delegation/cast.js';
import { outcome, pair, startNode } from '../support/nodes.js';
import { needsRelease1, startRelease1 } from '../support/release-1.js';

needsRelease1();

it('never sends it a task with a skill, and logs nothing that release 1 cannot audit', async () => {
  const acme = await startNode();
  const globex = await startRelease1('globex.example', acme);
  await pair(acme, globex);
  const [planner, worker] = await Promise.all([hire(acme, 'planner'), hire(globex, 'worker')]);
  expect(await outcome(planner.issue(worker, { skill: 'deploy:staging', task: {} }))).toBe('peer_too_old');
  expect((await planner.issue(worker, { task: {} })).status).toBe('pending');
  expect(new Set((await acme.entries()).map(({ version }) => version))).toEqual(new Set([1]));
});
