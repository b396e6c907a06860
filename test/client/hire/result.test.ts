/** From the card to the result, with the stock server behind a guard. */
import { createHash } from 'node:crypto';
import fc from 'fast-check';
import { decodeJwt } from 'jose';
import { expect, it } from 'vitest';
import { HireAnswer } from '../../../src/client/hire/answer.js';
import { findProvider } from '../../../src/client/hire/card.js';
import { loadSdk } from '../../../src/client/hire/sdk.js';
import { startGuard, startUpstream } from '../../guard/harness.js';
import { outcome } from '../../support/nodes.js';
import { agentAt, MESSAGE, startAuditor, startScene, ticking } from './scene.js';
import { SKILL, startWorker } from './worker.js';

const WAYS = ['1.0', '0.3'].flatMap((version) =>
  ['JSONRPC', 'HTTP+JSON'].flatMap((binding) =>
    [true, false].map((streaming) => ({ binding, version, streaming })),
  ),
);

it.each(WAYS)('gets the result over $binding $version, streaming: $streaming', async (way) => {
  const work = (job) =>
    job.start().output('Two are ').output('doubled.', { append: true }).status('COMPLETED');
  const { clock, globex, auditor, hire, statuses } = await startScene({ ...way, work });
  expect(await ticking(clock, hire())).toMatchObject({
    agent_id: auditor.id,
    text: 'Two are doubled.',
    notices: [],
  });
  expect(auditor.jobs[0].message.metadata['agent-registry'].skill).toBe(SKILL);
  expect([await statuses(), await statuses(globex)]).toEqual([['completed'], ['completed']]);
});

it('reports progress as it happens, and logs only a salted digest that the agent can check', async () => {
  const { acme, globex, auditor, events, begin } = await startScene();
  const { hiring, job } = await begin();
  job.status('WORKING', 'Halfway').output({ data: { doubled: 2 } }, { artifactId: 'table' });
  await expect.poll(() => events.map(({ type }) => type).join()).toBe('started,status,status,status,output');
  expect(events[3]).toMatchObject({ agent_id: auditor.id, state: 'working', text: 'Halfway' });
  job.finish('Two are doubled.');
  const { task_id, salt, text, parts } = await hiring;
  expect({ text, parts }).toEqual({ text: 'Two are doubled.', parts: [{ data: { doubled: 2 } }, { text }] });

  expect(job.message.metadata).toEqual({ 'agent-registry': { task_id, salt, skill: SKILL } });
  const hash = createHash('sha256')
    .update(JSON.stringify({ parts: job.message.parts, salt }))
    .digest('hex');
  expect((await globex.admin.delegations.get(task_id)).task).toEqual({ digest: `sha256:${hash}` });
  for (const node of [acme, globex]) {
    const entries = await node.entries();
    const tokens = entries.flatMap(({ records }) => records.filter(({ kind }) => kind === 'delegation'));
    const logged = JSON.stringify([entries, tokens.map(({ value }) => decodeJwt(value.token))]);
    expect(logged).toContain(hash);
    for (const secret of [MESSAGE, text, salt]) expect(logged).not.toContain(secret);
    await node.verify();
  }
});

it('is refused without a grant, before anything reaches the agent or a log', async () => {
  const { globex, auditor, grant, hire, statuses } = await startScene();
  await globex.admin.grants.remove(grant.grant_id);
  await expect(hire()).rejects.toMatchObject({
    code: 'forbidden',
    message: expect.stringMatching(/for a grant/),
  });
  expect([auditor.jobs, await statuses()]).toEqual([[], []]);
});

it('hires at home by a bare ID, and takes a message for the whole answer', async () => {
  const { acme } = await startScene();
  await startAuditor(acme, 'clerk', {
    work: (job) => job.answer(`${job.message.parts[1].data.month} is fine`),
  });
  const peer = await agentAt(acme, 'controller', { capabilities: [SKILL] });
  const result = await peer.hire('clerk', [{ text: 'Check' }, { data: { month: 'May' } }]);
  expect(result).toMatchObject({ agent_id: 'clerk@acme.example', text: 'May is fine', artifacts: [] });
});

it('lends a right with which the agent calls back, until the work ends', async () => {
  const { acme, auditor, begin } = await startScene();
  const upstream = await startUpstream((request, response) => response.end(request.headers['agent-id']));
  const ledger = await startGuard(acme, upstream.url, { capability: 'ledger:read' });
  const { hiring, job } = await begin({ lend: ['ledger:read'] });
  const { delegation } = job.message.metadata['agent-registry'];
  const read = () => auditor.agent.call(ledger.url, { delegation });
  expect(await outcome(auditor.agent.call(ledger.url))).toBe('forbidden');
  expect(await (await read()).text()).toBe(auditor.id);
  job.finish('Done');
  await hiring;
  await acme.admin.confirm();
  expect(
    await read().then(
      ({ ok }) => ok,
      () => false,
    ),
  ).toBe(false);
});

