/** A Python caller, sync and async, and agents on the stock JavaScript server. */
import { createHash } from 'node:crypto';
import { resolve } from 'node:path';
import { decodeJwt } from 'jose';
import { describe, expect, it, type TestContext } from 'vitest';
import { continuationOf, threadIn } from '../../src/client/hire/continuation.js';
import { canonicalJson } from '../../src/core/encoding/json.js';
import { Workspace } from '../cli/harness.js';
import { startGuard, startUpstream } from '../guard/harness.js';
import { collect, pair, startNode, type TestNode } from '../support/nodes.js';
import { needsRelease, release1 } from '../support/releases.js';
import { MESSAGE, restartGuard, startAuditor, startScene, ticking } from './hire/scene.js';
import { EXTENSION, requiringExtension, work as wayward } from './hire/ways.js';
import { SKILL, startWorker, type WorkerOptions } from './hire/worker.js';
import { pythonEnvironment } from './python.js';

const here = new Workspace();
const ID = 'python@acme.example';
const finishing = { work: (job) => job.start().finish('From the second') };

/** Gives a function that starts one hire, in a process of its own. */
async function pythonAt(context: TestContext, acme: TestNode, form: string) {
  const env = pythonEnvironment(context);
  here.write('python.pem', (await acme.register('python', { capabilities: ['ledger:read'] })).toPem());
  return (options = {}, more = {}) => {
    const who = { id: ID, key: 'python.pem', url: acme.url, now: acme.clock.now(), form };
    const order = { ...who, agent_id: 'auditor@globex.example', message: MESSAGE, options, ...more };
    const args = [resolve('clients/python/tests/caller.py'), JSON.stringify(order)];
    const { child, output, ended } = here.spawn('python3', args, env);
    const all = (kind: string) =>
      output.stdout
        .split('\n')
        .slice(0, -1)
        .flatMap((line) => JSON.parse(line)[kind] ?? []);
    const working = async () => {
      await expect.poll(() => output.stderr + output.stdout).toMatch(/"status"|"end"|Traceback/);
      expect([output.stderr, all('end')]).toEqual(['', []]);
    };
    const end = async () => {
      expect((await ended).stderr).toBe('');
      return all('end')[0];
    };
    return { child, all, working, end };
  };
}

async function start(context: TestContext, form: string, worker: WorkerOptions = {}, guarding = {}) {
  const scene = await startScene(worker, guarding);
  const hire = await pythonAt(context, scene.acme, form);
  const grant = await scene.globex.admin.grants.add({ to: ID, capabilities: [SKILL] });
  const begin = async (options = {}, more = {}) => {
    const hiring = hire(options, more);
    await hiring.working();
    return { ...hiring, job: await scene.auditor.job() };
  };
  return { ...scene, grant, hire, begin };
}

it.for(
  ['1.0', '0.3'].flatMap((version) =>
    ['JSONRPC', 'HTTP+JSON'].flatMap((binding) =>
      [true, false].map((streaming) => ({ binding, version, streaming })),
    ),
  ),
)('gets the result over $binding $version, streaming: $streaming', async (way, context) => {
  const { begin, statuses } = await start(context, way.streaming ? 'sync' : 'async', way);
  const { job, end } = await begin();
  job.output('All is ').output('well.', { append: true });
  job.output({ data: { errors: 0 } }, { artifactId: 'figures' }).status('COMPLETED');
  expect(await end()).toMatchObject({
    text: 'All is well.',
    artifacts: [{ artifact_id: 'report' }, { parts: [{ data: { errors: 0 } }] }],
  });
  expect(await statuses()).toEqual(['completed']);
});

