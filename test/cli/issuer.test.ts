import { mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { resolve } from 'node:path';
import { beforeAll, expect, it } from 'vitest';
import { collect } from '../../src/cli/layout.js';
import { pythonEnvironment } from '../client/python.js';
import { workload } from '../deploy/chart.js';
import { blocksOf } from '../docs/markdown.js';
import { startIssuer } from '../support/issuer.js';
import { secretVolume } from '../support/kubernetes.js';
import { startNode } from '../support/nodes.js';
import { type Served, Workspace } from './harness.js';

const here = new Workspace();
let node: Served;

beforeAll(async () => {
  node = await here.serve('--org acme.example --reads scoped');
  expect(await here.text('owner add finance --capability audit:*')).toMatch(/Public key +none/);
});

const blockOf = (page: string, language: string, start = '') =>
  blocksOf(readFileSync(page, 'utf8')).find(
    (block) => block.language === language && block.text.includes(start),
  ).text;

it('adds, tests, changes and removes an issuer, and the log names the person', async () => {
  const issuer = await startIssuer();
  here.write('rules.yaml', blockOf('docs/cli.md', 'yaml', 'claims'));
  const flags = '--audience agent-registry --rules rules.yaml --client-id console --check';
  // An ID stands for its URL for ever, so the next command shows that this one added nothing.
  const mistyped = await here.run(`issuer add staff ${issuer.url}/typo ${flags}`);
  expect([mistyped.code === 0, mistyped.stderr]).toEqual([false, expect.stringContaining('/typo')]);
  const added = await here.text(`issuer add staff ${issuer.url} ${flags}`);
  expect(added).toMatch(/1 +responder .* groups=on-call\n2 +registrar +finance +auditor-\*/);

  const jwt = await issuer.sign({ groups: ['leads'], preferred_username: 'lead-1' });
  const refused = await here.run('issuer test', { input: `${jwt}\n` });
  expect(refused).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/^Refused.*"leads", not "on-call"/s),
  });

  const updated = await here.json('issuer update staff --claim groups=leads --role admin --clear client-id');
  expect(updated).toMatchObject({ client_id: null, rules: [{ role: 'responder' }, {}, { role: 'admin' }] });
  here.write('lead.jwt', jwt);
  expect(await here.text('issuer test lead.jwt')).toMatch(/^Accepted: rule 3 gives the role admin/);

  const made = await here.json('token create pager --role responder --for 12h --token-file lead.jwt');
  const [tokens, log, issuers] = await Promise.all(
    ['token list', 'audit log', 'issuer list'].map((line) => here.text(line)),
  );
  expect(Date.parse(made.expires_at) - Date.parse(made.created_at)).toBeCloseTo(12 * 3_600_000, -6);
  expect(tokens).toMatch(new RegExp(`pager +responder .*${made.expires_at}`));
  expect(log).toContain('by oidc:staff:subject-1 [lead-1, admin]');
  expect(issuers).toContain(issuer.url);

  await here.text('issuer remove staff');
  expect((await here.run('token list --token-file lead.jwt')).code).toBe(3);
});

it('names what is wrong with a rule, and never repeats a JWT', async () => {
  here.write(
    'typo.yaml',
    'rules:\n  - claims: { sub: a }\n    role: reader\n  - claims: { sub: b }\n    role: root\n',
  );
  here.write('empty.yaml', '# Nothing yet\n');
  const cases = {
    'update staff --rules typo.yaml': /typo.yaml: Line 5.*Give a role/,
    'update staff --rules empty.yaml': /no rule in it/,
    'update staff --claim sub=a --role registrar --owner finance': /Give --agent/,
    'update staff': /Name something to change/,
    'test eyJhbGciOiJFUzI1NiJ9.hunter2.x': /^(?!.*hunter2).*in a file/,
  };
  for (const [line, cause] of Object.entries(cases))
    expect(await here.run(`issuer ${line}`)).toMatchObject({ code: 2, stderr: expect.stringMatching(cause) });
});

