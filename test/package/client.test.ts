/** `agent-registry-client`, in an empty project. */
import { lstatSync, readdirSync } from 'node:fs';
import { resolve } from 'node:path';
import { expect, test } from 'vitest';
import * as client from '../../src/client/index.js';
import { Workspace } from '../cli/harness.js';
import { emptyProject, INSTALL_TIMEOUT_MS, needsRegistry, npm } from './project.js';

const MOST_BYTES = 20_000_000;
const SERVER_PACKAGE = /\/(better-sqlite3|mongodb|express|pino|prom-client|bonjour-service|commander)$/;

const PROGRAM = `
import * as client from 'agent-registry-client';
import { Agent, type AgentView, PrivateKey, RegistryClient } from 'agent-registry-client';

const nodes: { org: string; url: string; fingerprint: string; token: string }[] = JSON.parse(process.argv[2]);
const [acme, globex] = nodes.map(({ url, token }) => new RegistryClient({ url, token }));
const anchors = nodes.map(({ org, url, fingerprint }) => ({ org, url, fingerprint }));
await acme.peers.add(anchors[1]);
await globex.peers.add(anchors[0]);
for (let tries = 0; tries < 600 && !(await acme.peers.get('globex.example')).feed.live; tries++) {
  await new Promise((resolve) => setTimeout(resolve, 50));
}

await globex.register({ agent_id: 'bot', owner: 'platform' }, { key: PrivateKey.generate() });
const before: AgentView = await acme.get('bot@globex.example');
await globex.revoke('bot', {}, { confirm: true });
const after = await acme.get('bot@globex.example');
const planner = await Agent.open({ id: 'planner', key: PrivateKey.generate(), url: nodes[0].url });
const hired = await planner.hire('bot@globex.example', 'Hello').then(({ text }) => text, ({ message }) => message);
// @ts-expect-error: this compiles only if the types have decayed to any.
after.status satisfies number;
console.log(JSON.stringify({ statuses: [before.status, after.status], hired, exports: Object.keys(client) }));
`;

const here = new Workspace();

test('it is small, compiles nothing, and pairs, resolves and revokes with its types', {
  timeout: INSTALL_TIMEOUT_MS,
}, async (context) => {
  await needsRegistry(context);
  const packed = await npm('.', ['run', '--silent', 'pack:client', '--', '--pack-destination', here.folder]);
  await npm(emptyProject(here.folder), ['install', here.path(packed.trim())]);

  const { packages } = JSON.parse(here.read('package-lock.json'));
  expect(Object.keys(packages)).toContain('node_modules/agent-registry-client');
  const unwanted = (path: string) => SERVER_PACKAGE.test(path) || packages[path].hasInstallScript;
  expect(Object.keys(packages).filter(unwanted)).toEqual([]);
  const files = readdirSync(here.path('node_modules'), { recursive: true, encoding: 'utf8' });
  expect(files.filter((file) => /\.(node|gyp)$/.test(file))).toEqual([]);
  const bytes = files.reduce((sum, file) => sum + lstatSync(here.path(`node_modules/${file}`)).size, 0);
  expect(bytes).toBeLessThanOrEqual(MOST_BYTES);

  here.write('program.ts', PROGRAM);
  const tsc = [resolve('node_modules/typescript/bin/tsc'), '--strict', '--module', 'nodenext', 'program.ts'];
  expect(await here.spawn(process.execPath, tsc).ended).toEqual({ code: 0, stdout: '', stderr: '' });

  const served = await Promise.all(
    ['acme', 'globex'].map((name) => here.serve(`--data ${name} --org ${name}.example`)),
  );
  const nodes = JSON.stringify(served, ['org', 'url', 'fingerprint', 'token']);
  const { stdout, stderr } = await here.spawn(process.execPath, ['program.js', nodes]).ended;
  expect(stderr).toBe('');
  expect(JSON.parse(stdout)).toEqual({
    statuses: ['active', 'revoked'],
    hired: expect.stringContaining('Run `npm install @a2a-js/sdk`'),
    exports: Object.keys(client).sort(),
  });
});