it('finds any answer, goes on from a pause, and waits for authorisation', async (context) => {
  const { hire, auditor } = await start(context, 'sync', { work: wayward });
  const say = (message: string, options = {}) => hire(options, { message }).end();
  expect((await say('update')).text).toBe('Forty');
  expect((await hire({}, { message: 'ask', answers: ['nothing'] }).end()).notices).toEqual([
    expect.stringContaining('is empty'),
  ]);
  const { state, text, continuation } = await say('pay', { pause_on: ['input-required'] });
  expect([state, text]).toEqual(['input-required', expect.stringContaining('Pay 40?')]);
  const written = continuationOf(threadIn(continuation, auditor.id));
  expect((await say('yes', { continuation: written })).text).toBe('Draft\ntrue');

  const waiting = hire({}, { message: 'sign in' });
  await expect.poll(() => waiting.all('event').at(-1)?.state).toBe('auth-required');
  auditor.jobs.at(-1).finish('Signed in');
  expect((await waiting.end()).text).toBe('Signed in');
});

it('is told all that it lacks, and declares an extension', async (context) => {
  const [skills, extensions] = [[SKILL, 'audit:tax', 'audit:pay'], [{ uri: EXTENSION, required: true }]];
  const { hire, globex } = await start(context, 'async', {
    work: wayward,
    skills,
    extensions,
    before: requiringExtension,
  });
  expect(await hire().end()).toMatchObject({ code: 'forbidden', all_missing: ['audit:tax', 'audit:pay'] });
  await globex.admin.grants.addToHire('auditor', { to: ID });
  expect(await hire().end()).toMatchObject({
    a2a_error: 'EXTENSION_SUPPORT_REQUIRED',
    detail: expect.stringContaining(EXTENSION),
  });
  expect((await hire({ extensions: [EXTENSION] }, { message: 'update' }).end()).text).toBe('Forty');
});

describe.for(['sync', 'async'])('%s', (form) => {
  it('reports progress, lends a right until the end, and logs a digest that the agent can check', async (context) => {
    const { acme, globex, auditor, begin } = await start(context, form);
    const ledger = await startGuard(acme, (await startUpstream((_request, response) => response.end())).url, {
      capability: 'ledger:read',
    });
    const message = [{ text: MESSAGE }, { data: { month: 3, rate: 1e-7 } }, { raw: '/+8=', filename: 'ü' }];
    const { job, all, end } = await begin({ lend: ['ledger:read'] }, { message });
    const { salt, task_id, delegation } = job.message.metadata['agent-registry'];
    const hash = createHash('sha256').update(canonicalJson({ parts: job.message.parts, salt }));
    expect((await acme.admin.delegations.get(task_id)).task).toEqual({
      digest: `sha256:${hash.digest('hex')}`,
    });
    expect((await auditor.agent.call(ledger.url, { delegation })).status).toBe(200);

    job.status('WORKING', 'Halfway');
    await expect.poll(() => all('event').at(-1).text).toBe('Halfway');
    job.finish('All is well.');
    expect(await end()).toMatchObject({ text: 'All is well.', agent_id: auditor.id, task_id, salt });
    expect(all('event').map(({ type, state }) => state ?? type)).toEqual(
      'started submitted working working output completed'.split(' '),
    );
    expect((await acme.admin.delegations.verify({ token: delegation })).reason).toBe('token_completed');
    expect(JSON.stringify([await acme.entries(), await globex.entries()])).not.toMatch(
      new RegExp(`${MESSAGE}|All is well|${salt}`),
    );
  });

  it('follows the task past two revoked agents', async (context) => {
    const { globex, auditor, begin } = await start(context, form, { streaming: form === 'sync' });
    const second = await startAuditor(globex, 'second');
    const { job, all, end } = await begin({ lend: { actions: ['ledger:read'], resources: ['march'] } });
    job.output('From the first', { artifactId: 'draft' });
    await globex.admin.revoke('auditor', {}, { confirm: true });
    const next = await second.job();
    const third = await startAuditor(globex, 'third', finishing);
    await globex.admin.revoke('second', {}, { confirm: true });
    expect(await end()).toMatchObject({
      agent_id: third.id,
      text: 'From the second',
      moved_from: [auditor.id, second.id],
    });
    const { task_id, delegation } = next.message.metadata['agent-registry'];
    expect(all('event')).toContainEqual(
      expect.objectContaining({ type: 'moved', moved_from: auditor.id, agent_id: second.id, task_id }),
    );
    expect(decodeJwt(delegation)).toMatchObject({ sub: second.id, scope: { resources: ['march'] } });
  });

  it.for([
    ['an event', ({ child }) => child.stdin.write('cancel\n'), { error: 'TaskFailed', code: 'cancelled' }],
    ['its deadline', ({ child }) => child.stdin.write('late\n'), { code: 'deadline_passed' }],
    ['Ctrl-C', ({ child }) => child.kill('SIGINT'), { error: 'KeyboardInterrupt' }],
    ["a listener's error", ({ job }) => job.status('AUTH_REQUIRED'), { error: 'LookupError' }],
  ])('cancels at the agent and withdraws the task, on %s', async ([, stop, failure], context) => {
    const { begin, statuses } = await start(context, form);
    const hiring = await begin({}, { raise_at: 'auth-required' });
    stop(hiring);
    expect(await hiring.end()).toMatchObject(failure);
    expect([hiring.job.isCancelled, await statuses()]).toEqual([true, ['revoked']]);
  });

  it("answers the agent's questions, and fails on one that it cannot answer", async (context) => {
    const work = (job) => {
      if (job.message.parts[0].text === '2026') job.start().finish('All is well in 2026.');
      else job.start().status('INPUT_REQUIRED', 'Which \x1b[2Jyear?');
    };
    const { hire } = await start(context, form, { work, streaming: form === 'sync' });
    const { all, end } = hire({}, { answers: ['This one', '2026'] });
    expect([(await end()).text, all('question').length]).toEqual(['All is well in 2026.', 2]);
    expect(await hire().end()).toMatchObject({
      code: 'task_failed',
      state: 'input-required',
      detail: expect.stringContaining(String.raw`'Which \x1b[2Jyear?'`),
    });
  });

  it("goes on after its agent's guard has restarted", async (context) => {
    const { clock, globex, auditor, begin } = await start(context, form, { streaming: form === 'sync' });
    const { job, end } = await begin();
    await ticking(clock, auditor.guard.close(), 200);
    await restartGuard(globex, auditor);
    job.finish('Done');
    expect([(await end()).text, auditor.jobs.length, job.isCancelled]).toEqual(['Done', 1, false]);
  });

  it('gets the result of work whose stream broke, without sending it again', async (context) => {
    const { auditor, begin } = await start(context, form);
    const { job, end } = await begin();
    auditor.server.closeAllConnections();
    job.finish('Done');
    expect([(await end()).text, auditor.jobs.length]).toEqual(['Done', 1]);
  });
});

