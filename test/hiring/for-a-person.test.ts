/** Acme's planner hires Globex's auditor for a person, with real commands. */
import { resolve } from 'node:path';
import { Client } from '@modelcontextprotocol/client';
import { StdioClientTransport } from '@modelcontextprotocol/client/stdio';
import { expect, onTestFinished, test } from 'vitest';
import { consentOf } from '../../src/cli/consent-flag.js';
import { systemClock } from '../../src/client/system-clock.js';
import { MAIN, Workspace } from '../cli/harness.js';
import { agentAt, MESSAGE, startAuditor } from '../client/hire/scene.js';
import { SKILL } from '../client/hire/worker.js';
import { pythonEnvironment } from '../client/python.js';
import { startGuard, startUpstream } from '../guard/harness.js';
import { withPeople } from '../people/scene.js';
import { collect, outcome, pair, startNode, startPair, type TestNode, tempFolder } from '../support/nodes.js';
import { startProvider } from '../support/sign-in-provider.js';

const here = new Workspace();
const AUDITOR = 'auditor@globex.example';
const finishing = { work: (job) => job.start().finish('All is well.') };

test('the work has only her rights, both records name her, and her suspension cuts it with a receipt', async () => {
  const clock = { ...systemClock, advance: () => {} };
  const [acme, globex] = [
    await startNode('acme.example', { clock }),
    await startNode('globex.example', { clock }),
  ];
  await pair(acme, globex);
  await globex.admin.peers.update(acme.org, { share_calls: true });
  const seen = [];
  const auditor = await startAuditor(globex, 'auditor', {
    work: (job) => (job.message.parts[0].text === 'slowly' ? job.start() : finishing.work(job)),
    before: ({ headers }, _response, next) => next(void seen.push(headers)),
  });
  here.write('planner.pem', (await acme.register('planner')).toPem());
  const provider = await startProvider(acme.url);
  await acme.admin.issuers.add({ ...provider.entry, rules: [], people: { name: 'preferred_username' } });
  const admin = async ({ url, token }: TestNode, args: string) =>
    here.text(`${args} --url ${url} --token ${token}`);
  const env = { XDG_CONFIG_HOME: tempFolder(), AGENT_REGISTRY_URL: acme.url };
  const ask = (text: string, flags = '--consent planner.consent') =>
    here.run(`ask ${AUDITOR} ${text} --as planner --key planner.pem --url ${acme.url} ${flags}`);

  const login = here.start('login --no-browser --json', env);
  await expect.poll(() => login.output.stderr).toContain('\n');
  await fetch(await provider.visit(JSON.parse(login.output.stderr).sign_in_url, 'on-call-1'));
  const { role, person } = JSON.parse((await login.ended).stdout);
  expect([role, person.name]).toEqual([null, 'on-call-1']);
  await here.run(`consent add planner --capability ${SKILL} --at globex.example --out planner.consent`, {
    env,
  });
  await admin(globex, 'grant add planner@acme.example --hire auditor --acting-for group:on-call');
  // Globex has not been told of her group yet, and the agent's own right does not stand in for hers.
  const own = await globex.admin.grants.add({ to: 'planner@acme.example', capabilities: [SKILL] });
  expect(await ask('March')).toMatchObject({ code: 3, stderr: expect.stringContaining(`needs ${SKILL}`) });
  await globex.admin.grants.remove(own.grant_id, { confirm: true });
  expect(await admin(acme, 'peer update globex.example --share-groups on-call')).toMatch(
    /Groups shared +on-call/,
  );
  await acme.admin.confirm();

  expect(await ask('March')).toMatchObject({ code: 0, stdout: 'All is well.\n' });
  expect(seen.at(-1)).toMatchObject({
    'agent-id': 'planner@acme.example',
    'agent-person': 'acme.example/on-call-1',
    'agent-person-id': person.id,
  });
  expect(auditor.jobs[0].message.metadata).toEqual({ 'agent-registry': { skill: SKILL } });
  expect(await ask('March', '--quiet')).toMatchObject({ code: 3, stdout: '' });

  const assistant = new Client({ name: 'assistant', version: '1' });
  const args = `mcp --as planner --key planner.pem --url ${acme.url} --consent planner.consent`.split(' ');
  await assistant.connect(
    new StdioClientTransport({ command: process.execPath, args: [MAIN, ...args], cwd: here.folder }),
  );
  onTestFinished(() => assistant.close());
  const hired = await assistant.callTool({
    name: 'hire_agent',
    arguments: { agent_id: AUDITOR, message: 'May' },
  });
  expect(JSON.stringify(hired.content)).toContain('All is well.');

  const slow = ask('slowly');
  const job = await auditor.job(2);
  expect(await admin(acme, 'person suspend on-call-1 --confirm --receipt receipt.json')).toContain(
    'globex.example: acknowledged',
  );
  expect(await slow).toMatchObject({ code: 3, stdout: '', stderr: expect.stringMatching(/consent/) });
  await expect.poll(() => job.isCancelled).toBe(true);
  here.write('again.json', await admin(acme, 'audit receipt --person on-call-1'));
  for (const receipt of ['receipt.json', 'again.json'])
    expect(await here.text(`audit verify --receipt ${receipt}`)).toMatch(
      /person.suspend.*globex.example: signed/s,
    );

  await expect.poll(async () => (await globex.admin.calls.search({ verdict: 'cut' })).calls).toHaveLength(1);
  expect(await admin(globex, `calls --person ${person.id}`)).toMatch(
    /planner@acme.example for acme.example\/on-call-1 .* cut/,
  );
  await expect
    .poll(async () => (await acme.admin.calls.search({ org: '*', verdict: 'cut' })).calls)
    .toHaveLength(1);
  expect(await admin(acme, 'calls --org * --person on-call-1')).toMatch(
    /planner@acme.example for on-call-1 .* cut/,
  );
  expect(await admin(acme, 'calls --org * --csv')).toMatch(/"person_name"\r\n.*,"on-call-1"\r\n/s);
  for (const node of [acme, globex]) expect(await collect(node.admin.delegations.list())).toEqual([]);
}, 180_000);

