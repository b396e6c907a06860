/** The whole package, installed as a user installs it, except that SQLite is not compiled again. */
import { chmodSync, cpSync, existsSync, readFileSync, realpathSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { beforeAll, expect, test, vi } from 'vitest';
import { Workspace } from '../cli/harness.js';
import { copySource, emptyProject, INSTALL_TIMEOUT_MS, needsRegistry, npm } from './project.js';

vi.setConfig({ testTimeout: INSTALL_TIMEOUT_MS });

const BINARY = 'node_modules/better-sqlite3/build/Release/better_sqlite3.node';
const { version } = JSON.parse(readFileSync('node_modules/better-sqlite3/package.json', 'utf8'));
/** The version that the checkout's binary was built from. */
const SQLITE = `better-sqlite3@${version}`;

const here = new Workspace();
const source = here.path('source');
const [fromTarball, fromGit] = ['from-tarball', 'from-git'].map((name) => {
  const folder = here.path(name);
  return new Workspace({ folder, cli: join(folder, 'node_modules/.bin/agent-registry') });
});
let tarball: string;

beforeAll(async () => {
  copySource(source);
  here.write('source/dist/left-over.js', '');
  tarball = join(source, (await npm(source, ['pack', '--silent'])).trim());
}, INSTALL_TIMEOUT_MS);

async function expectOneLineAboutBinary(project: Workspace, fault: string): Promise<void> {
  const folder = realpathSync(project.folder);
  expect(await project.run('serve --port 0 --data unbuilt')).toEqual({
    code: 9,
    stdout: '',
    stderr: `error: The binary better_sqlite3.node ${fault}. Build it with \`npm rebuild better-sqlite3 --ignore-scripts=false\` in ${folder}. (invalid_config)\n`,
  });
}

async function pairResolveAndRevoke(project: Workspace): Promise<void> {
  cpSync(BINARY, project.path(BINARY));
  const [acme, globex] = await Promise.all(
    ['acme', 'globex'].map((name) => project.serve(`--data ${name} --org ${name}.example`)),
  );
  await project.text(`peer add ${globex.url} --fingerprint ${globex.fingerprint} --data acme`);
  await project.text(`peer add ${acme.url} --fingerprint ${acme.fingerprint} --data globex`);
  await expect.poll(async () => (await acme.admin.peers.get(globex.org)).feed.live).toBe(true);
  await project.text('keygen bot.pem');
  await project.text('register bot --key bot.pem --owner platform --data globex');
  const resolve = () => project.json('get bot@globex.example --data acme');
  expect(await resolve()).toMatchObject({ status: 'active', can_act: true });
  await project.text('revoke bot --confirm --data globex');
  expect(await resolve()).toMatchObject({ status: 'revoked', can_act: false });
  expect(await (await fetch(acme.url)).text()).toContain('<script');
  await Promise.all([acme.stop(), globex.stop()]);
}

test('npx in a built checkout does not build again', async () => {
  const builtAt = () => statSync(join(source, 'dist/cli/main.js')).mtimeMs;
  const before = builtAt();
  const printed = await npm(source, ['exec', '--', 'agent-registry', 'keygen', 'first.pem'], {
    npm_config_cache: here.path('empty-cache'),
  });
  expect(printed).toContain('ed25519:');
  expect(builtAt()).toBe(before);
});

test('a tarball installs, says what --ignore-scripts left out, and then runs', async (context) => {
  await needsRegistry(context);
  await npm(emptyProject(fromTarball.folder), ['install', '--ignore-scripts', tarball, SQLITE]);
  expect(existsSync(fromTarball.path('node_modules/agent-registry/dist/left-over.js'))).toBe(false);
  await expectOneLineAboutBinary(fromTarball, 'is missing');
  fromTarball.write(BINARY, 'built for another system');
  await expectOneLineAboutBinary(fromTarball, 'does not load in this Node.js');
  await pairResolveAndRevoke(fromTarball);
  expect(await fromTarball.text('demo')).toContain('returns the result');

  const script = `const [main, client] = [await import('agent-registry'), await import('agent-registry/client')];
    console.log(typeof main.createNode, typeof client.RegistryClient);`;
  const imported = await fromTarball.spawn(process.execPath, ['--input-type=module', '-e', script]).ended;
  expect(imported).toEqual({ code: 0, stdout: 'function function\n', stderr: '' });
});

test('a git URL builds, installs and runs', async (context) => {
  await needsRegistry(context);
  // --ignore-scripts would skip the package's own build too. This shell skips only SQLite's.
  here.write('shell', '#!/bin/sh\ncase "$2" in *node-gyp*) exit 0 ;; esac\nexec sh "$@"\n');
  chmodSync(here.path('shell'), 0o755);
  await npm(emptyProject(fromGit.folder), ['install', `git+${pathToFileURL(source)}`, SQLITE], {
    npm_config_script_shell: here.path('shell'),
    npm_config_ignore_scripts: 'false',
  });
  await expectOneLineAboutBinary(fromGit, 'is missing');
  await pairResolveAndRevoke(fromGit);
});
