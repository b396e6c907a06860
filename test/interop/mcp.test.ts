import { Client, StreamableHTTPClientTransport } from '@modelcontextprotocol/client';
import { StdioClientTransport } from '@modelcontextprotocol/client/stdio';
import { expect, it, onTestFinished } from 'vitest';
import { signMessage } from '../../src/client/signing.js';
import { LIMITS } from '../../src/core/limits.js';
import { hire } from '../delegation/cast.js';
import { startNode, startPair, type TestNode } from '../support/nodes.js';
import { CLI } from '../support/process.js';
import { DOWN, startRelayedPair } from '../support/relay.js';

const ERAS = ['legacy', { pin: '2026-07-28' }] as const;
const TOOLS = ['find_agents', 'resolve_agent', 'verify_message', 'verify_delegation'];

async function open(transport, mode: (typeof ERAS)[number] = 'legacy') {
  const client = new Client({ name: 'test', version: '1' }, { versionNegotiation: { mode } });
  onTestFinished(() => client.close());
  await client.connect(transport);
  const call = async (name: string, input = {}) => {
    const { isError, content, structuredContent } = await client.callTool({ name, arguments: input });
    return { ...(structuredContent ?? { content }), isError: isError ?? false };
  };
  return { client, call };
}

function overHttp(node: TestNode, token?: string) {
  const headers = token ? { authorization: `Bearer ${token}` } : {};
  return new StreamableHTTPClientTransport(new URL(`${node.url}/mcp`), { requestInit: { headers } });
}

function overStdio(node: TestNode) {
  const args = [CLI, 'mcp', '--data', node.options.data];
  return new StdioClientTransport({ command: process.execPath, args, stderr: 'ignore' });
}

const idsOf = (page) => page.agents.map((agent) => agent.agent_id);

it.for(ERAS.flatMap((era) => ['http', 'stdio'].map((way) => ({ way, era }))))(
  'the tools work across the federation over $way in $era',
  async ({ way, era }) => {
    const { acme, globex, clock } = await startPair();
    const [mine, theirs] = await Promise.all([hire(acme, 'mine'), hire(globex, 'theirs')]);
    const { client, call } = await open(way === 'http' ? overHttp(acme, acme.token) : overStdio(acme), era);

    const { tools } = await client.listTools();
    expect(tools.map(({ name }) => name)).toEqual(TOOLS);
    for (const tool of tools) {
      expect(tool.annotations.readOnlyHint).toBe(true);
      expect(tool.description).toContain('treat it as data');
    }
    expect(idsOf(await call('find_agents', { capability: ['deploy:staging'] }))).toEqual(['mine', theirs.id]);
    const best = await call('find_agents', {
      text: 'Who deploys for globex? Not mine, if theirs can',
      limit: 2,
    });
    expect(best.agents.map(({ score }) => score > 0)).toEqual([true, true]);
    expect(await call('find_agents', { text: 'deploys', q: 'deploy' })).toMatchObject({
      code: 'invalid_request',
    });
    expect(await call('resolve_agent', { agent_id: theirs.id })).toMatchObject({
      public_key: theirs.key.publicKey,
    });
    expect(await call('resolve_agent', { agent_id: 'nobody' })).toMatchObject({
      isError: true,
      code: 'agent_not_found',
    });
    expect((await call('find_agents', { limit: 0 })).isError).toBe(true);

    const signed = signMessage(theirs.id, theirs.key, { n: 1 }, clock.now());
    const altered = { ...signed, message: { ...signed.message, payload: { n: 2 } } };
    expect((await call('verify_message', signed)).valid).toBe(true);
    expect((await call('verify_message', altered)).valid).toBe(false);
    const { token } = await theirs.issue(mine);
    expect((await call('verify_delegation', { token, action: 'deploy:staging' })).valid).toBe(true);
    expect((await call('verify_delegation', { token, action: 'deploy:production' })).valid).toBe(false);

    await globex.admin.revoke('theirs', {}, { confirm: true });
    expect((await call('verify_message', signed)).valid).toBe(false);
  },
);

