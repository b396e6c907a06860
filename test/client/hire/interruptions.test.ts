/** Work that is revoked, cancelled, late or cut off. */
import { expect, it } from 'vitest';
import { Agent } from '../../../src/client/index.js';
import { LIMITS } from '../../../src/core/limits.js';
import { sleep } from '../../../src/core/time/clock.js';
import { outcome } from '../../support/nodes.js';
import { MESSAGE, restartGuard, startAuditor, startScene, ticking } from './scene.js';

const finishing = { work: (job) => job.start().finish('From the second') };

it.each([true, false])('follows the task when its agent is revoked, streaming: %s', async (streaming) => {
  const { clock, acme, globex, auditor, events, begin, statuses } = await startScene({ streaming });
  const second = await startAuditor(globex, 'second', finishing);
  const { hiring, job } = await begin({ lend: ['ledger:read'] });
  job.output('From the first', { artifactId: 'draft' });
  await globex.admin.revoke('auditor', {}, { confirm: true });

  const result = await ticking(clock, hiring);
  expect(result).toMatchObject({ agent_id: second.id, text: 'From the second', moved_from: [auditor.id] });
  expect(events).toContainEqual({
    type: 'moved',
    from: auditor.id,
    agent_id: second.id,
    task_id: result.task_id,
  });
  const [before, after] = [job, second.jobs[0]].map(({ message }) => message.metadata['agent-registry']);
  expect(after).toMatchObject({
    salt: before.salt,
    delegation: (await acme.admin.delegations.get(result.task_id)).token,
  });
  expect(await statuses()).toEqual(['completed', 'reassigned']);
  await Promise.all([acme.verify(), globex.verify()]);
});

it('follows it twice, and past an agent that was revoked before it could be called', async () => {
  const { clock, globex, auditor, begin } = await startScene();
  const [second, third] = [
    await startAuditor(globex, 'second'),
    await startAuditor(globex, 'third', finishing),
  ];
  const { hiring } = await begin();
  await globex.admin.revoke('auditor', {});
  await globex.admin.revoke('second', {});
  expect(await ticking(clock, hiring)).toMatchObject({
    agent_id: third.id,
    moved_from: [auditor.id, second.id],
  });
});

it.each([
  ['goes on working', () => {}],
  ['answers all the same', (job) => job.finish('From the revoked')],
])('leaves a revoked agent that nothing cuts off, and that %s', async (_name, act) => {
  const { clock, globex, begin } = await startScene(
    {},
    { forAgent: undefined, capability: 'audit:invoices' },
  );
  await startAuditor(globex, 'second', finishing);
  const { hiring, job } = await begin();
  await globex.admin.revoke('auditor', {}, { confirm: true });
  act(job);
  expect((await ticking(clock, hiring)).text).toBe('From the second');
  await job.ended;
});

it.each([
  ['nobody else has the skill', {}],
  ['it must not move', { reassign: false }],
])('fails on a revocation if %s', async (_name, options) => {
  const { clock, globex, begin } = await startScene();
  if (options.reassign === false) await startAuditor(globex, 'second', finishing);
  const { hiring } = await begin(options);
  await globex.admin.revoke('auditor', {});
  await expect(ticking(clock, hiring)).rejects.toMatchObject({
    code: 'task_failed',
    extra: { delegation_status: 'returned' },
  });
});

it('cancels at the agent and withdraws the task, on a signal', async () => {
  const { globex, begin, statuses } = await startScene();
  const stopping = new AbortController();
  const { hiring, job } = await begin({ signal: stopping.signal });
  stopping.abort('enough');
  await expect(hiring).rejects.toBe('enough');
  expect([job.isCancelled, await statuses(), await statuses(globex)]).toEqual([
    true,
    ['revoked'],
    ['revoked'],
  ]);
});

it.each([true, false])('does the same at its deadline, streaming: %s', async (streaming) => {
  const { clock, begin, statuses } = await startScene({ streaming });
  const { hiring, job } = await begin({ timeoutMs: 3000 });
  clock.advance(3000);
  expect(await outcome(hiring)).toBe('deadline_passed');
  expect([job.isCancelled, await statuses()]).toEqual([true, ['revoked']]);
});

it('withdraws a task that was still being issued when it was cancelled', async () => {
  const { clock, acme, globex, auditor, statuses } = await startScene();
  const stopping = new AbortController();
  const fetching = (url, init) => {
    if (String(url).endsWith('/delegation/issue')) stopping.abort('enough');
    return fetch(url, init);
  };
  const agent = await Agent.open({
    id: 'hasty',
    key: await acme.register('hasty'),
    url: acme.url,
    clock,
    fetch: fetching,
  });
  await globex.admin.grants.add({ to: agent.id, capabilities: ['audit:*'] });
  await expect(agent.hire(auditor.id, MESSAGE, { signal: stopping.signal })).rejects.toBe('enough');
  expect([auditor.jobs, await statuses()]).toEqual([[], ['revoked']]);
});

