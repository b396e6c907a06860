/** The official clients, as Globex's agents, on the official Python server behind Acme's guard. */
import { resolve } from 'node:path';
import {
  Client,
  DpopSession,
  PrivateKeyJwtProvider,
  StreamableHTTPClientTransport,
} from '@modelcontextprotocol/client';
import { StdioClientTransport } from '@modelcontextprotocol/client/stdio';
import { PrivateKeyJwtProvider as ProviderV1 } from '@modelcontextprotocol/sdk/client/auth-extensions.js';
import { Client as ClientV1 } from '@modelcontextprotocol/sdk/client/index.js';
import { StreamableHTTPClientTransport as TransportV1 } from '@modelcontextprotocol/sdk/client/streamableHttp.js';
import { beforeAll, beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import { MAIN, Workspace } from '../../cli/harness.js';
import { needs } from '../../support/needs.js';
import { PYTHON, Scene, type Visitor } from './scene.js';

const STATELESS = '2026-07-28';
const SESSIONS = '2025-11-25';
const INFO = { name: 'test', version: '1' };

const here = new Workspace();
const scene = new Scene(here);
let server: Awaited<ReturnType<Scene['pythonServer']>>;
let url: string;

beforeAll(async () => {
  if (!PYTHON) return;
  [server] = await Promise.all([scene.pythonServer(), scene.start()]);
  url = await scene.guard(server.url);
});
beforeEach((context) => void needs(context, 'Python with the mcp package, in .venv/agents', PYTHON));

function credentialsOf({ id, key }: Visitor) {
  const privateKey = key.toKeyObject().export({ format: 'jwk' });
  return { clientId: id, privateKey, algorithm: 'EdDSA', expectedIssuer: scene.acme.url };
}

async function open(version: string, transport) {
  const mode = version === STATELESS ? { pin: version } : 'legacy';
  const client = new Client(INFO, { versionNegotiation: { mode } });
  onTestFinished(() => client.close());
  await client.connect(transport);
  return client;
}

function overHttp(visitor: Visitor, version: string, { provider = {}, fetch = undefined } = {}) {
  const authProvider = Object.assign(new PrivateKeyJwtProvider(credentialsOf(visitor)), provider);
  return open(version, new StreamableHTTPClientTransport(new URL(url), { authProvider, fetch }));
}

function overStdio({ id, keyFile }: Visitor, version: string, flags = ['--url', scene.globex.url]) {
  const args = [MAIN, 'connect', url, '--as', id, '--key', keyFile, ...flags];
  return open(version, new StdioClientTransport({ command: process.execPath, args, stderr: 'ignore' }));
}

async function expectOnlyReading(client: Client | ClientV1, { id }: Visitor, refusal: RegExp) {
  expect((await client.listTools()).tools.map(({ name }) => name)).toEqual(['read']);
  const read = await client.callTool({ name: 'read', arguments: { path: id } });
  expect(read.content).toMatchObject([{ text: `read ${id}` }]);
  await expect(client.callTool({ name: 'delete', arguments: { path: id } })).rejects.toThrow(refusal);
  await expect(client.readResource({ uri: 'files://secret' })).rejects.toThrow(refusal);
  // A refusal leaves the client usable, and this call's line follows any that a refused one caused.
  await client.callTool({ name: 'read', arguments: { path: `${id} again` } });
  await expect.poll(() => server.did('read')).toContain(`${id} again`);
  expect([server.did('delete'), server.did('resource')]).toEqual([[], []]);
}

describe.each([SESSIONS, STATELESS])('revision %s', (version) => {
  test('the TypeScript client lists and calls only its granted tools', async () => {
    const visitor = await scene.visitor(['files:read']);
    await expectOnlyReading(await overHttp(visitor, version), visitor, /scope|grant/);
  });

  test('so it does with a token that is bound by DPoP', async () => {
    const visitor = await scene.visitor(['files:read']);
    const session = await DpopSession.create();
    const schemes = new Set();
    const watching = (target, init) => {
      schemes.add(new Headers(init?.headers).get('authorization')?.split(' ')[0]);
      return fetch(target, init);
    };
    const client = await overHttp(visitor, version, { provider: { dpop: () => session }, fetch: watching });
    await expectOnlyReading(client, visitor, /scope|grant/);
    expect(schemes).toEqual(new Set([undefined, 'DPoP']));
  });

  test('so does the Python client', async () => {
    const { id, keyFile } = await scene.visitor(['files:read']);
    const mode = version === STATELESS ? 'auto' : 'legacy';
    const args = [resolve('test/guard/mcp/client.py'), url, scene.acme.url, id, keyFile, mode];
    const { code, stdout, stderr } = await here.spawn(PYTHON as string, args).ended;
    expect(code, stderr).toBe(0);
    expect(JSON.parse(stdout)).toEqual({
      version,
      tools: ['read'],
      read: `read ${id}`,
      refusal: expect.stringMatching(/403|scope/i),
    });
    expect(server.did('delete')).toEqual([]);
  });

  test('so does a client on stdio, through connect, which says why a call was refused', async () => {
    const visitor = await scene.visitor(['files:read']);
    const client = await overStdio(visitor, version);
    const remove = () => client.callTool({ name: 'delete', arguments: { path: visitor.id } });
    expect((await client.listTools()).tools).toMatchObject([{ name: 'read' }]);
    expect(await remove()).toMatchObject({
      isError: true,
      content: [{ text: expect.stringMatching(/^Refused: .* does not hold "files:delete"/) }],
    });
    await expect(client.readResource({ uri: 'files://secret' })).rejects.toThrow(/does not hold.*forbidden/);
    expect([server.did('delete'), server.did('resource')]).toEqual([[], []]);

    // Its token is older than this grant, which has more names than a token holds.
    const capabilities = [
      ...Array.from({ length: 250 }, (_, at) => `files:tool_number_${at}`),
      'files:locate',
    ];
    await scene.grant(visitor.id, capabilities);
    expect(await client.callTool({ name: 'locate', arguments: { region: 'eu' } })).toMatchObject({
      content: [{ text: 'locate eu' }],
    });

    await here.text(`revoke ${visitor.name} --confirm --data globex`);
    expect(await remove()).toMatchObject({
      isError: true,
      content: [{ text: expect.stringMatching(/revoked/) }],
    });
  });

  test('a condition sees the arguments, and its tool is listed', async () => {
    const visitor = await scene.visitor(['files:read'], 'arguments.path.startsWith("public/")');
    const client = await overHttp(visitor, version);
    const read = (path: string) => client.callTool({ name: 'read', arguments: { path } });
    expect((await client.listTools()).tools).toMatchObject([{ name: 'read' }]);
    await expect(read('private/a')).rejects.toThrow();
    await read(`public/${version}`);
    await expect.poll(() => server.did('read')).toContain(`public/${version}`);
    expect(server.did('read')).not.toContain('private/a');
  });

  test('revoking the agent at Globex ends its stream and its slow call, and the server stops the work', async () => {
    const visitor = await scene.visitor(['files:slow']);
    const streams: { isOpen: boolean }[] = [];
    const watching = async (target, init) => {
      const reply = await fetch(target, init);
      const isLong = init?.method === 'GET' || /subscriptions\/listen|"slow"/.test(init?.body);
      if (isLong && reply.headers.get('content-type')?.startsWith('text/event-stream')) {
        const stream = { isOpen: true };
        streams.push(stream);
        const end = () => (stream.isOpen = false);
        reply.clone().text().then(end, end);
      }
      return reply;
    };
    const client = await overHttp(visitor, version, { fetch: watching });
    if (version === STATELESS) await client.listen({ toolsListChanged: true });
    client.callTool({ name: 'slow', arguments: { label: visitor.id } }, { onprogress() {} }).catch(() => {});
    await expect.poll(() => server.did('started')).toContain(visitor.id);
    await expect.poll(() => streams).toEqual([{ isOpen: true }, { isOpen: true }]);

    await here.text(`revoke ${visitor.name} --confirm --data globex`);
    expect(streams).toEqual([{ isOpen: false }, { isOpen: false }]);
    await expect.poll(() => server.did('stopped')).toContain(visitor.id);
    await expect(client.listTools()).rejects.toThrow();
  });

  test('connect passes a cancellation on, and answers a call that the guard cuts', async () => {
    const visitor = await scene.visitor(['files:slow']);
    const client = await overStdio(visitor, version, ['--issuer', scene.acme.url]);
    const slow = (label: string, signal?: AbortSignal) =>
      client.callTool({ name: 'slow', arguments: { label } }, { signal, onprogress() {} }).catch(String);
    const [cancelled, cut] = [`${visitor.id} cancelled`, `${visitor.id} cut`];
    const stop = new AbortController();
    const calls = [slow(cancelled, stop.signal), slow(cut)];
    await expect.poll(() => server.did('started')).toEqual(expect.arrayContaining([cancelled, cut]));

    stop.abort();
    await expect.poll(() => server.did('stopped')).toContain(cancelled);
    expect(server.did('stopped')).not.toContain(cut);
    await scene.acme.admin.grants.remove(visitor.grant.grant_id, { confirm: true });
    expect(await calls[1]).toMatch(/connection broke|without an answer/);
    await expect.poll(() => server.did('stopped')).toContain(cut);
  });
});

test('version 1 of the TypeScript SDK lists and calls only its granted tools', async () => {
  const visitor = await scene.visitor(['files:read']);
  const client = new ClientV1(INFO);
  onTestFinished(() => client.close());
  await client.connect(
    new TransportV1(new URL(url), { authProvider: new ProviderV1(credentialsOf(visitor)) }),
  );
  await expectOnlyReading(client, visitor, /403|scope|grant/);
});

test('connect repeats in headers the arguments that a tool wants there', async () => {
  const client = await overStdio(await scene.visitor(['files:locate']), STATELESS);
  await client.listTools();
  for (const region of ['eu-west', 'Zürich', ' padded ']) {
    const { content } = await client.callTool({ name: 'locate', arguments: { region } });
    expect(content).toMatchObject([{ text: `locate ${region}` }]);
  }
});

test('connect tells an agent with no grant whom to ask', async () => {
  await expect(overStdio(await scene.visitor([]), SESSIONS)).rejects.toThrow(/grant/);
});
