import { spawnSync } from 'node:child_process';
import { cpSync } from 'node:fs';
import { beforeAll, expect, test } from 'vitest';
import { collect } from '../../src/cli/layout.js';
import { PrivateKey } from '../../src/client/index.js';
import { MAIN, type Result, type Running, type Served, Workspace } from './harness.js';

const here = new Workspace();
let acme: Served;
let globex: Served;
let initech: Served;

/** util-linux's `script` gives a command a real terminal. */
const hasTerminal = spawnSync('script', ['-qec', 'true', '/dev/null']).status === 0;

beforeAll(async () => {
  [acme, globex, initech] = await Promise.all([
    here.serve('--org acme.example --allow-private-introductions'),
    here.serve('--org globex.example --data globex'),
    here.serve('--org initech.example --data initech'),
  ]);
  for (const agent_id of ['bot', 'spare']) {
    await globex.admin.register(
      { agent_id, owner: 'ops', capabilities: ['a', 'b'] },
      { key: PrivateKey.generate() },
    );
  }
});

function trust(node: Served, { org, url, fingerprint }: Served, publish = false): Promise<unknown> {
  return node.admin.peers.add({ org, url, fingerprint, publish });
}

async function stateOf(node: Served, peer: Served): Promise<string> {
  return (await node.admin.peers.get(peer.org)).state;
}

test('peer add refuses without a terminal or with a wrong fingerprint', async () => {
  expect((await here.run(`peer add ${globex.url}`, { input: 'yes\n' })).code).toBe(2);
  expect((await here.run(`peer add ${globex.url} --fingerprint ${initech.fingerprint}`)).code).toBe(1);
  expect(await collect(acme.admin.peers.list())).toEqual([]);
});

function onTerminal(args: string): Running {
  const command = `"$NODE" "$MAIN" ${args}`;
  return here.spawn('script', ['-qec', command, '/dev/null'], { NODE: process.execPath, MAIN });
}

/** Runs `peer add` at Initech on a terminal, and types `text` at the first question. */
async function answer(partner: Served, text: string): Promise<Result> {
  const { child, output, ended } = onTerminal(`peer add ${partner.url} --data initech`);
  await expect.poll(() => output.stdout).toContain('yes/no');
  expect(output.stdout).toMatch(new RegExp(`${partner.org}.*${partner.fingerprint}`, 's'));
  child.stdin.write(`${text}\n`);
  return ended;
}

test.runIf(hasTerminal)('peer add shows the anchor on a terminal, and suggests grants only', async () => {
  expect((await answer(acme, 'no')).code).toBe(3);
  expect(await collect(initech.admin.peers.list())).toEqual([]);
  expect(await answer(acme, 'yes\n\n')).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/Grants only \(YES\/no\).*Share their calls \(YES\/no\)/s),
  });
  expect(await initech.admin.peers.get(acme.org)).toMatchObject({
    state: 'pending',
    trust_claims: false,
    share_calls: true,
  });
});

test.runIf(hasTerminal)(
  'claims count if the person says so, and adding again asks nothing about them',
  async () => {
    expect((await answer(globex, 'yes\nperhaps\nno\nno')).stdout).toMatch(
      /Type 'yes' or 'no'.*warning: The claims/s,
    );
    for (const [partner, trust_claims] of [
      [globex, true],
      [acme, false],
    ] as const) {
      expect(await answer(partner, 'yes')).toMatchObject({
        code: 0,
        stdout: expect.not.stringContaining('YES/no'),
      });
      expect(await initech.admin.peers.get(partner.org)).toMatchObject({
        trust_claims,
        share_calls: partner === acme,
      });
    }
  },
);

test.runIf(hasTerminal)(
  'a script that gives the fingerprint is asked nothing, even on a terminal',
  async () => {
    const { ended } = onTerminal(
      `peer add ${initech.url} --fingerprint ${initech.fingerprint} --data globex`,
    );
    expect(await ended).toMatchObject({ code: 0, stdout: expect.stringContaining('--share-calls') });
    expect(await globex.admin.peers.get(initech.org)).toMatchObject({
      trust_claims: true,
      share_calls: false,
    });
  },
);

