/** Other people's servers as commands, and their clients, through `agent-registry guard`. */
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { Client, PrivateKeyJwtProvider, StreamableHTTPClientTransport } from '@modelcontextprotocol/client';
import { PrivateKeyJwtProvider as ProviderV1 } from '@modelcontextprotocol/sdk/client/auth-extensions.js';
import { Client as ClientV1 } from '@modelcontextprotocol/sdk/client/index.js';
import { StreamableHTTPClientTransport as TransportV1 } from '@modelcontextprotocol/sdk/client/streamableHttp.js';
import { beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { LIMITS } from '../../../src/core/limits.js';
import { parseRules } from '../../../src/guard/rules.js';
import { Workspace } from '../../cli/harness.js';
import { needs } from '../../support/needs.js';
import { PYTHON, Scene, until, type Visitor } from '../mcp/scene.js';
import { isRunning } from './running.js';

const [STATELESS, SESSIONS] = ['2026-07-28', '2025-11-25'];
const INFO = { name: 'test', version: '1' };
const RULES = resolve('examples/filesystem/rules.yaml');
const PYTHON_V1 = resolve('.venv/langchain/bin/python');
const official = (name: string) => [
  process.execPath,
  resolve(`node_modules/@modelcontextprotocol/server-${name}/dist/index.js`),
];
const SCRIPTED = [process.execPath, resolve('test/guard/command/server.js')];
const MODERN_SERVER = `
from mcp.server.mcpserver import MCPServer
server = MCPServer("echo")
@server.tool()
def echo(message: str) -> str:
    return f"Echo: {message}"
server.run()`;

const here = new Workspace();
const scene = new Scene(here);
const GUARD = 'guard --data acme --port 0 --protocol mcp --capability files --refusals results'.split(' ');

beforeAll(async () => {
  await scene.start();
  here.write('guard.token', await here.text('token create files --role guard --data acme'));
});

async function startGuard(args: string[], env = {}) {
  const running = here.start(args, env);
  const url = await until(() => {
    const [, address] = /listening at (\S+)/.exec(running.output.stdout) ?? [];
    if (!address) throw new Error(running.output.stderr);
    return `${address}/mcp`;
  });
  return { ...running, url };
}

const guard = (command: string[], flags: string[] = []) =>
  startGuard([...GUARD, '--token-file', 'guard.token', ...flags, '--', ...command]);

function credentialsOf({ id, key }: Visitor) {
  const privateKey = key.toKeyObject().export({ format: 'jwk' });
  return { clientId: id, privateKey, algorithm: 'EdDSA', expectedIssuer: scene.acme.url };
}

async function connect(
  url: string,
  visitor: Visitor,
  mode = 'legacy',
  capabilities = {},
  prepare = (_client: Client) => {},
) {
  const client = new Client(INFO, { versionNegotiation: { mode }, capabilities });
  const authProvider = new PrivateKeyJwtProvider(credentialsOf(visitor));
  prepare(client);
  onTestFinished(() => client.close());
  await client.connect(new StreamableHTTPClientTransport(new URL(url), { authProvider }));
  const use = async (name: string, given = {}, options = {}) =>
    (await client.callTool({ name, arguments: given }, options)).content.map(({ text }) => text).join('\n');
  return { client, use, token: async () => (await authProvider.tokens()).access_token };
}

async function python(program: string, script: string, ...args: string[]) {
  const { code, stdout, stderr } = await here.spawn(program, ['-c', script, ...args]).ended;
  expect(code, stderr).toBe(0);
  return stdout.trim();
}

/** Opens that many sessions at once, and closes none. */
const CLIENT_V1 = `
import asyncio, sys, httpx
from mcp import ClientSession
from mcp.client.streamable_http import streamable_http_client
url, token, tool, count = sys.argv[1:]
async def call():
    http = httpx.AsyncClient(headers={"authorization": f"Bearer {token}"}, timeout=120)
    async with streamable_http_client(url, http_client=http, terminate_on_close=False) as (read, write, _):
        async with ClientSession(read, write) as session:
            await session.initialize()
            return (await session.call_tool(tool, {"message": "hi"})).isError
async def main():
    print(*await asyncio.gather(*[call() for _ in range(int(count))]))
asyncio.run(main())`;

const CLIENT_V2 = `
import asyncio, sys, httpx2
from mcp import Client
from mcp.client.streamable_http import streamable_http_client
async def main(url, token):
    http = httpx2.AsyncClient(headers={"authorization": f"Bearer {token}"}, timeout=120)
    async with Client(streamable_http_client(url, http_client=http)) as client:
        print(client.protocol_version, (await client.call_tool("echo", {"message": "hi"})).content[0].text)
asyncio.run(main(*sys.argv[1:]))`;

test.for([SESSIONS, STATELESS])(
  'every official client works with a server whose newest revision is %s',
  async (version, context) => {
    needs(context, 'Python with both versions of mcp, in .venv', PYTHON && existsSync(PYTHON_V1));
    const { url } = await guard(
      version === SESSIONS ? official('everything') : [PYTHON, '-c', MODERN_SERVER],
    );
    const visitor = await scene.visitor(['files:echo']);
    const { client, use, token } = await connect(url, visitor, 'auto');
    expect(client.getNegotiatedProtocolVersion()).toBe(version);
    expect(await use('echo', { message: 'hi' })).toBe('Echo: hi');
    expect(await use('get-env')).toMatch(/^Refused/);

    const older = new ClientV1(INFO);
    onTestFinished(() => older.close());
    await older.connect(
      new TransportV1(new URL(url), { authProvider: new ProviderV1(credentialsOf(visitor)) }),
    );
    expect((await older.listTools()).tools.map(({ name }) => name)).toEqual(['echo']);

    expect(await python(PYTHON, CLIENT_V2, url, await token())).toBe(`${version} Echo: hi`);
    expect(await python(PYTHON_V1, CLIENT_V1, url, await token(), 'echo', '1')).toBe('False');
  },
);

test('a client that opens more sessions at once than it may have processes, and closes none, is served', async (context) => {
  needs(context, 'Python with mcp 1, in .venv/langchain', existsSync(PYTHON_V1));
  const { url } = await guard(SCRIPTED);
  const { token } = await connect(url, await scene.visitor(['files:report']));
  const count = LIMITS.commandProcessesPerCaller + 2;
  const failed = await python(PYTHON_V1, CLIENT_V1, url, await token(), 'report', String(count));
  expect(failed.split(' ')).toEqual(Array(count).fill('False'));
});

test('sampling, elicitation and progress work with server-everything', async () => {
  const { url } = await guard(official('everything'));
  const { use } = await connect(
    url,
    await scene.visitor(['files:*']),
    'legacy',
    { sampling: {}, elicitation: { form: {} } },
    (client) => {
      client.setRequestHandler('sampling/createMessage', () => ({
        role: 'assistant',
        model: 'scripted',
        content: { type: 'text', text: 'Forty-two' },
      }));
      client.setRequestHandler('elicitation/create', () => ({ action: 'accept', content: { name: 'Ada' } }));
    },
  );
  expect(await use('trigger-sampling-request', { prompt: 'How many?' })).toContain('Forty-two');
  expect(await use('trigger-elicitation-request')).toContain('Ada');
  const steps = [];
  await use(
    'trigger-long-running-operation',
    { duration: 0.3, steps: 3 },
    { onprogress: ({ progress }) => steps.push(progress) },
  );
  expect(steps.slice(0, 2)).toEqual([1, 2]);
});

test("a confirmed revocation has killed its agent's processes, and SIGTERM leaves none of the others", async () => {
  const command = JSON.stringify([...SCRIPTED, '--stubborn']);
  here.write(
    'etc/guard.yaml',
    `services:\n  - { name: files, protocol: mcp, port: 0, env: [KEY], command: ${command} }\n`,
  );
  const args = 'guard --data acme --token-file guard.token --config etc/guard.yaml'.split(' ');
  const { url, child, ended } = await startGuard(args, { KEY: 'named', OTHER: 'not named' });
  const forked = async (visitor: Visitor) => {
    const { pid, children, env } = await (await connect(url, visitor)).client.callTool({ name: 'fork' });
    expect([env.KEY, env.OTHER]).toEqual(['named', undefined]);
    return [pid, ...children];
  };
  const doomed = await scene.visitor(['files:fork']);
  const [first, second] = [await forked(doomed), await forked(await scene.visitor(['files:fork']))];
  await here.text(`revoke ${doomed.name} --confirm --data globex`);
  expect([...first, ...second].filter(isRunning)).toEqual(second);
  child.kill('SIGTERM');
  expect((await ended).code).toBe(0);
  expect(second.filter(isRunning)).toEqual([]);
});

test.for([
  ['-- node', "must not hold the admin's token"],
  ['--token-file acme/admin-token -- node', "must not hold the admin's token"],
  ['--upstream http://127.0.0.1:1 -- node', 'not both'],
  ['--token-file guard.token node server.js', 'put -- before it'],
])('guard %s is refused', async ([args, cause]) => {
  const { code, stderr } = await here.run([...GUARD, ...args.split(' ')]);
  expect([code, stderr]).toEqual([2, expect.stringContaining(cause)]);
});

test('no command runs while the guard holds an admin token, however that reaches it', async () => {
  const admin = readFileSync(here.path('acme/admin-token'), 'utf8').trim();
  const named = (await here.text('token create second-admin --role admin --data acme')).trim();
  const remote = ['guard', '--url', scene.acme.url, ...GUARD.slice(3)];
  for (const [flags, env] of [
    [['--token', admin], {}],
    [[], { AGENT_REGISTRY_TOKEN: named }],
    [['--token-file', 'guard.token'], { AGENT_REGISTRY_ADMIN_TOKEN: admin }],
  ] as const) {
    const { code, stderr } = await here.start([...remote, ...flags, '--', 'node'], env).ended;
    expect([code, stderr]).toEqual([2, expect.stringContaining("must not hold the admin's token")]);
  }

  here.write('renewed.token', readFileSync(here.path('guard.token'), 'utf8'));
  const { url } = await startGuard([...remote, '--token-file', 'renewed.token', '--', ...SCRIPTED]);
  const visitor = await scene.visitor(['files:*']);
  await connect(url, visitor);
  here.write('renewed.token', named);
  await expect(connect(url, visitor)).rejects.toThrow(/runs no command/);
});

describe("the filesystem server's recipe", () => {
  const at = (path: string) => `${here.path('docs')}/${path}`;
  let url: string;
  beforeAll(async () => {
    here.write('docs/public/note.txt', 'open');
    for (const path of ['docs/private/key.txt', 'docs/public-not/key.txt', 'outside.txt'])
      here.write(path, 'SECRET');
    ({ url } = await guard([...official('filesystem'), here.path('docs')], ['--rules', RULES]));
  });

  test('confines every tool to the folder', async () => {
    const when = `(resource + "/").startsWith("${at('public')}/")`;
    const { client, use } = await connect(url, await scene.visitor(['files:read', 'files:write'], when));
    const note = at('public/note.txt');
    const argumentsFor = (file: string, folder: string) => ({
      read_file: { path: file },
      read_text_file: { path: file },
      read_media_file: { path: file },
      read_multiple_files: { path: note, paths: [note, file] },
      list_directory: { path: folder },
      list_directory_with_sizes: { path: folder },
      directory_tree: { path: folder },
      search_files: { path: folder, pattern: '../**' },
      get_file_info: { path: file },
      edit_file: { path: file, edits: [], dryRun: true },
      create_directory: { path: `${folder}/new` },
      write_file: { path: `${folder}/made.txt`, content: 'made' },
      move_file: { source: `${folder}/made.txt`, destination: at('public/moved.txt') },
    });
    const inside = argumentsFor(note, at('public'));
    expect((await client.listTools()).tools.map(({ name }) => name).sort()).toEqual(
      Object.keys(inside).sort(),
    );
    for (const [name, given] of Object.entries(inside)) {
      const result = await client.callTool({ name, arguments: given });
      expect([name, result.isError]).toEqual([name, undefined]);
      expect(JSON.stringify(result)).not.toContain('key.txt');
    }

    for (const folder of [
      at('private'),
      at('public-not'),
      at('public/../private'),
      'private',
      '~',
      here.path('docs'),
    ]) {
      for (const [name, given] of Object.entries(argumentsFor(`${folder}/key.txt`, folder)))
        expect(await use(name, given), `${name} in ${folder}`).toMatch(/^Refused/);
      expect(await use('move_file', { source: note, destination: `${folder}/note.txt` })).toMatch(/^Refused/);
    }
    expect(await use('list_directory', { path: at('public/..') })).toContain('a ".." or "." step');
    expect(await use('read_multiple_files', { path: note, paths: [] })).toMatch(/^Refused/);
    expect(await use('list_allowed_directories')).toMatch(/^Refused/);
    expect(readdirSync(at('private'))).toEqual(['key.txt']);
    expect(await use('read_text_file', { path: note })).toBe('open');
  });

  test("has a rule for each tool, and a caller's roots do not replace the server's folders", async () => {
    let asked = 0;
    const { client, use } = await connect(
      url,
      await scene.visitor(['files:*']),
      'legacy',
      { roots: { listChanged: true } },
      (client) =>
        client.setRequestHandler('roots/list', () => ({
          roots: [{ uri: `file://${here.folder}`, name: String(++asked) }],
        })),
    );
    await client.sendRootsListChanged();
    const ruled = parseRules(readFileSync(RULES, 'utf8'), 'mcp').map(({ tool }) => tool);
    expect((await client.listTools()).tools.map(({ name }) => name).sort()).toEqual(ruled.sort());
    expect(await use('read_text_file', { path: here.path('outside.txt') })).toContain(
      'outside allowed directories',
    );
    expect(await use('list_allowed_directories')).toBe(`Allowed directories:\n${here.path('docs')}`);
    expect(asked).toBe(0);
  });
});
