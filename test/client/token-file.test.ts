import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { RegistryClient, signJwt } from '../../src/client/index.js';
import { MAIN, Workspace } from '../cli/harness.js';
import { secretVolume } from '../support/kubernetes.js';
import { startNode, tempFolder } from '../support/nodes.js';

const here = new Workspace();

it('follows a token file, and rides out each state that a writer leaves it in', async () => {
  const { url, token } = await startNode();
  const { tokens } = new RegistryClient({ url, token });
  const [first, second] = [await tokens.create('first', 'reader'), await tokens.create('second', 'admin')];
  const tokenFile = join(tempFolder(), 'token');
  writeFileSync(tokenFile, first.token);
  const client = new RegistryClient({ url, tokenFile });
  const isAdmin = () =>
    client.tokens
      .list()
      .next()
      .then(
        () => true,
        ({ code }) => code,
      );

  for (const caught of ['', second.token.slice(0, 20), '\0\0\0', second.token.repeat(5000)]) {
    writeFileSync(tokenFile, caught);
    expect(await isAdmin()).toBe('forbidden');
  }
  writeFileSync(tokenFile, `${second.token}\n`);
  expect(await isAdmin()).toBe(true);
  rmSync(tokenFile);
  expect(await isAdmin()).toBe(true);
  await tokens.revoke('second');
  expect(await isAdmin()).toBe('invalid_token');

  expect(() => new RegistryClient({ url, tokenFile })).toThrow(/"tokenFile" names cannot be read/);
  expect(() => new RegistryClient({ url, token, tokenFile })).toThrow(/not both/);
});

it("takes --token-file from a pipe, and a running guard follows a Secret's new version", async () => {
  const { url, admin, token } = await here.serve('--org acme.example --reads token');
  const piped = `"$0" "$1" token list --url ${url} --token-file <(cat data/admin-token)`;
  expect(await here.spawn('bash', ['-c', piped, process.execPath, MAIN]).ended).toMatchObject({ code: 0 });
  expect(await here.run(`list --token ${token} --token-file data/admin-token`)).toMatchObject({
    code: 9,
    stderr: expect.stringContaining('not both'),
  });

  const mount = async (name: string) =>
    secretVolume(here.path('secret'), { token: (await admin.tokens.create(name, 'guard')).token });
  await mount('old');
  const upstream = await here.listen((_, response) => response.end());
  const guard = here.start(
    `guard --json --url ${url} --token-file secret/token --upstream ${upstream} --protocol http --capability read --port 0`,
    { AGENT_REGISTRY_TOKEN: 'outranked' },
  );
  await expect.poll(() => guard.output.stdout, { timeout: 60_000 }).toMatch(/\n$/);
  await mount('new');
  await admin.tokens.revoke('old');
  const key = here.key('bot.pem');
  await admin.register({ agent_id: 'bot', owner: 'platform', capabilities: ['read'] }, { key });
  const guarded = JSON.parse(guard.output.stdout).url;
  const call = async () => {
    const authorization = `Bearer ${await signJwt('bot@acme.example', key, guarded)}`;
    return (await fetch(guarded, { headers: { authorization } })).status;
  };
  await expect.poll(call, { timeout: 60_000 }).toBe(200);
  expect(guard.output.stderr).not.toContain(here.read('secret/token'));
});
