import { beforeAll, expect, test } from 'vitest';
import { PrivateKey } from '../../src/client/index.js';
import { MAIN, type Served, Workspace } from './harness.js';

const shell = new Workspace();
let acme: Served;
const run = (words: string) => shell.run(`${words} --data acme`);
const statusOf = async (id: string) => (await acme.admin.get(id)).status;

/** Runs a command on a terminal, which `script` provides, and types `answer` once `prompt` shows. */
async function onTerminal(words: string, prompt: string, answer: string) {
  const { child, output, ended } = shell.spawn('script', [
    '-qec',
    `${process.execPath} ${MAIN} ${words} --data acme`,
    '/dev/null',
  ]);
  await expect.poll(() => output.stdout, { timeout: 20_000 }).toContain(prompt);
  child.stdin.write(answer);
  return ended;
}

beforeAll(async () => {
  acme = await shell.serve('--org acme.example --data acme');
  await acme.admin.owners.add({ id: 'leaver', capabilities: ['*'] });
  for (const agent_id of ['a', 'b', 'c'])
    await acme.admin.register(
      { agent_id, owner: 'leaver', capabilities: [] },
      { key: PrivateKey.generate() },
    );
});

test('an owner leaves: disabling says what still runs, and one command stops it all', async () => {
  expect((await run('owner disable leaver')).stderr).toMatch(
    /leaves 3 agents running: a, b, c.*suspend --all-of-owner leaver/s,
  );
  expect((await run('suspend --all-of-owner leaver --dry-run')).stdout).toMatch(/Would suspend 3 agents/);
  expect(await statusOf('a')).toBe('active');
  expect((await run('suspend --all-of-owner leaver --receipt r.json')).stdout).toMatch(
    /Suspended 3 agents.*Confirmed/s,
  );
  expect((await shell.text('audit verify --receipt r.json')).match(/suspend [abc]/g)).toHaveLength(3);
  expect((await run('transfer --all-of-owner leaver payments')).stdout).toMatch(/Transferred 3 agents/);
  expect(await run('unsuspend a b nobody')).toMatchObject({
    code: 7,
    stdout: expect.stringMatching(/nobody: There is no agent/),
  });
  expect(await Promise.all(['a', 'c'].map(statusOf))).toEqual(['active', 'suspended']);
});

test('a mistyped or missing selection changes nothing', async () => {
  const results = await Promise.all(
    ['revoke', 'revoke a --all-of-owner payments', 'transfer a', 'revoke --all-of-owner paymnts'].map(run),
  );
  expect([results.map(({ code }) => code), await statusOf('a')]).toEqual([[2, 2, 2, 4], 'active']);
});

test('revoking many asks a person first, and tells a script', async () => {
  expect((await onTerminal('revoke a b', 'Go ahead', '\n')).code).toBe(3);
  expect(await statusOf('a')).toBe('active');
  expect((await onTerminal('revoke a b', 'Go ahead', 'yes\n')).stdout).toMatch(/for good.*Revoked 2 agents/s);
  expect(await run('revoke b c')).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/Revoked 1 agent:/),
    stderr: expect.stringMatching(/for good/),
  });
});

test('pairing says what the partner will see, and removing it says what ends', async () => {
  const anchor = `${await shell.listen((_, response) => response.writeHead(503).end())} --org globex.example --fingerprint sha256:${'1'.repeat(64)}`;
  expect((await run(`peer add ${anchor} --grants-only --share files:*`)).stderr).toMatch(
    /will see the agents here that hold files:\*/,
  );
  await acme.admin.grants.add({ to: '*@globex.example', capabilities: ['files:read'] });
  expect((await run('peer pause globex.example --confirm')).stdout).toMatch(
    /is paused.*grants are kept.*Confirmed/s,
  );
  expect((await run('peer list')).stdout).toContain('paused');

  expect((await onTerminal('peer remove globex.example', 'Ctrl-C', '\x03')).stdout).toMatch(
    /ends its 1 grant for good/,
  );
  expect((await acme.admin.peers.get('globex.example')).we_trust).toBe(true);
  expect(await run('peer remove globex.example')).toMatchObject({
    code: 0,
    stderr: expect.stringMatching(/1 grant for good/),
  });
});
