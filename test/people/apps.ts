/** Other people's MCP clients, unmodified, each with only the glue that its makers ask of an app. */
import { createHash } from 'node:crypto';
import { EventEmitter, once } from 'node:events';
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { createInterface } from 'node:readline';
import { Client, StreamableHTTPClientTransport, UnauthorizedError } from '@modelcontextprotocol/client';
import { StdioClientTransport } from '@modelcontextprotocol/client/stdio';
import { UnauthorizedError as UnauthorizedV1 } from '@modelcontextprotocol/sdk/client/auth.js';
import { Client as ClientV1 } from '@modelcontextprotocol/sdk/client/index.js';
import { StreamableHTTPClientTransport as TransportV1 } from '@modelcontextprotocol/sdk/client/streamableHttp.js';
import { expect, onTestFinished, type TestContext } from 'vitest';
import type { Workspace } from '../cli/harness.js';
import { UPSTREAMS } from '../compatibility/upstreams.js';
import { startGuard, startUpstream } from '../guard/harness.js';
import { needs } from '../support/needs.js';
import { type TestNode, tempFolder } from '../support/nodes.js';
import type { Browsing } from './browsing.js';

interface Desk {
  context: TestContext;
  here: Workspace;
  browsing: Browsing;
  /** The guarded server. */
  url: string;
}

export interface App {
  id: string;
  redirect: string;
  /** Gives a function that lists the tools, and opens the browser if the client wants to. */
  start(desk: Desk): Promise<() => Promise<string[]>>;
}

/** Guards a server whose tool `read` is for the group `on-call`, and `watch` for `platform`. Gives its address. */
export async function guardFiles(node: TestNode) {
  const server = `http://127.0.0.1:${(await UPSTREAMS.mcp.start()).address().port}`;
  const { url } = await startGuard(node, server, { protocol: 'mcp', name: 'files', capability: 'files' });
  await node.admin.grants.add({ to: 'app:*', acting_for: 'group:on-call', capabilities: ['files:read'] });
  await node.admin.grants.add({ to: 'app:*', acting_for: 'group:platform', capabilities: ['files:watch'] });
  const services = async () => (await node.http('GET', '/v1/services', { token: node.token })).text;
  await expect.poll(services).toContain(url);
  return `${url}/mcp`;
}

const INFO = { name: 'editor', version: '1' };
const namesOf = ({ tools }) => tools.map(({ name }) => name);

function typeScript(id: string, sdk): App {
  async function start({ browsing, url }: Desk) {
    const callbacks = new EventEmitter();
    let back: Promise<URLSearchParams[]> | undefined;
    const listener = await startUpstream((request, response) => {
      if (request.url.startsWith(`/${id}?`)) callbacks.emit('answer', new URL(request.url, url).searchParams);
      response.end('Done');
    });
    const redirectUrl = `${listener.url}/${id}`;
    const kept = new Map();
    const authProvider = {
      redirectUrl,
      clientMetadata: { client_name: id, redirect_uris: [redirectUrl] },
      clientInformation: () => kept.get('client'),
      saveClientInformation: (client) => kept.set('client', client),
      tokens: () => kept.get('tokens'),
      saveTokens: (tokens) => kept.set('tokens', tokens),
      codeVerifier: () => kept.get('verifier'),
      saveCodeVerifier: (verifier) =>
        kept.set(createHash('sha256').update(verifier).digest('base64url'), verifier),
      discoveryState: () => kept.get('discovery'),
      saveDiscoveryState: (state) => kept.set('discovery', state),
      invalidateCredentials: (what) => (what === 'all' ? kept.clear() : kept.delete(what)),
      redirectToAuthorization(address: URL) {
        // A request and the open stream may each begin a sign-in. The first one counts.
        if (back) return;
        kept.set('verifier', kept.get(address.searchParams.get('code_challenge')));
        back = once(callbacks, 'answer');
        browsing.open(address);
      },
    };
    let [client, transport] = [];
    onTestFinished(() => client?.close());
    const list = async () => {
      if (!client) {
        transport = new sdk.Transport(new URL(url), { authProvider });
        const connecting = new sdk.Client(INFO);
        await connecting.connect(transport);
        client = connecting;
      }
      return namesOf(await client.listTools());
    };
    return () =>
      list().catch(async (error) => {
        if (!(error instanceof sdk.Unauthorized)) throw error;
        await client?.close();
        const [answer] = await back;
        [client, back] = [];
        if (answer.has('error')) throw new Error(answer.get('error'));
        await transport.finishAuth(sdk.proof(answer));
        return list();
      });
  }
  return { id, redirect: `http://127.0.0.1/${id}`, start };
}

function python(id: string, environment: string, redirect: string): App {
  async function start({ context, here, browsing, url }: Desk) {
    const path = resolve(environment, 'bin/python');
    const program = needs(context, `Python with mcp, in ${environment}`, existsSync(path) && path);
    const { child, output } = here.spawn(program, [resolve('test/people/editor.py'), url], browsing.env);
    const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
    return async () => {
      child.stdin.write(`${Date.now() / 1000}\n`);
      const { tools, error = output.stderr } = JSON.parse((await lines.next()).value ?? '{}');
      if (!tools) throw new Error(error);
      return tools;
    };
  }
  return { id, redirect, start };
}

/**
 * An editor starts it as a command, here once for each listing. Left running, it can begin two sign-ins at once,
 * for a call and for its stream, and they overwrite each other's state.
 */
const mcpRemote: App = {
  id: 'mcp-remote',
  redirect: 'http://localhost/oauth/callback',
  async start({ browsing, url }) {
    const env = { ...browsing.env, MCP_REMOTE_CONFIG_DIR: tempFolder() };
    const args = [resolve('node_modules/mcp-remote/dist/proxy.js'), url];
    let client: Client | undefined;
    let said = '';
    onTestFinished(() => client?.close());
    const list = async () => {
      const transport = new StdioClientTransport({ command: process.execPath, args, env, stderr: 'pipe' });
      said = '';
      transport.stderr.on('data', (text) => (said += text));
      client = new Client(INFO, { versionNegotiation: { mode: 'legacy' } });
      try {
        await client.connect(transport);
        return namesOf(await client.listTools());
      } finally {
        await client.close();
      }
    };
    return () => list().catch((error) => Promise.reject(new Error(`${error.message}\n${said}`)));
  },
};

export const TYPESCRIPT = typeScript('typescript-2', {
  Client,
  Transport: StreamableHTTPClientTransport,
  Unauthorized: UnauthorizedError,
  proof: (answer: URLSearchParams) => answer,
});

export const APPS = [
  TYPESCRIPT,
  typeScript('typescript-1', {
    Client: ClientV1,
    Transport: TransportV1,
    Unauthorized: UnauthorizedV1,
    proof: (answer: URLSearchParams) => answer.get('code'),
  }),
  python('python-2', '.venv/agents', 'http://127.0.0.1/*'),
  python('python-1', '.venv/langchain', 'http://127.0.0.1/python-1'),
  mcpRemote,
];