test('two operators pair with the commands that are printed for them', async () => {
  const added = await here.text(
    `peer add ${globex.url}/console/agents?q=bot --fingerprint ${globex.fingerprint}`,
  );
  expect(added).toMatch(
    /^Added .* pending\.\nThis node now waits for the operator of globex.example, who must run:\n.* --grants-only\n$/,
  );
  expect(await here.run('doctor')).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/FAILED +their_trust/),
  });
  await here.text(`${/peer add .*/.exec(added)?.[0]} --data globex`);
  await expect.poll(() => stateOf(acme, globex)).toBe('trusted');
  expect(await here.text('get bot@globex.example')).toMatch(/Status +active.*cache miss/s);
  expect(await here.text('peer status globex.example')).toMatch(/We trust it +yes\nIt trusts us +yes/);
});

test('an operator is warned for as long as claims open doors', async () => {
  expect((await globex.admin.peers.get(acme.org)).trust_claims).toBe(false);
  const warning = /The claims of globex.example open doors here.*peer update globex.example --grants-only/;
  for (const command of ['peer list', 'peer status', 'doctor']) {
    const { code, stdout, stderr } = await here.run(command);
    expect({ code, output: stdout + stderr }).toEqual({ code: 0, output: expect.stringMatching(warning) });
  }
  expect((await here.run('peer update globex.example --grants-only --trust-claims')).code).toBe(2);
  expect(await here.run('peer update globex.example --grants-only')).toMatchObject({
    stdout: expect.stringMatching(/Claims +ignored/),
    stderr: '',
  });
  expect(await here.json('doctor')).toMatchObject({ ok: true, diagnoses: [{ warnings: [] }] });
  expect(await here.json('peer update globex.example --trust-claims')).toMatchObject({ trust_claims: true });
});

test("node witnesses prints the log's verifier key, and a prepared one", async () => {
  expect(await here.text('node witnesses')).toMatch(
    /^Origin +acme.example\nVerifier key +acme.example\+[0-9a-f]{8}\+A\S{43}\n$/,
  );
  const { kid } = await here.json('node rotate-key --prepare');
  expect(new Set((await here.json(`node witnesses --kid=${kid}`)).verifier_keys).size).toBe(2);
});

test('peer update narrows what counts here', async () => {
  await here.text('peer update globex.example --accept a');
  expect((await acme.admin.get('bot@globex.example')).capabilities).toEqual(['a']);
});

test("a partner's suggestion is adopted, and removed again", async () => {
  await trust(globex, initech, true);
  await trust(initech, globex);
  await expect.poll(async () => (await acme.admin.peers.suggestions()).suggestions).toHaveLength(1);
  expect(await here.text('peer suggestions')).toMatch(/initech.example +globex.example/);
  const adopted = await here.json(
    `peer adopt initech.example --fingerprint ${initech.fingerprint} --grants-only`,
  );
  expect(adopted).toMatchObject({ url: initech.url, we_trust: true, trust_claims: false });
  expect(
    await here.text('peer update globex.example --witnesses initech.example --require-witnesses'),
  ).toMatch(/Witnesses +No recent view from initech.example.*\nWithout a view +its agents are refused/);
  expect(await here.run('doctor globex.example')).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/FAILED +witness/),
  });
  expect(await here.json('peer update globex.example --witnesses none --no-require-witnesses')).toMatchObject(
    { witnesses: [], require_witnesses: false },
  );
  await here.text('peer remove initech.example');
  expect(await here.text('peer list')).toMatch(/initech.example +withdrawn/);
});