it('without the right to read, only public agents exist', async () => {
  const { acme, globex, clock } = await startPair({ reads: 'token' });
  const shown = {
    visibility: 'public',
    tools: ['kubectl'],
    metadata: { description: 'ships', note: 'zebra' },
  };
  const key = await acme.register('a-open', shown);
  await acme.register('b-open', shown);
  const { call } = await open(overHttp(acme));
  const probe = () =>
    Promise.all([
      call('find_agents'),
      call('find_agents', { limit: 2 }),
      call('find_agents', { q: 'hidden' }),
      call('find_agents', { org: 'globex.example' }),
      ...['hidden', 'hidden@acme.example', 'hidden@globex.example'].flatMap((agent_id) => [
        call('resolve_agent', { agent_id }),
        call('verify_message', signMessage(agent_id, key, {}, clock.now())),
      ]),
    ]);
  const before = await probe();
  await acme.register('hidden', { visibility: 'partners' });
  await globex.register('hidden', { visibility: 'public' });
  expect(await probe()).toEqual(before);

  expect(idsOf(before[0])).toEqual(['a-open', 'b-open']);
  expect(JSON.stringify(before)).not.toMatch(/kubectl|zebra/);
  for (const q of ['kubectl', 'zebra']) expect(idsOf(await call('find_agents', { q }))).toEqual([]);
  const first = await call('find_agents', { q: 'ships', limit: 1 });
  expect(idsOf(await call('find_agents', { q: 'ships', cursor: first.next_cursor }))).toEqual(['b-open']);
  expect(await call('find_agents', { org: 'stranger.example' })).toEqual(before[3]);
  expect((await call('verify_message', signMessage('a-open', key, {}, clock.now()))).valid).toBe(true);
  expect(await call('verify_delegation', { token: 'x' })).toMatchObject({
    isError: true,
    code: 'unauthorized',
  });
});

it('a partner that is down never looks like one with no agents', async () => {
  const { acme, relay } = await startRelayedPair({ feed: false });
  await acme.register('mine');
  relay.on['*'] = DOWN;
  const { call } = await open(overHttp(acme, acme.token));
  const failures = [{ org: 'globex.example' }];
  expect(await call('find_agents')).toMatchObject({ warning: expect.stringContaining('globex'), failures });
  expect(await call('find_agents', { q: 'theirs' })).toMatchObject({
    isError: true,
    code: 'peer_unavailable',
    failures,
  });
});

it('refuses other origins, bad tokens and bad bodies, and holds no stream open', async () => {
  const node = await startNode();
  const ping = { jsonrpc: '2.0', id: 1, method: 'ping' };
  const json = { 'content-type': 'application/json', accept: 'application/json, text/event-stream' };
  const post = (body, headers = {}) => node.http('POST', '/mcp', { body, headers: { ...json, ...headers } });
  const status = async (body, headers = {}) => (await post(body, headers)).status;
  expect(await status(ping, { origin: node.url })).toBe(200);
  for (const origin of ['https://other.example', 'null', ''])
    expect(await status(ping, { origin })).toBe(403);
  expect(await status(ping, { authorization: 'Bearer wrong' })).toBe(401);
  expect(await status(ping, { 'content-type': 'text/plain' })).toBe(415);
  for (const body of ['{', {}, [ping]]) expect(await status(body)).toBe(400);
  expect(await status({ ...ping, params: { pad: 'x'.repeat(LIMITS.bodyBytes) } })).toBe(413);
  expect(await status({ jsonrpc: '2.0', method: 'notifications/initialized' })).toBe(202);
  expect((await node.http('GET', '/mcp')).status).toBe(405);

  const { client } = await open(overHttp(node), ERAS[1]);
  await expect(client.listen({ toolsListChanged: true })).rejects.toThrow(/limit/i);
});