it('registers and recovers from a shell with only a token file', async () => {
  const issuer = await startIssuer();
  await here.text(
    `issuer add ci ${issuer.url} --audience agent-registry --claim project_id=42 --role registrar --owner finance --agent ci-*`,
  );
  for (const sub of ['main', 'branch']) here.write(sub, await issuer.sign({ sub, project_id: 42 }));
  const job = async (line: string, sub = 'main') => {
    const { code, stdout, stderr } = await here.run(`${line} --url ${node.url} --token-file ${sub}`);
    return `${code} ${stdout}${stderr}`;
  };
  const register = 'register ci-bot --capability audit:code --metadata a=b --key';
  expect(await job(`${register} 1.pem`)).toMatch(/^0 ci-bot: registered/);
  expect(await job(`${register} 1.pem`)).toMatch(/^0 ci-bot: already registered/);
  expect(await job(`${register} 2.pem`)).toMatch(/^5 .*differs in its key\..*`recover`/s);
  expect(await job(`${register} 2.pem`, 'branch')).toMatch(/^5 .*did not enrol it/);
  expect(await job('recover ci-bot --new-key 2.pem', 'branch')).toMatch(/^4 /);
  expect(await job('recover ci-bot --new-key 2.pem')).toMatch(/^0 ci-bot is active/);
  expect(await job('recover ci-bot --new-key 2.pem')).toMatch(/^0 .*Nothing changed now/s);

  await here.run('capabilities ci-bot audit:code audit:more --key 2.pem');
  expect(await here.text('approval list --owner finance')).toContain('+audit:more');
  expect(await here.text('approval list --owner platform')).toMatch(/no such requests/);
});

it("runs docs/sign-in.md's programs as workload.yaml's pods, and Python recovers JavaScript's ID", async (context) => {
  const python = pythonEnvironment(context);
  const issuer = await startIssuer();
  const [, flags] = /\\\n +(--audience.*)/s.exec(blockOf('docs/sign-in.md', 'sh', 'add cluster'));
  await here.text(['issuer', 'add', 'cluster', issuer.url, ...flags.match(/[^\s\\']+/g)]);

  const { metadata, spec } = workload().StatefulSet;
  const { serviceAccountName, containers, volumes } = spec.template.spec;
  const { audience, path } = volumes[0].projected.sources[0].serviceAccountToken;
  const sub = `system:serviceaccount:${metadata.namespace}:${serviceAccountName}`;
  const envOf = async (pod: string) => {
    const [token, keys] = containers[0].volumeMounts.map(({ mountPath }) => here.path(pod + mountPath));
    secretVolume(token, { [path]: await issuer.sign({ sub, aud: [audience] }) });
    mkdirSync(keys);
    const variables = containers[0].env.map(({ name, value = `${metadata.name}-0` }) => [
      name,
      value.startsWith('/') ? here.path(pod + value) : value,
    ]);
    return { ...python, ...Object.fromEntries(variables), AGENT_REGISTRY_URL: node.url };
  };

  mkdirSync(here.path('node_modules'));
  symlinkSync(resolve('.'), here.path('node_modules/agent-registry'));
  here.write('pod.mjs', `${blockOf('docs/sign-in.md', 'js', 'Agent.open')}\nprocess.exit();`);
  here.write('pod.py', blockOf('docs/sign-in.md', 'python', 'keep_alive'));
  expect(await here.spawn(process.execPath, ['pod.mjs'], await envOf('a')).ended).toMatchObject({ code: 0 });
  expect(await here.spawn('python3', ['pod.py'], await envOf('b')).ended).toMatchObject({ code: 0 });
  expect(await collect(node.admin.audit.entries({ agentId: 'auditor-0' }))).toMatchObject(
    ['register', 'recover'].map((registry_action) => ({
      registry_action,
      authenticated_as: `oidc:cluster:${sub}`,
    })),
  );
});

it.for([
  [
    'github',
    { repository_id: '42', ref: 'refs/heads/main', event_name: 'push' },
    [{ repository_id: '420' }, { ref: 'refs/tags/main' }, { event_name: 'pull_request_target' }],
  ],
  [
    'gitlab',
    { project_id: '42', ref: 'main', ref_type: 'branch', ref_protected: 'true' },
    [{ project_id: '420' }, { ref_type: 'tag' }, { ref_protected: 'false' }],
  ],
])("lets in only the main branch by docs/sign-in.md's recipe for %s", async ([id, claims, others]) => {
  const own = await startNode();
  const issuer = await startIssuer({ clock: own.clock });
  await own.admin.owners.add({ id: 'platform', capabilities: [] });
  const [flags] = /--audience.*/s.exec(blockOf('docs/sign-in.md', 'sh', `add ${id}`));
  const command = `issuer add ${id} ${issuer.url} ${flags.replace(/[\s\\]+/g, ' ').trim()}`;
  expect(await here.run(`${command} --url ${own.url} --token ${own.token}`)).toMatchObject({ code: 0 });
  const roleOf = async (change) =>
    (await own.admin.issuers.test(await issuer.sign({ ...claims, ...change }))).role;
  expect(await Promise.all([{}, ...others].map(roleOf))).toEqual(['registrar', null, null, null]);
});
