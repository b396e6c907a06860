import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import type { Command } from 'commander';
import { expect, test } from 'vitest';
import { createProgram } from '../../src/cli/program.js';
import { Workspace } from './harness.js';

const here = new Workspace();

test('the banner says where the admin token is, and never what; a signal exits 0', async () => {
  const node = here.start('serve --port 0 --org acme.example');
  await expect.poll(() => node.output.stdout).toContain('admin-token');
  node.child.kill('SIGINT');
  const { code, stdout, stderr } = await node.ended;
  expect(code).toBe(0);
  expect(stdout).toMatch(/http:\/\/127\.0\.0\.1:\d+\n.*acme\.example\n.*sha256:[0-9a-f]{64}/);
  expect(stdout).toMatch(/listening at (\S+)\n.*Console +\1\/console\/\n/s);
  expect(stdout + stderr).not.toContain(here.read('data/admin-token').trim());
  expect(await here.run('list')).toMatchObject({
    code: 6,
    stderr: expect.stringContaining('No node is serving'),
  });
});

test('variables configure the node, and an empty one is unset', async () => {
  const env = {
    AGENT_REGISTRY_DATA: 'from-env',
    AGENT_REGISTRY_ORG: 'env.example',
    AGENT_REGISTRY_URL: 'https://registry.env.example',
    AGENT_REGISTRY_LEASE: '',
    AGENT_REGISTRY_ADMIN_TOKEN: 'a-token-that-the-operator-chose-0123456789',
  };
  const node = await here.serve('--log-level silent', env);
  expect(await node.admin.anchor()).toMatchObject({ org: 'env.example', url: env.AGENT_REGISTRY_URL });
  expect(existsSync(here.path('from-env/admin-token'))).toBe(false);
  expect(await node.stop()).toMatchObject({ code: 0, stderr: '' });
});

test.each([
  ['false', false],
  ['0', false],
  ['true', true],
])('a switch whose variable is %s is %s', async (text, on) => {
  const serve = (await createProgram()).commands.find((command) => command.name() === 'serve') as Command;
  process.env.AGENT_REGISTRY_ALLOW_HTTP_PEERS = text;
  serve.action(() => {}).parse([], { from: 'user' });
  delete process.env.AGENT_REGISTRY_ALLOW_HTTP_PEERS;
  expect(serve.opts().allowHttpPeers).toBe(on);
});

test('HTTPS works with a private certificate, and only with --ca-file', async () => {
  const request = 'req -x509 -newkey ed25519 -nodes -keyout tls.key -out tls.crt -subj /CN=node -addext';
  spawnSync('openssl', [...request.split(' '), 'subjectAltName=IP:127.0.0.1'], { cwd: here.folder });
  await here.serve('--data tls --tls-cert tls.crt --tls-key tls.key');
  expect(await here.text('token list --data tls --ca-file tls.crt')).toContain('admin');
  expect(await here.run('token list --data tls')).toMatchObject({
    code: 6,
    stderr: expect.stringContaining('--ca-file'),
  });
});

test('a port in use is named', async () => {
  const { port } = new URL(await here.listen(() => {}));
  const result = await here.run(`serve --data second --port ${port}`);
  expect(result).toMatchObject({ code: 9, stderr: expect.stringContaining(port) });
});

test.each([
  ['serve --port 0 --lease 30', /^error: --lease .*not a duration/],
  ['serve --port 0 --tls-cert tls.crt', /^error: Give --tls-cert and --tls-key/],
  ['regster', /^error: unknown command .*Did you mean register/],
  ['suspend bot --json --until 0 --for 1h', /^\{"code":"invalid_request","detail":".*cannot be used with/],
])('%s gets one line, and no stack trace', async (args, message) => {
  const { code, stdout, stderr } = await here.run(args);
  expect({ code, stdout, lines: stderr.trimEnd().split('\n') }).toEqual({
    code: 2,
    stdout: '',
    lines: [expect.stringMatching(message)],
  });
});

test('a closed pipe ends a command quietly', async () => {
  const { child, ended } = here.start('audit export --data tls');
  child.stdout.destroy();
  expect(await ended).toMatchObject({ code: 141, stderr: '' });
});

test('every command has help with an example', async () => {
  const walk = (command: Command): Command[] => [command, ...command.commands.flatMap(walk)];
  for (const command of walk(await createProgram())) {
    let help = '';
    command.configureOutput({ writeOut: (text) => (help += text) }).outputHelp();
    expect(help, command.name()).toMatch(/Examples:\n {2}agent-registry /);
  }
});
