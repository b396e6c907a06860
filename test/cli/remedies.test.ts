/** Advice names what the reader can use: a route over HTTP, a method in the library, a flag in a shell. */
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Command } from 'commander';
import { expect, onTestFinished, test } from 'vitest';
import { createProgram } from '../../src/cli/program.js';
import { OPERATIONS } from '../../src/core/api/operations.js';
import { type Interface, REMEDIES, wordFor } from '../../src/core/remedies.js';
import { createNode, openRegistry, RegistryClient } from '../../src/index.js';
import { Workspace } from './harness.js';

const here = new Workspace();
const INTERFACES: Interface[] = ['http', 'library', 'cli'];

function named(used: Interface, pattern: RegExp): string[] {
  const names = Object.values(REMEDIES).flatMap((remedy) => remedy[used].match(pattern) ?? []);
  expect(names).not.toEqual([]);
  return names;
}

test('one refusal advises a route, a method or a command', async () => {
  const { url, token, admin } = await here.serve('--data served');
  const embedded = await openRegistry({ data: here.path('embedded') });
  onTestFinished(() => embedded.close());

  const reply = await fetch(`${url}/v1/owners/nobody`, { headers: { authorization: `Bearer ${token}` } });
  expect((await reply.json()).detail).toMatch(/with POST \/v1\/owners\.$/);
  for (const { owners } of [admin, embedded]) {
    await expect(owners.get('nobody')).rejects.toThrow(/with `owners\.add\(\)`\.$/);
  }
  expect((await here.run('peer status globex.example --data served')).stderr).toContain(
    '`agent-registry peer list` lists them.',
  );
});

test('a wrong setting is named as an option in the library, and as a flag in a shell', async () => {
  const data = here.path('acme');
  await (await openRegistry({ data, org: 'acme.example' })).close();
  const options = { data, org: 'globex.example' };
  await expect(openRegistry(options)).rejects.toThrow('Drop the `org` option,');
  await expect(createNode({ ...options, port: 0 })).rejects.toThrow('Drop the `org` option,');
  expect((await here.run('serve --port 0 --data acme --org globex.example')).stderr).toContain('Drop --org,');
});

test('each wording turns into each other', () => {
  for (const remedy of Object.values(REMEDIES)) {
    for (const from of INTERFACES) {
      for (const to of INTERFACES) expect(wordFor(to, `No. ${remedy[from]}.`)).toBe(`No. ${remedy[to]}.`);
    }
  }
});

test("no wording names another interface's means", () => {
  for (const { library, cli } of Object.values(REMEDIES)) {
    expect(library).not.toMatch(/--[a-z]|\/v1\/|agent-registry /);
    expect(cli).not.toMatch(/\/v1\/|\(\)/);
  }
});

test('every route, method, command and flag that is advised exists', async () => {
  const routes = Object.values(OPERATIONS).flatMap(({ route }) => [route, route.split(' ')[1]]);
  expect(routes).toEqual(expect.arrayContaining(named('http', /(\b[A-Z]+ )?\/v1\/[\w/{}-]+/g)));

  const client = new RegistryClient({ url: 'http://127.0.0.1' });
  for (const name of named('library', /(?<=`)[a-z]+\.\w+(?=\(\))/g)) {
    const [group, method] = name.split('.');
    expect(client[group][method], name).toBeTypeOf('function');
  }

  const namesIn = (path: string, command: Command): string[] => [
    path,
    ...command.options.map(({ long }) => long),
    ...command.commands.flatMap((child) => namesIn(`${path} ${child.name()}`, child)),
  ];
  expect(['--help', ...namesIn('agent-registry', await createProgram())]).toEqual(
    expect.arrayContaining(named('cli', /agent-registry[a-z -]+|--[a-z-]+/g)),
  );
});

test('no error outside the table advises a flag or a route', () => {
  // These reach one interface only: a shell, a browser, or a client of another standard.
  const exempt = /^(cli|console|guard)\/|(backup|companion|ard|remedies)\.ts$/;
  const advice =
    /\b(check|pass|drop|set|with|use|give) --[a-z-]+\b|\b(with|at|use) (GET |POST )?\/v1\/|\. (GET|POST) \//i;
  const found = readdirSync('src', { recursive: true, encoding: 'utf8' })
    .filter((file) => file.endsWith('.ts') && !exempt.test(file))
    .flatMap((file) => readFileSync(join('src', file), 'utf8').match(/RegistryError\(.*?\);/gs) ?? [])
    // --replSet is mongod's flag.
    .filter((error) => advice.test(error.replace('--replSet', '')));
  expect(found, 'Add the advice to REMEDIES').toEqual([]);
});

test('a lookup of several agents advises a command for each that failed', async () => {
  await here.serve('--data several');
  const { stderr } = await here.run('get one@initech.example two@initech.example --data several');
  expect(stderr.match(/agent-registry peer add/g)).toHaveLength(2);
});

test('a role that falls short is told of the weakest token that would do', async () => {
  const { url, admin } = await here.serve('--data roles');
  const guard = new RegistryClient({ url, token: (await admin.tokens.create('door', 'guard')).token });
  await expect(guard.list()).rejects.toThrow('Use a reader token.');
  await expect(guard.tokens.create('more', 'admin')).rejects.toThrow('Use an admin token.');
});
