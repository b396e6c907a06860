/** Several guards of one A2A agent, which share nothing but the service's key. */
import { expect, it } from 'vitest';
import { LIMITS } from '../../../src/core/limits.js';
import { sleep } from '../../../src/core/time/clock.js';
import { ticking } from '../../client/hire/scene.js';
import { startGuard } from '../harness.js';
import { message, speaker, startScene, unsealed } from './scene.js';
import { startJavaScriptServer } from './server.js';

const LEGACY = { 'a2a-version': '0.3' };

async function start(options = {}) {
  const upstream = await startJavaScriptServer();
  const scene = await startScene(upstream.url, options);
  const another = (more = {}) =>
    startGuard(scene.acme, upstream.url, {
      protocol: 'a2a',
      forAgent: 'auditor',
      publicUrl: scene.guard.url,
      ...more,
    });
  return { ...scene, upstream, another };
}

const leave = async (caller, text: string) =>
  (await caller.rpc('SendMessage', { message: message(text), configuration: { returnImmediately: true } }))
    .body.result.task;

it('a task goes on through a restart, under one ID in every binding, version and place', async () => {
  const { guard, visitor, another } = await start();
  const planner = await visitor('planner');
  const [earlier, { id, contextId }] = [await planner.open('done'), await planner.open()];
  const elsewhere = speaker((await another({ name: 'other' })).localUrl, planner.token);
  const { http, rpc } = speaker((await another()).localUrl, planner.token);
  await guard.close();

  const ids = { taskId: id, contextId, referenceTaskIds: [earlier.id] };
  const done = (await rpc('SendMessage', { message: message('done', ids) })).body.result.task;
  expect(done).toMatchObject({ id, contextId, status: { state: 'TASK_STATE_COMPLETED' } });
  expect(done.history.at(-1)).toMatchObject(ids);
  for (const { status, text } of [
    await rpc('GetTask', { id }),
    await rpc('tasks/get', { id }, LEGACY),
    await http('GET', `/rest/tasks/${id}?historyLength=5&id=${id}`),
    await http('GET', `/rest/v1/tasks/${id}`, undefined, LEGACY),
  ]) {
    expect([status, text]).toEqual([200, expect.stringContaining(`"id":"${id}"`)]);
    for (const each of [id, contextId, earlier.id]) expect(text).not.toContain(`"${unsealed(each)}"`);
  }
  for (const wrong of [unsealed(id), `${id}0`, contextId])
    expect((await rpc('GetTask', { id: wrong })).status).toBe(404);
  expect((await elsewhere.rpc('GetTask', { id })).status).toBe(404);
});

it('a context that a caller names is its own, whatever the name', async () => {
  const { upstream, visitor } = await start();
  const [first, second] = [await visitor('first'), await visitor('second')];
  const contextAtUpstream = async (caller, contextId: string) => {
    const { task } = (await caller.rpc('SendMessage', { message: message('done', { contextId }) })).body
      .result;
    expect([task.contextId, task.history[0].contextId]).toEqual([contextId, contextId]);
    return upstream.touched.at(-1);
  };
  const inside = await contextAtUpstream(first, 's1_trip');
  expect(await contextAtUpstream(first, 's1_trip')).toBe(inside);
  for (const name of ['s1_trip', inside]) expect(await contextAtUpstream(second, name)).not.toBe(inside);
});

it('a guard that stops cancels nothing, and the next cancels a task with no call open when the right ends', async () => {
  const { acme, clock, upstream, guard, visitor, another } = await start();
  const [planner, other] = [await visitor('planner'), await visitor('other')];
  const idle = await leave(planner, 'wait');
  const open = other.rpc('SendStreamingMessage', { message: message('wait') }).catch(() => {});
  await expect.poll(() => upstream.executor.working).toHaveLength(2);
  await Promise.all([ticking(clock, guard.close(), 500), open]);
  const [, spared] = upstream.executor.working;
  expect(upstream.executor.working).toHaveLength(2);

  const next = await another();
  const caller = speaker(next.localUrl, planner.token);
  await caller.rpc('GetTask', { id: idle.id });
  await Promise.all([leave(caller, 'wait'), caller.open('done')]);
  await acme.admin.grants.remove(planner.grant.grant_id, { confirm: true });
  await expect.poll(() => upstream.executor.working).toEqual([spared]);
  expect(next.lines.filter(({ msg }) => msg === 'a task is being cancelled')).toHaveLength(2);
});

it('serves on the skills that it last read while its node hangs', async () => {
  const { acme, clock, visitor, another } = await start();
  let [hangs, release] = [false, () => {}];
  const hung = new Promise<void>((resolve) => (release = resolve));
  const fetching = async (url, init) => {
    if (hangs && String(url).endsWith('/registry/auditor')) await hung;
    return fetch(url, init);
  };
  const guard = await another({ node: { url: acme.url, token: acme.token, fetch: fetching } });
  const { open } = speaker(guard.localUrl, (await visitor('planner')).token);
  await open();
  hangs = true;
  await ticking(clock, sleep(clock, LIMITS.a2aCardMs, new AbortController().signal), 100);
  expect((await ticking(clock, open('done'))).status.state).toBe('TASK_STATE_COMPLETED');
  expect(await ticking(clock, guard.whyNotReady())).toBeUndefined();
  release();
});