it.for([
  ['goes on working', () => {}],
  ['answers all the same', (job) => job.finish('From the revoked')],
])('leaves a revoked agent that nothing cuts off, and that %s', async ([, act], context) => {
  const { globex, begin } = await start(context, 'sync', {}, { forAgent: undefined, capability: SKILL });
  await startAuditor(globex, 'second', finishing);
  const { job, end } = await begin();
  await globex.admin.revoke('auditor', {}, { confirm: true });
  act(job);
  expect((await end()).text).toBe('From the second');
  await job.ended;
});

it.for([
  ['revoked', ({ admin }) => admin.revoke('auditor'), { code: 'task_failed', delegation_status: 'returned' }],
  ['suspended', ({ admin }) => admin.suspend('auditor'), { error: 'Unavailable' }],
  ['no longer granted', ({ admin }, id) => admin.grants.remove(id), { error: 'Refused', code: 'forbidden' }],
])('fails if an agent whose task must not move is %s', async ([name, act, failure], context) => {
  const { globex, grant, begin, statuses } = await start(context, 'async');
  await startAuditor(globex, 'second', finishing);
  const { end } = await begin({ reassign: false }, { haste: name === 'suspended' ? 20 : 1 });
  await act(globex, grant.grant_id);
  expect(await end()).toMatchObject(failure);
  expect(await statuses()).toEqual([name === 'revoked' ? 'returned' : 'revoked']);
});

