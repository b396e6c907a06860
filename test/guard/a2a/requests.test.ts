/** What a guard refuses, and that no request reaches another caller's task. */
import fc from 'fast-check';
import { expect, it, onTestFinished, vi } from 'vitest';
import { SEEDED } from '../../support/properties.js';
import { startUpstream } from '../harness.js';
import { message, startScene, unsealed } from './scene.js';
import { cardAt, startJavaScriptServer } from './server.js';

const LEGACY = { 'a2a-version': '0.3' };

it('refuses lists, push notifications, and whatever could be read in two ways', async () => {
  const upstream = await startJavaScriptServer();
  const { visitor } = await startScene(upstream.url);
  const { http, rpc, open } = await visitor('planner');
  const { id } = await open();
  upstream.touched.length = 0;
  const hook = { url: `${upstream.url}/hook` };
  const sent = { message: message('done') };
  const get = { jsonrpc: '2.0', id: 1, method: 'GetTask', params: { id } };
  const refused = {
    403: [
      () => rpc('ListTasks', {}),
      () => http('GET', '/rest/tasks'),
      () => rpc('CreateTaskPushNotificationConfig', { taskId: id, ...hook }),
      () => rpc('tasks/pushNotificationConfig/set', { taskId: id, pushNotificationConfig: hook }, LEGACY),
      () => http('POST', `/rest/tasks/${id}/pushNotificationConfigs`, hook),
      ...[
        'taskPushNotificationConfig',
        'task_push_notification_config',
        'pushNotificationConfig',
        'push_notification',
      ].map((name) => () => rpc('SendMessage', { ...sent, configuration: { [name]: hook } })),
    ],
    400: [
      () => http('POST', '/rpc', [get]),
      () => http('POST', '/rpc', JSON.stringify(get).replace('"params"', '"params":{},"params"')),
      () => http('POST', '/rpc', JSON.stringify(JSON.stringify(get))),
      () => http('POST', '/rpc', { ...get, ...sent }),
      () => http('POST', '/rest/message:send', get),
      () => http('POST', '/rpc', get, { 'content-type': 'application/json; charset=utf-7' }),
      () => rpc('DeleteEverything', {}),
      () => rpc('GetTask', {}),
      () => rpc('GetTask', [id]),
      () => rpc('GetTask', { id: [id] }),
      () => rpc('GetTask', { id, tenant: 'payroll' }),
      () => rpc('SendMessage', { message: message('done', { TaskID: id }) }),
      () => http('GET', `/rest/tasks/${id}?tenant=payroll`),
    ],
    404: [
      () => rpc('SendMessage', { message: message('done', { contextId: id }) }),
      () => http('GET', `/rest/payroll/tasks/${id}`),
      () => http('GET', `/rest/v1/tasks/${id}`),
      () => http('POST', '/admin', get),
    ],
  };
  for (const [status, requests] of Object.entries(refused)) {
    for (const request of requests) {
      const reply = await request();
      expect([reply.status, typeof reply.body.detail], String(request)).toEqual([Number(status), 'string']);
    }
  }
  expect(upstream.touched).toEqual([]);
});

it('serves only the tenant that the card names', async () => {
  const upstream = await startJavaScriptServer((url) => ({
    supportedInterfaces: cardAt(url).supportedInterfaces.map((each) => ({ ...each, tenant: 'audit' })),
  }));
  const { http, rpc } = await (await startScene(upstream.url)).visitor('planner');
  const sent = { message: message('done') };
  const replies = [
    await rpc('SendMessage', { ...sent, tenant: 'audit' }),
    await http('POST', '/rest/audit/message:send', sent),
    await rpc('SendMessage', sent),
    await http('POST', '/rest/message:send', sent),
    await http('POST', '/rest/audit/message:send', { ...sent, tenant: 'payroll' }),
  ];
  expect(replies.map(({ status }) => status)).toEqual([200, 200, 400, 404, 400]);
});

it('withholds a reply that is about a context that another caller named, or about the task of its message', async () => {
  const task = { id: 'the-only-task', contextId: undefined, status: { state: 'TASK_STATE_COMPLETED' } };
  const upstream = await startUpstream(async (request, response) => {
    const body = Buffer.concat(await request.toArray()).toString();
    if (body) task.contextId ??= JSON.parse(body).params.message.contextId;
    response
      .setHeader('content-type', 'application/json')
      .end(JSON.stringify(body ? { result: { task } } : cardAt(upstream.url)));
  });
  const { visitor } = await startScene(upstream.url);
  const [first, second] = [await visitor('first'), await visitor('second')];
  const { body } = await first.rpc('SendMessage', { message: message('ask', { contextId: 'c' }) });
  expect(body.result.task.contextId).toBe('c');
  const { status, text } = await second.rpc('SendMessage', { message: message('ask') });
  expect([status, text.includes(task.id)]).toEqual([403, false]);

  task.contextId = 'of-the-agent';
  const repeat = async ({ rpc }) =>
    (await rpc('SendMessage', { message: message('ask', { messageId: 'same' }) })).status;
  expect([await repeat(first), await repeat(second), await repeat(first)]).toEqual([200, 403, 200]);
});