it.each([true, false])("answers the agent's questions, streaming: %s", async (streaming) => {
  const work = (job) => {
    const [{ text }] = job.message.parts;
    if (text === '2026') job.start().finish('All is well in 2026.');
    else job.start().status('INPUT_REQUIRED', 'Which year?');
  };
  const { clock, hire } = await startScene({ work, streaming });
  const asked: string[] = [];
  const onQuestion = ({ text }) => (asked.push(text) === 1 ? 'This one' : '2026');
  expect((await ticking(clock, hire({ onQuestion }))).text).toBe('All is well in 2026.');
  expect(asked).toEqual(['Which year?', 'Which year?']);
  await expect(ticking(clock, hire())).rejects.toMatchObject({
    code: 'task_failed',
    message: expect.stringContaining('Which year?'),
    extra: { state: 'input-required' },
  });
});

it('keeps the result of an agent that completes its task itself', async () => {
  const { clock, auditor, begin } = await startScene();
  const { hiring, job } = await begin();
  await auditor.agent.complete(job.message.metadata['agent-registry'].task_id);
  clock.advance(1000);
  job.finish('Done');
  expect((await hiring).text).toBe('Done');
});

it("asks for a token only at the partner's node, whatever the card names, and follows no redirect", async () => {
  const { globex, planner } = await startScene();
  const strays: string[] = [];
  const elsewhere = await startUpstream((request, response) =>
    response.end(String(strays.push(request.url))),
  );
  const seen: string[] = [];
  const { card } = await startWorker({
    before(request, response) {
      seen.push(request.headers.authorization);
      response.redirect(307, elsewhere.url);
    },
  });
  const flows = { clientCredentials: { tokenUrl: elsewhere.url, scopes: {} } };
  const agent_card = { ...card, securitySchemes: { theirs: { oauth2SecurityScheme: { flows } } } };
  await globex.register('odd', { capabilities: [SKILL], metadata: { agent_card } });
  expect(await outcome(planner.hire('odd@globex.example', MESSAGE))).toBe('task_failed');
  expect(strays).toEqual([]);
  expect(seen.map((header) => decodeJwt(header.slice('Bearer '.length)))).toMatchObject([
    { iss: globex.node.url, aud: card.supportedInterfaces[0].url },
  ]);
});

it('reads the card at the endpoint of an agent that registered none', async () => {
  const { globex, planner } = await startScene();
  const { url } = await startWorker({ work: (job) => job.answer('Fine') });
  await globex.register('bare', { capabilities: [SKILL], metadata: { endpoint: `${url}/a2a` } });
  await globex.register('mute', { capabilities: [SKILL] });
  expect((await planner.hire('bare@globex.example', MESSAGE)).text).toBe('Fine');
  expect(await outcome(planner.hire('mute@globex.example', MESSAGE))).toBe('not_found');
});

it("does not take a distant partner's loopback address for its own", async () => {
  const { planner, auditor } = await startScene();
  const { registry } = planner;
  const [own, partner] = await registry.tokenIssuers();
  registry.tokenIssuers = async () => [own, { ...partner, url: 'https://registry.globex.example' }];
  await expect(findProvider(auditor.id, { registry })).rejects.toThrow(/is on this computer/);
});

it('refuses a bad message or time limit before it issues a task', async () => {
  const { planner, auditor, statuses } = await startScene();
  for (const message of [
    '',
    [],
    [{}],
    [{ text: 'a', url: 'b' }],
    [{ raw: '%' }],
    7,
    [{ kind: 'text', text: 'a' }],
  ])
    expect(await outcome(planner.hire(auditor.id, message))).toBe('invalid_request');
  for (const timeoutMs of [0, Number.NaN, 2 ** 31])
    expect(await outcome(planner.hire(auditor.id, MESSAGE, { timeoutMs }))).toBe('invalid_request');
  expect(await statuses()).toEqual([]);
});

it('puts a text together however the stream breaks it, as a listener to its progress would', async () => {
  const sdk = await loadSdk();
  const chunk = fc.record({ artifactId: fc.constantFrom('a', 'b'), text: fc.string(), append: fc.boolean() });
  fc.assert(
    fc.property(fc.array(chunk), (chunks) => {
      const [sent, heard] = [new Map(), new Map()];
      const add = (to, id, text, append) => to.set(id, (append ? (to.get(id) ?? '') : '') + text);
      const answer = new HireAnswer(sdk, 'auditor', (event) =>
        add(heard, event.artifact_id, event.text, event.append),
      );
      for (const { artifactId, text, append } of chunks) {
        add(sent, artifactId, text, append);
        const artifactUpdate = { taskId: 't', append, artifact: { artifactId, parts: [{ text }] } };
        answer.apply(sdk.StreamResponse.fromJSON({ artifactUpdate }).payload);
      }
      expect(new Map(answer.result.artifacts.map(({ artifact_id, text }) => [artifact_id, text]))).toEqual(
        sent,
      );
      expect(heard).toEqual(sent);
    }),
  );
});