test('revoke --confirm prints each partner', async () => {
  await acme.admin.get('spare@globex.example');
  const output = await here.text('revoke spare --confirm --data globex');
  expect(output).toMatch(/^spare is revoked\.\n.*acme\.example: acknowledged\n.*Confirmed/s);
  expect((await acme.admin.get('spare@globex.example')).status).toBe('revoked');
});

test('a partner that is down never looks like one with no agents', async () => {
  expect((await here.json('list --org *')).agents).toHaveLength(2);
  await globex.stop();
  const result = await here.run('list --org *');
  expect(result).toMatchObject({ code: 7, stderr: expect.stringContaining('globex.example failed') });
});

test('a restored partner is quarantined, on evidence that verifies, until it is readmitted', async () => {
  const { port } = new URL(globex.url);
  cpSync(here.path('globex'), here.path('backup'), { recursive: true });
  globex = await here.serve(`--data globex --port ${port}`);
  await globex.admin.revoke('bot');
  await expect.poll(async () => (await acme.admin.get('bot@globex.example')).status).toBe('revoked');
  await globex.stop();
  globex = await here.serve(`--data backup --port ${port}`);
  await expect.poll(() => stateOf(acme, globex)).toBe('quarantined');

  await expect.poll(() => stateOf(globex, acme)).toBe('withdrawn');
  for (const command of ['peer list', 'peer status acme.example', 'doctor acme.example']) {
    const { stdout, stderr } = await here.run(`${command} --data backup`);
    expect(
      (stdout + stderr).match(/acme.example has quarantined this node.*peer readmit globex.example/g),
    ).toHaveLength(1);
  }

  expect((await globex.admin.get('bot')).status).toBe('revoked');
  expect(await here.text('peer status globex.example')).toContain('has sent no statement of a restore');
  expect(await here.text('node restored --sign --data backup')).toMatch(/old copy.*Revoked again:? +bot/s);
  await expect.poll(async () => (await acme.admin.peers.get(globex.org)).restore).not.toBeNull();
  expect(await here.text('peer status globex.example')).toContain('states that it was restored');

  here.write('evidence.json', await here.text('peer evidence globex.example'));
  expect(await here.json('audit verify evidence.json')).toMatchObject({ holds: true, org: 'globex.example' });
  expect(
    (await here.run(`audit verify --evidence evidence.json --fingerprint ${acme.fingerprint}`)).code,
  ).toBe(1);
  const readmitted = await here.run('peer readmit globex.example --reason restored');
  expect(readmitted).toMatchObject({ code: 0, stderr: expect.stringContaining('The evidence shows') });
  await expect.poll(() => stateOf(acme, globex)).toBe('trusted');
});

test('restore lists what it cannot learn back, and the node revokes again with no help', async () => {
  const { port } = new URL(globex.url);
  const hidden = { agent_id: 'hidden', owner: 'ops', visibility: 'private' } as const;
  await globex.admin.register(hidden, { key: PrivateKey.generate() });
  await globex.admin.register({ agent_id: 'doomed', owner: 'ops' }, { key: PrivateKey.generate() });
  await globex.admin.apps.add({ id: 'editor', redirect_uris: ['http://127.0.0.1/back'] });
  await here.text('backup monday --data backup');
  await globex.admin.revoke('doomed');
  await expect.poll(async () => (await acme.admin.get('doomed@globex.example')).status).toBe('revoked');
  await globex.stop();

  expect(await here.text('restore monday --data restored --former-lease 10m')).toMatch(
    /Private agents:? +hidden.*Tokens:? +admin.*Apps:? +editor.*root key has signed/s,
  );
  globex = await here.serve(`--data restored --port ${port}`);
  await expect.poll(async () => (await globex.admin.get('doomed')).status).toBe('revoked');
  const confirm = () => here.run('revoke hidden --reason again --confirm --data restored');
  expect((await confirm()).stderr).toContain('this node was restored');
  await here.text('node restored --former-lease 100ms --data restored');
  expect((await confirm()).code).toBe(0);
  expect(await here.json('audit verify --data restored')).toMatchObject({ valid: true });
});