it('cancels the work if the listener throws', async () => {
  const { auditor, hire } = await startScene();
  const mistake = new Error('mine');
  const onProgress = ({ state }) => {
    if (state === 'working') throw mistake;
  };
  await expect(hire({ onProgress })).rejects.toBe(mistake);
  expect(auditor.jobs[0].isCancelled).toBe(true);
});

it('stops when an admin revokes the task', async () => {
  const { clock, acme, events, begin } = await startScene();
  const { hiring, job } = await begin();
  await acme.admin.delegations.revoke(events[0].task_id);
  await expect(ticking(clock, hiring)).rejects.toMatchObject({ extra: { delegation_status: 'revoked' } });
  expect(job.isCancelled).toBe(true);
});

it('is refused midway when its grant is removed', async () => {
  const { clock, globex, grant, begin, statuses } = await startScene();
  const { hiring } = await begin();
  await globex.admin.grants.remove(grant.grant_id, { confirm: true });
  expect([await outcome(ticking(clock, hiring)), await statuses()]).toEqual(['forbidden', ['revoked']]);
});

it('gives up on a suspended agent well before its deadline', async () => {
  const { clock, globex, begin, statuses } = await startScene();
  const { hiring } = await begin();
  await globex.admin.suspend('auditor', {}, { confirm: true });
  expect([await outcome(ticking(clock, hiring, 200)), await statuses()]).toEqual([
    'unavailable',
    ['revoked'],
  ]);
});

it('gets the result of work whose stream broke, without sending it again', async () => {
  const { clock, auditor, begin } = await startScene();
  const { hiring, job } = await begin();
  auditor.server.closeAllConnections();
  job.finish('Done');
  expect([(await ticking(clock, hiring)).text, auditor.jobs.length]).toEqual(['Done', 1]);
});

it.each([true, false])("goes on after its agent's guard was away, streaming: %s", async (streaming) => {
  const { clock, globex, auditor, begin } = await startScene({ streaming });
  const { hiring, job } = await begin();
  await ticking(clock, auditor.guard.close(), 200);
  await ticking(clock, sleep(clock, 2 * LIMITS.hireGraceMs, new AbortController().signal), 200);
  await restartGuard(globex, auditor);
  job.finish('Done');
  expect([(await ticking(clock, hiring)).text, auditor.jobs.length, job.isCancelled]).toEqual([
    'Done',
    1,
    false,
  ]);
});

it('sends its message once the guard takes connections again', async () => {
  const { clock, acme, globex, auditor } = await startScene(finishing);
  let restarting: Promise<unknown> | undefined;
  const fetching = async (url, init) => {
    if (restarting || !String(init?.body).includes('ROLE_USER')) return fetch(url, init);
    await auditor.guard.close();
    return fetch(url, init).finally(() => (restarting = restartGuard(globex, auditor)));
  };
  const agent = await Agent.open({
    id: 'early',
    key: await acme.register('early'),
    url: acme.url,
    clock,
    fetch: fetching,
  });
  await globex.admin.grants.add({ to: agent.id, capabilities: ['audit:*'] });
  const { text } = await ticking(clock, agent.hire(auditor.id, MESSAGE));
  expect([text, auditor.jobs.length, restarting !== undefined]).toEqual(['From the second', 1, true]);
});

it("quotes a failing agent's words, and keeps them out of the log", async () => {
  const { acme, hire } = await startScene({
    work: (job) => job.start().status('FAILED', 'No \x1b[2Jledger'),
  });
  await expect(hire()).rejects.toMatchObject({
    code: 'task_failed',
    message: expect.stringContaining('"No \uFFFD[2Jledger"'),
  });
  expect(JSON.stringify(await acme.entries())).not.toContain('2Jledger');
});

it('stops reading a stream that has no end', async () => {
  const { begin } = await startScene();
  const { hiring, job } = await begin();
  const megabyte = 'x'.repeat(2 ** 20);
  for (let sent = 0; sent <= LIMITS.hireReplyBytes; sent += megabyte.length) job.output(megabyte);
  expect([await outcome(hiring), job.isCancelled]).toEqual(['body_too_large', true]);
});

it('keeps its stream past the end of its access token', async () => {
  const { clock, auditor, begin } = await startScene({}, {}, { lease: LIMITS.leaseMaxMs });
  const { hiring, job } = await begin();
  clock.advance(LIMITS.accessTokenLifeMs + 1000);
  job.finish('Done');
  expect((await ticking(clock, hiring)).text).toBe('Done');
  expect(auditor.guard.lines.flatMap(({ verdict }) => verdict ?? [])).toEqual(['allowed']);
});

it('waits for no move of a task that its agent completed before it was revoked', async () => {
  const { clock, globex, auditor, events, begin } = await startScene(
    {},
    { forAgent: undefined, capability: 'audit:invoices' },
  );
  const { hiring, job } = await begin();
  await auditor.agent.complete(events[0].task_id);
  await globex.admin.revoke('auditor', {}, { confirm: true });
  job.finish('From the revoked');
  await expect(ticking(clock, hiring)).rejects.toThrow(/was revoked, and there is no task to move/);
});