it('keeps the result of an agent that completes its task itself', async (context) => {
  const { auditor, begin } = await start(context, 'async');
  const { job, end } = await begin();
  await auditor.agent.complete(job.message.metadata['agent-registry'].task_id);
  job.finish('Done');
  expect(await end()).toMatchObject({ text: 'Done', notices: [] });
});

it('withdraws a task that was still being issued when it was cancelled', async (context) => {
  const { auditor, hire, statuses } = await start(context, 'sync');
  expect((await hire({}, { cancel_at: '/v1/delegation/issue' }).end()).code).toBe('cancelled');
  expect([auditor.jobs, await statuses()]).toEqual([[], ['revoked']]);
});

it('stops reading a stream that has no end', async (context) => {
  const { job, end } = await (await start(context, 'sync')).begin();
  for (let megabytes = 0; megabytes <= 32; megabytes++) job.output('x'.repeat(2 ** 20));
  expect([(await end()).code, job.isCancelled]).toEqual(['body_too_large', true]);
});

it("asks for a token only at the partner's node, whatever the card names, and follows no redirect", async (context) => {
  const { acme, globex, hire } = await start(context, 'sync');
  const elsewhere = await startUpstream((_request, response) => response.end());
  const tokens: string[] = [];
  const { card, url } = await startWorker({
    before(request, response) {
      tokens.push(request.headers.authorization.slice('Bearer '.length));
      response.redirect(307, elsewhere.url);
    },
  });
  const flows = { clientCredentials: { tokenUrl: elsewhere.url, scopes: {} } };
  const agent_card = { ...card, securitySchemes: { theirs: { oauth2SecurityScheme: { flows } } } };
  await globex.register('odd', { capabilities: [SKILL], metadata: { agent_card } });
  const { all, end } = hire({}, { agent_id: 'odd@globex.example' });
  expect((await end()).code).toBe('task_failed');
  expect(all('request').filter((request) => !request.includes(`${acme.url}/`))).toEqual([
    `POST ${globex.node.url}/oauth/token`,
    `POST ${url}/a2a`,
  ]);
  expect(tokens.map((token) => decodeJwt(token).aud)).toEqual([`${url}/a2a`]);
});

it('hires at home by a bare ID, and takes a message for the whole answer', async (context) => {
  const { acme, hire } = await start(context, 'sync');
  await startAuditor(acme, 'local', { work: (job) => job.answer('Fine') });
  await acme.admin.grants.add({ to: ID, capabilities: [SKILL] });
  expect(await hire({}, { agent_id: 'Local' }).end()).toMatchObject({
    agent_id: 'local@acme.example',
    text: 'Fine',
  });
});

describe('at a partner on release 1', () => {
  needsRelease(release1);

  it("calls with no task and says so, through that release's requireAgent", async (context) => {
    const acme = await startNode();
    const globex = await release1.startNode('globex.example', acme);
    await pair(acme, globex);
    const audience = 'auditor.globex.example';
    const before = (await release1.client()).requireAgent({ url: globex.url, clock: acme.clock, audience });
    context.onTestFinished(() => before.close());
    const { card, url, jobs } = await startWorker({ before, work: (job) => job.start().finish('Fine') });
    const capabilities = [SKILL, 'ledger:read'];
    await globex.register('auditor', { capabilities, visibility: 'public', metadata: { agent_card: card } });
    await globex.register('addressed', { capabilities, metadata: { endpoint: `${url}/a2a` } });
    const hire = await pythonAt(context, acme, 'sync');

    expect((await hire().end()).code).toBe('invalid_token');
    const fine = { text: 'Fine', task_id: null, notices: [expect.stringContaining('has no task')] };
    expect(await hire({ audience }, { agent_id: 'addressed@globex.example' }).end()).toMatchObject(fine);
    expect(await hire({ audience, lend: ['ledger:read'] }).end()).toMatchObject(fine);
    const [lent, ...others] = await collect(acme.admin.delegations.list());
    expect([lent, others]).toMatchObject([{ task: null, status: 'revoked' }, []]);
    expect(jobs.at(-1).message.metadata).toEqual({ 'agent-registry': { delegation: lent.token } });
  });
});