it("leaves a task alone when a call that is cut shares its message's ID with another caller's", async () => {
  const upstream = await startJavaScriptServer();
  const { acme, guard, visitor } = await startScene(upstream.url);
  const [first, second] = [await visitor('first'), await visitor('second')];
  const wait = (caller, messageId: string) =>
    caller.rpc('SendMessage', { message: message('wait', { messageId }) });
  wait(first, 'same').catch(() => {});
  await expect.poll(() => upstream.executor.working).toHaveLength(1);
  const [spared] = upstream.executor.working;
  const cut = [wait(second, 'same'), wait(second, 'its own')];
  await expect.poll(() => upstream.executor.working).toHaveLength(3);
  await acme.admin.grants.remove(second.grant.grant_id, { confirm: true });
  expect((await Promise.all(cut)).map(({ status }) => status)).toEqual([403, 403]);
  await expect.poll(() => upstream.executor.working).toHaveLength(2);
  await first.open('done');
  expect(upstream.executor.working).toContain(spared);
  expect(guard.lines.filter(({ verdict }) => verdict === 'cut')).toHaveLength(2);
});

/** Requests that name `own` and `foreign` IDs in every place and spelling that some server reads. */
function requestsNaming(own, foreign) {
  const either = (field: string) => fc.constantFrom(own[field], own[field], foreign[field]);
  const odd = (field: string) =>
    fc.oneof(
      { weight: 6, arbitrary: either(field) },
      fc.constantFrom(null, '', [foreign[field]], `${foreign[field]} `, unsealed(foreign[field])),
    );
  const someOf = (fields: Record<string, fc.Arbitrary<unknown>>, most: number) =>
    fc
      .array(fc.oneof(...Object.entries(fields).map(([name, value]) => fc.tuple(fc.constant(name), value))), {
        maxLength: most,
      })
      .map(Object.fromEntries);
  const references = fc.array(odd('id'), { maxLength: 2 });
  const inMessage = someOf(
    {
      taskId: odd('id'),
      task_id: odd('id'),
      contextId: odd('contextId'),
      context_id: odd('contextId'),
      referenceTaskIds: references,
      reference_task_ids: references,
    },
    3,
  );
  const beside = someOf(
    { id: odd('id'), name: either('id').map((id) => `tasks/${id}`), taskId: odd('id') },
    1,
  );
  return fc
    .record({
      isLegacy: fc.boolean(),
      isRest: fc.boolean(),
      operation: fc.constantFrom('send', 'send', 'stream', 'get', 'get', 'subscribe'),
      id: either('id'),
      inMessage,
      alias: fc.option(inMessage, { freq: 2 }),
      beside,
      inQuery: fc.boolean(),
    })
    .map(({ isLegacy, isRest, operation, id, inMessage, alias, beside, inQuery }) => {
      const old = isRest
        ? { content: [{ text: 'done' }] }
        : { role: 'user', parts: [{ kind: 'text', text: 'done' }] };
      const messageWith = (fields) => message('done', { messageId: 'm', ...(isLegacy && old), ...fields });
      const sent = {
        message: messageWith(inMessage),
        ...(isLegacy && alias && { request: messageWith(alias) }),
      };
      const [modern, legacy, verb, route, params] = {
        send: ['SendMessage', 'message/send', 'POST', '/message:send', sent],
        stream: ['SendStreamingMessage', 'message/stream', 'POST', '/message:stream', sent],
        get: ['GetTask', 'tasks/get', 'GET', `/tasks/${id}`, { id, ...(!inQuery && beside) }],
        subscribe: [
          'SubscribeToTask',
          'tasks/resubscribe',
          'POST',
          `/tasks/${id}:subscribe`,
          { id, ...(!inQuery && beside) },
        ],
      }[operation];
      const query = inQuery ? `?${new URLSearchParams(beside)}` : '';
      const headers = isLegacy ? LEGACY : {};
      return isRest
        ? [
            verb,
            `/rest${isLegacy ? '/v1' : ''}${route}${query}`,
            verb === 'GET' ? undefined : params,
            headers,
          ]
        : [
            'POST',
            `/rpc${query}`,
            { jsonrpc: '2.0', id: 1, method: isLegacy ? legacy : modern, params },
            headers,
          ];
    });
}

it("lets no generated request reach another caller's task or context", async () => {
  const upstream = await startJavaScriptServer();
  const { visitor } = await startScene(upstream.url);
  const [caller, victim] = [await visitor('caller'), await visitor('victim')];
  const [own, foreign] = [await caller.open('done'), await victim.open('done')];
  // The server prints each request that it turns down.
  const printing = vi.spyOn(console, 'error').mockImplementation(() => {});
  onTestFinished(() => printing.mockRestore());
  const counts = { reached: 0, refused: 0 };
  await fc.assert(
    fc.asyncProperty(requestsNaming(own, foreign), async (request) => {
      upstream.touched.length = 0;
      const { status } = await caller.http(...request);
      expect(upstream.touched).not.toContain(unsealed(foreign.id));
      expect(upstream.touched).not.toContain(unsealed(foreign.contextId));
      if (upstream.touched.length > 0) counts.reached += 1;
      if ([foreign.id, foreign.contextId].some((id) => JSON.stringify(request).includes(id))) {
        expect([400, 404]).toContain(status);
        expect(upstream.touched).toEqual([]);
        counts.refused += 1;
      }
    }),
    { ...SEEDED, numRuns: 400 },
  );
  expect(Math.min(counts.reached, counts.refused)).toBeGreaterThan(60);
});
