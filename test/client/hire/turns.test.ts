/** Where an answer may be, and work that takes more than one message. */
import { expect, it } from 'vitest';
import { outcome } from '../../support/nodes.js';
import { startScene, ticking } from './scene.js';
import { EXTENSION, requiringExtension, work } from './ways.js';
import { SKILL } from './worker.js';

async function start(options = {}) {
  const scene = await startScene({ work, ...options });
  const say = (text: string, more = {}) =>
    ticking(scene.clock, scene.planner.hire(scene.auditor.id, text, more));
  return { ...scene, say };
}

it.each([true, false])(
  'finds an answer before a bare end, and says if there is none, streaming: %s',
  async (streaming) => {
    const { say } = await start({ streaming });
    expect(await say('update')).toMatchObject({ state: 'completed', text: 'Forty', notices: [] });
    const empty = { text: '', parts: [], notices: [expect.stringContaining('its result is empty')] };
    expect(await say('nothing')).toMatchObject(empty);
    // Its own question is no answer.
    expect(await say('ask', { onQuestion: () => 'nothing' })).toMatchObject(empty);
  },
);

it.each([true, false])(
  'pauses on a question in a data part, and goes on in a later call, streaming: %s',
  async (streaming) => {
    const { say, auditor, statuses, planner } = await start({ streaming });
    const asked = await say('pay', { pauseOn: ['input-required'] });
    expect(asked).toMatchObject({ state: 'input-required', text: expect.stringContaining('Pay 40?') });
    expect([auditor.jobs[0].isCancelled, await statuses()]).toEqual([false, ['revoked']]);
    const done = await say('no', { continuation: asked.continuation });
    expect(done).toMatchObject({ state: 'completed', text: 'Draft\nfalse' });
    const followUp = await say('context', { continuation: done.continuation });
    expect(followUp.text).toBe(auditor.jobs[0].message.contextId);

    expect(await outcome(say('yes', { continuation: 'eyJ' }))).toBe('invalid_request');
    expect(await outcome(planner.hire('other', 'yes', { continuation: asked.continuation }))).toBe(
      'invalid_request',
    );
    const continuation = Buffer.from(
      JSON.stringify({ agent_id: auditor.id, task: 'gone', context: '', calls: [] }),
    ).toString('base64url');
    await expect(say('yes', { continuation })).rejects.toMatchObject({
      code: 'task_failed',
      extra: { a2a_error: 'TASK_NOT_FOUND' },
    });
  },
);

it('waits for an agent that needs authorisation, or pauses, and says so at the deadline', async () => {
  const { say, auditor, clock, planner } = await start();
  const onProgress = ({ state }) => state === 'auth-required' && auditor.jobs.at(-1).finish('Signed in');
  expect((await say('sign in', { onProgress })).text).toBe('Signed in');

  const paused = await say('sign in', { pauseOn: ['auth-required'] });
  expect(paused).toMatchObject({ state: 'auth-required', text: 'Open https://login.example' });
  auditor.jobs[1].finish('Later');
  expect((await say('', { continuation: paused.continuation })).text).toBe('Later');
  expect(auditor.jobs.map(({ isCancelled }) => isCancelled)).toEqual([false, false]);

  const expire = ({ state }) => state === 'auth-required' && clock.advance(3000);
  await expect(
    planner.hire(auditor.id, 'sign in', { timeoutMs: 3000, onProgress: expire }),
  ).rejects.toMatchObject({
    code: 'deadline_passed',
    message: expect.stringContaining('https://login.example'),
  });
});

it('declares an extension, and names the one that the card requires', async () => {
  const extensions = [{ uri: EXTENSION, required: true }];
  const { say, auditor } = await start({ extensions, before: requiringExtension });
  await expect(say('update')).rejects.toMatchObject({
    message: expect.stringContaining(EXTENSION),
    extra: { a2a_error: 'EXTENSION_SUPPORT_REQUIRED' },
  });
  await say('update', { extensions: [EXTENSION], metadata: { [EXTENSION]: { account: 7 } } });
  expect(auditor.jobs[0].message).toMatchObject({
    extensions: [EXTENSION],
    metadata: { [EXTENSION]: { account: 7 } },
  });
  expect(await outcome(say('update', { extensions: ['a,b'] }))).toBe('invalid_request');
});

it('is told all that it lacks, by the node and by the guard, and one grant gives it', async () => {
  const { say, globex, grant, planner } = await start({
    skills: [SKILL, 'audit:tax', 'audit:pay', 'audit:cash'],
  });
  const { grants } = globex.admin;
  await grants.add({ to: planner.id, capabilities: ['audit:cash'] });
  await expect(say('update')).rejects.toMatchObject({
    code: 'forbidden',
    extra: { all_missing: ['audit:tax', 'audit:pay'] },
  });
  await grants.remove(grant.grant_id);
  await expect(say('update')).rejects.toThrow(
    /audit:invoices\W+audit:tax\W+audit:pay\W+here.*--hire auditor/,
  );
  await grants.addToHire('auditor', { to: planner.id });
  await globex.admin.confirm();
  expect((await say('update')).text).toBe('Forty');
});

it("grants nothing on a card's word that its agent does not hold", async () => {
  const { globex, planner, auditor } = await start();
  const { grants } = globex.admin;
  const securityRequirements = [{ schemes: { 'agent-registry': { list: ['admin:*'] } } }];
  await globex.admin.update(
    'auditor',
    { metadata: { agent_card: { ...auditor.card, securityRequirements } } },
    {},
  );
  await expect(grants.addToHire('auditor', { to: planner.id })).rejects.toThrow(/also asks for "admin:\*"/);
  const { capabilities } = await grants.addToHire('auditor', { to: planner.id, capabilities: ['admin:*'] });
  expect(capabilities).toEqual(['admin:*', SKILL]);
  expect(await outcome(grants.addToHire(planner.id, { to: 'auditor' }))).toBe('invalid_request');
});
