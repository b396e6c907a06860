/** Every name that a release offers still exists. Each list is read from both builds in the same way. */
import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import type { Command } from 'commander';
import ts from 'typescript';
import { describe, expect, test } from 'vitest';
import { type Build, NAMED_RELEASES, needsRelease, thisVersion } from '../support/releases.js';

const here = thisVersion.workspace();

/** From the source, because a type leaves nothing behind at run time. */
function namesExportedBy(file: string): string[] {
  const source = ts.createSourceFile(file, readFileSync(file, 'utf8'), ts.ScriptTarget.Latest);
  return source.statements.filter(ts.isExportDeclaration).flatMap(({ exportClause, moduleSpecifier }) => {
    if (exportClause && ts.isNamedExports(exportClause))
      return exportClause.elements.map(({ name }) => name.text);
    if (exportClause) return [exportClause.name.text];
    const path = (moduleSpecifier as ts.StringLiteral).text.replace(/\.js$/, '.ts');
    return namesExportedBy(join(dirname(file), path));
  });
}

/** Own and inherited members, and those of the groups of calls within, such as `peers.add`. */
function membersOf(path: string, value: object, depth = 1): string[] {
  const members: string[] = [];
  for (let holder = value; !BUILT_IN.includes(holder); holder = Object.getPrototypeOf(holder)) {
    for (const name of Object.getOwnPropertyNames(holder).filter((name) => !INTERNAL.includes(name))) {
      const member = Reflect.get(value, name);
      members.push(`${path}.${name}: ${typeof member}`);
      if (depth > 0 && typeof member === 'object' && member)
        members.push(...membersOf(`${path}.${name}`, member, depth - 1));
    }
  }
  return members;
}

const BUILT_IN = [null, Object.prototype, Function.prototype];
/** `requester` is private to TypeScript, though not to JavaScript. */
const INTERNAL = ['constructor', 'requester'];

/** Each command by its path. They are what `--help` prints, without a process for each page. */
async function commandsOf(build: Build): Promise<Map<string, Command>> {
  const { createProgram } = await build.import<{ createProgram(): Command | Promise<Command> }>(
    './dist/cli/program.js',
  );
  const walk = (path: string, command: Command): [string, Command][] => [
    [path, command],
    ...command.commands.flatMap((child) => walk(`${path} ${child.name()}`, child)),
  ];
  return new Map(walk('agent-registry', await createProgram()));
}

interface Operation {
  operationId: string;
  parameters?: { in: string; name: string }[];
}

describe.each(NAMED_RELEASES)('this version keeps from %s', (_name, release) => {
  needsRelease(release);

  /** `samples` show that the list reaches what it is meant to, since an empty one would always be kept. */
  async function expectKept(list: (build: Build) => Promise<string[]> | string[], samples: string[]) {
    const [promised, present] = [await list(release), new Set(await list(thisVersion))];
    expect(promised).toEqual(expect.arrayContaining(samples));
    expect(promised.filter((name) => !present.has(name))).toEqual([]);
  }

  test.each(['client', 'main'] as const)('every value that the %s entry point exports', async (entry) => {
    await expectKept(
      async (build) => Object.entries(await build[entry]()).map(([name, value]) => `${typeof value} ${name}`),
      ['function requireAgent', ...(entry === 'main' ? ['function createNode'] : [])],
    );
  });

  test.each(['src/client/index.ts', 'src/index.ts'])('every type that %s exports', async (file) => {
    await expectKept((build) => namesExportedBy(join(build.folder, file)), ['AgentView', 'GuardOptions']);
  });

  test('every member of the client classes, a guard and an embedded registry', async () => {
    await expectKept(
      async (build) => {
        const { Agent, PrivateKey, RegistryClient, RegistryError, openRegistry, requireAgent } =
          await build.main();
        const fetch = () => Promise.reject(new Error('Nothing is to be sent.'));
        const access = { url: 'http://127.0.0.1', token: 'unused', fetch };
        const key = PrivateKey.generate();
        const guard = requireAgent({ ...access, audience: 'service' });
        const embedded = await openRegistry({ data: here.path(`${build.name} embedded`) });
        await Promise.all([guard.close(), embedded.close()]);
        return [
          ...membersOf('client', new RegistryClient(access)),
          ...membersOf('embedded', embedded),
          ...Object.entries({
            Agent,
            PrivateKey,
            agent: await Agent.open({ ...access, id: 'bot@acme.example', key }),
            error: new RegistryError('forbidden', 'No.'),
            guard,
            key,
          }).flatMap(([name, value]) => membersOf(name, value, 0)),
        ];
      },
      [
        'client.revoke: function',
        'client.peers.add: function',
        'embedded.close: function',
        'Agent.open: function',
        'agent.delegate: function',
        'guard.close: function',
      ],
    );
  });

  test('every command, argument, flag, choice and variable of the command line', async () => {
    await expectKept(
      async (build) =>
        [...(await commandsOf(build))].flatMap(([path, { options, registeredArguments }]) => [
          path,
          ...registeredArguments.flatMap(({ variadic }, index) => [
            `${path} argument ${index}`,
            ...(variadic ? [`${path} argument ${index} repeats`] : []),
          ]),
          ...options.flatMap(({ long, short, required, optional, envVar, argChoices = [] }) =>
            [
              short,
              !required && long,
              (required || optional) && `${long} VALUE`,
              envVar && `${long} from ${envVar}`,
              ...argChoices.map((choice) => `${long} ${choice}`),
            ]
              .filter(Boolean)
              .map((form) => `${path} ${form}`),
          ),
        ]),
      [
        'agent-registry peer add argument 0',
        'agent-registry revoke --confirm',
        'agent-registry serve --reads token',
        'agent-registry serve --lease from AGENT_REGISTRY_LEASE',
      ],
    );
  });

  test('no command demands an argument or a flag that it did not', async () => {
    const [before, now] = [await commandsOf(release), await commandsOf(thisVersion)];
    const demandsOf = (commands: Map<string, Command>) =>
      [...commands]
        .filter(([path]) => before.has(path))
        .flatMap(([path, { options, registeredArguments }]) => [
          ...registeredArguments
            .filter(({ required }) => required)
            .map((_, index) => `${path} argument ${index}`),
          ...options.filter(({ mandatory }) => mandatory).map(({ long }) => `${path} ${long}`),
        ]);
    const known = demandsOf(before);
    expect(known).toContain('agent-registry heartbeat --key');
    expect(demandsOf(now).filter((demand) => !known.includes(demand))).toEqual([]);
  });

  test('every route in openapi.json, with its operation ID and its parameters', async () => {
    await expectKept(
      async (build) => {
        const node = await (await build.main()).createNode({
          data: here.path(`${build.name} node`),
          port: 0,
        });
        const { paths } = await fetch(`${node.url}/openapi.json`)
          .then((reply) => reply.json())
          .finally(() => node.close());
        return Object.entries<Record<string, Operation>>(paths).flatMap(([path, methods]) =>
          Object.entries(methods).flatMap(([method, { operationId, parameters = [] }]) => [
            `${method} ${path} is ${operationId}`,
            ...parameters.map(
              (parameter) => `${method} ${path} takes ${parameter.name} in its ${parameter.in}`,
            ),
          ]),
        );
      },
      ['get /v1/gateway/check takes audience in its query'],
    );
  });
});