async function startWithConsents() {
  const { acme, globex } = await startPair();
  const { signIn } = await withPeople(acme);
  const planner = await agentAt(acme, 'planner', { capabilities: ['ledger:read'] });
  const [analyst, clerk] = [await signIn('analyst'), await signIn('clerk')];
  return { acme, globex, planner, analyst, clerk };
}

test("one agent's tokens for two people and for nobody never mix, and a consent goes only where it works", async () => {
  const { acme, globex, planner, analyst, clerk } = await startWithConsents();
  const upstream = await startUpstream(({ headers }, response) =>
    response.end(headers['agent-person'] ?? 'nobody'),
  );
  const { url } = await startGuard(globex, upstream.url, { capability: 'files:read' });
  for (const acting_for of [undefined, '*'])
    await globex.admin.grants.add({ to: planner.id, capabilities: ['files:read'], acting_for });
  const [hers, his] = await Promise.all(
    [analyst, clerk].map((person) => person.consent('planner', ['files:read'], { at: globex.org })),
  );
  const seen = async (consent) => (await planner.call(url, { org: globex.org, consent })).text();
  const names = [`acme.example/${analyst.name}`, 'nobody', `acme.example/${clerk.name}`];
  for (const _round of [1, 2])
    expect(await Promise.all([hers, undefined, his.token].map(seen))).toEqual(names);
  expect(await (await planner.fetch(url, { audience: 'files', consent: hers })).text()).toBe(names[0]);

  for (const bad of ['', null, hers.consent_id, {}]) expect(await outcome(seen(bad))).toBe('invalid_request');
  await expect(planner.accessToken(url, { org: acme.org, consent: hers })).rejects.toThrow(
    'only at globex.example',
  );
  await expect(planner.hire('auditor', MESSAGE, { consent: hers })).rejects.toThrow('only at globex.example');
  await expect(planner.hire(AUDITOR, MESSAGE, { consent: hers, lend: ['ledger:read'] })).rejects.toThrow(
    'lends nothing',
  );

  await acme.admin.consents.revoke(hers.consent_id, { confirm: true });
  expect(await outcome(seen(hers))).toBe('invalid_token');
  expect(await Promise.all([undefined, his].map(seen))).toEqual(names.slice(1));

  const files = [
    `${his.token}\r\n`,
    Buffer.from(`\ufeff${his.token}\r\n`, 'utf16le'),
    JSON.stringify(his, null, 2),
  ];
  for (const content of files) {
    here.write('saved', content);
    expect(await consentOf({ consent: here.path('saved') })).toBe(his.token);
  }
  expect(await consentOf({ consent: his.token })).toBe(his.token);
  // Half a token is not taken for a path, which the error would print.
  for (const consent of ['', his.token.slice(0, 90)])
    await expect(consentOf({ consent })).rejects.toThrow(/^That is not a consent's token/);
});

test('Python hires for a person, sync and async', async (context) => {
  const env = pythonEnvironment(context);
  const { acme, globex, analyst } = await startWithConsents();
  await startAuditor(globex, 'auditor', finishing);
  here.write('python.pem', (await acme.register('python')).toPem());
  await globex.admin.grants.add({
    to: 'python@acme.example',
    capabilities: [SKILL],
    acting_for: analyst.name,
  });
  const options = { consent: await analyst.consent('python', [SKILL], { at: globex.org }) };
  for (const form of ['sync', 'async']) {
    const who = { id: 'python@acme.example', key: 'python.pem', url: acme.url, now: acme.clock.now(), form };
    const order = JSON.stringify({ ...who, agent_id: AUDITOR, message: MESSAGE, options });
    const { stdout, stderr } = await here.spawn(
      'python3',
      [resolve('clients/python/tests/caller.py'), order],
      env,
    ).ended;
    expect(stderr).toBe('');
    expect(JSON.parse(stdout.trim().split('\n').at(-1)).end).toMatchObject({
      text: 'All is well.',
      task_id: null,
    });
  }
});
