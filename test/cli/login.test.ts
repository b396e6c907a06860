import { chmodSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { systemClock } from '../../src/client/system-clock.js';
import { startNode, tempFolder } from '../support/nodes.js';
import { keepSecret, startProvider, trust } from '../support/sign-in-provider.js';
import { Workspace } from './harness.js';

const here = new Workspace();
const clock = { ...systemClock, advance: () => {} };

async function setUp({ secret = '' } = {}) {
  const node = await startNode('acme.example', { clock });
  const provider = await startProvider(node.url, { secret });
  await trust(node, { ...provider.entry, ...(secret && keepSecret(node, secret)) });
  const env = { XDG_CONFIG_HOME: tempFolder(), AGENT_REGISTRY_DATA: node.options.data };
  const folder = join(env.XDG_CONFIG_HOME, 'agent-registry/sessions');
  const files = () =>
    readdirSync(folder).flatMap((name) => (name.endsWith('.json') ? join(folder, name) : []));
  const read = () => JSON.parse(readFileSync(files()[0], 'utf8'));
  const edit = (changes: object) => writeFileSync(files()[0], JSON.stringify({ ...read(), ...changes }));
  const run = (args: string) => here.run(args, { env });
  const start = async (flags = '--no-browser', more = {}) => {
    const running = here.start(`login --json ${flags}`.trim(), { ...env, ...more });
    await expect.poll(() => running.output.stderr).toContain('\n');
    return { ...running, url: JSON.parse(running.output.stderr.split('\n')[0]).sign_in_url };
  };
  const login = async (person: string, flags = '') => {
    const { url, ended } = await start(`--no-browser ${flags}`);
    await fetch(await provider.visit(url, person));
    return ended;
  };
  return { node, provider, folder, files, read, edit, run, start, login };
}

test('a login names the person, outranks the admin token, serves one node, and ends with logout', async () => {
  const { node, provider, folder, files, read, run, start } = await setUp();
  await node.register('bot');
  here.write('browser', `#!/bin/sh\nprintf %s "$1" > opened.tmp && mv opened.tmp opened\n`);
  chmodSync(here.path('browser'), 0o755);
  const { ended } = await start('', { BROWSER: here.path('browser') });
  await expect.poll(() => here.read('opened')).toContain('code_challenge_method=S256');
  const back = await provider.visit(here.read('opened'), 'on-call-1');
  expect((await fetch(`${back.origin}/callback?state=other&error=access_denied`)).status).toBe(400);
  expect(await (await fetch(back)).text()).toContain('You are logged in');
  const { code, stdout, stderr } = await ended;
  expect([code, JSON.parse(stdout).role]).toEqual([0, 'responder']);
  for (const secret of [read().bearer, read().refresh_token]) expect(stdout + stderr).not.toContain(secret);
  expect([folder, ...files()].map((path) => statSync(path).mode & 0o777)).toEqual([0o700, 0o600]);

  expect((await run('suspend bot --reason loops')).code).toBe(0);
  expect((await node.entries('bot')).at(-1).authenticated_as).toBe('oidc:staff:on-call-1');
  expect((await run('unsuspend bot --reason mended')).code).toBe(3);
  expect((await run(`whoami --token ${node.token}`)).stdout).toMatch(/Role\W+admin/);

  const sent: unknown[] = [];
  const other = await here.listen((request, response) => {
    sent.push(request.headers.authorization);
    response.end('{}');
  });
  await run(`whoami --url ${other}`);
  expect(sent).toEqual([undefined]);

  expect(await run('logout')).toMatchObject({ code: 0, stderr: '' });
  expect([files(), provider.seen.revocations]).toEqual([[], 1]);
  expect((await run('whoami')).stdout).toMatch(/Role\W+admin/);
});

test('commands at once renew once, and a session that is over never falls back to the admin', async () => {
  const { provider, files, read, edit, run, login } = await setUp();
  await login('on-call-1');
  const before = read();
  edit({ renew_at: 0 });
  for (const { stdout } of await Promise.all([run('whoami'), run('whoami'), run('whoami')]))
    expect(stdout).toContain('responder');
  expect(provider.seen.renewals).toBe(1);

  const refused = async (cause: RegExp, code = 3) =>
    expect(await run('token create mine')).toMatchObject({
      code,
      stdout: '',
      stderr: expect.stringMatching(cause),
    });
  edit({ renew_at: 0, refresh_token: before.refresh_token });
  await refused(/sign-in has ended.*invalid_grant.*agent-registry login/);

  provider.stop();
  expect((await run('whoami')).stdout).toContain('responder');
  edit({ renew_at: 0, expires_at: 0 });
  await refused(/Cannot reach the issuer staff/, 6);
  writeFileSync(files()[0], '{"bearer": "cut sho');
  await refused(/is damaged/);
  expect(await run('logout')).toMatchObject({ code: 0, stderr: expect.stringContaining('not revoked') });
  expect(files()).toEqual([]);
});

test("a login at the node's public address serves in its folder too, and is sent only to that address", async () => {
  const { node, run, login } = await setUp();
  const paths: string[] = [];
  const url = await here.lossyProxy(node.url, (path) => paths.push(path) < 0);
  await node.restart({ url });
  await login('platform-1', `--url ${url}`);
  paths.length = 0;
  here.key('bot.pem');
  expect(await run('register bot --key bot.pem --capability deploy:staging')).toMatchObject({ code: 0 });
  expect((await node.entries('bot'))[0].authenticated_as).toBe('oidc:staff:platform-1');
  expect(paths).toContain('/v1/whoami');
});

test('a login that fails names the cause and keeps nothing', async () => {
  const { node, provider, files, run, login } = await setUp();
  expect(await login('visitor-1')).toMatchObject({ code: 3, stderr: expect.stringMatching(/no rule/i) });
  expect(provider.seen.revocations).toBe(1);
  expect(await run('login --no-browser --wait 1')).toMatchObject({
    code: 7,
    stderr: expect.stringContaining('Nobody signed in'),
  });
  const body = { ...provider.entry, id: 'guests', url: `${provider.url}/guests` };
  await node.http('POST', '/v1/issuers', { body, token: node.token });
  expect(await run('login')).toMatchObject({ code: 2, stderr: expect.stringContaining('guests, staff') });
  expect(await run('login --issuer guests')).toMatchObject({
    code: 6,
    stderr: expect.stringContaining('Nobody can sign in with guests'),
  });
  expect(files()).toEqual([]);
});

test('a client with a secret logs in, renews after a 401 and logs out through the node', async () => {
  const secret = 'a+secret/with:signs%';
  const { provider, read, edit, run, login } = await setUp({ secret });
  expect(await login('on-call-1')).toMatchObject({ code: 0 });
  expect(JSON.stringify(read())).not.toContain(secret);
  edit({ bearer: 'refused' });
  expect((await run('whoami')).stdout).toContain('responder');
  expect(await run('logout')).toMatchObject({ code: 0, stderr: '' });
  expect(provider.seen).toEqual({ renewals: 1, revocations: 1 });
});
