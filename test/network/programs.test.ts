/** The command line, the client and the guard, behind a real proxy. The node's own way out is in test/http. */
import { once } from 'node:events';
import { createServer as createSecureServer } from 'node:https';
import { createServer } from 'node:net';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { Agent, RegistryClient } from '../../src/client/index.js';
import { USER_AGENT } from '../../src/core/version.js';
import { Workspace } from '../cli/harness.js';
import { issueCertificate } from '../federation/certificates.js';
import { startGuard } from '../guard/harness.js';
import { callerAt, startScene, tokenFor } from '../guard/scene.js';
import { startNode } from '../support/nodes.js';
import { listen, startProxy } from '../support/proxy.js';

const here = new Workspace();
const portOf = ({ url }) => new URL(url).port;
afterEach(() => void vi.unstubAllEnvs());

describe('the command line', () => {
  it("uses http_proxy, but never for the folder's own node", async () => {
    const node = await startNode();
    const proxy = await startProxy(portOf(node));
    const env = { http_proxy: proxy.url };
    expect((await here.run(`token list --data ${node.options.data}`, { env })).code).toBe(0);
    expect(proxy.sockets).toEqual([]);
    expect((await here.run('anchor --url http://acme.invalid', { env })).stdout).toContain('acme.example');
    expect(proxy.asked).toEqual(['GET http://acme.invalid/.well-known/agent-registry']);
    expect(proxy.agents).toEqual([USER_AGENT]);
  });

  it('checks --ca-file through a tunnel', async (context) => {
    const { folder, tls } = issueCertificate(context, 'DNS:acme.invalid');
    const anchor = JSON.stringify(await (await startNode()).admin.anchor());
    const { port } = await listen(createSecureServer(tls, (_request, response) => response.end(anchor)));
    const env = { ALL_PROXY: `127.0.0.1:${(await startProxy(port)).port}` };
    const { stdout } = await here.run(`anchor --url https://acme.invalid --ca-file ${folder}/ca.pem`, {
      env,
    });
    expect(stdout).toContain('acme.example');
  });

  // In a new process, since only its first connection would hang.
  it('says so when a port accepts and closes at once', async () => {
    const { url } = await listen(createServer((socket) => socket.end()));
    const { code, stderr } = await here.run(`anchor --url ${url}`);
    expect(stderr).toMatch(/Cannot reach a registry at .*(other side closed|ECONNRESET|EPIPE)/);
    expect(code).not.toBe(0);
  });
});

describe('the client', () => {
  it("sends an agent's every call through the proxy, with its login and a User-Agent", async () => {
    const node = await startNode();
    const key = await node.register('bot');
    const proxy = await startProxy(portOf(node), { login: 'me:p@ss' });
    vi.stubEnv('http_proxy', `me:p%40ss@127.0.0.1:${proxy.port}`);
    const agent = await Agent.open({ id: 'bot', key, url: 'http://acme.invalid', clock: node.clock });
    await agent.heartbeat();
    expect(
      (await agent.fetch('http://service.invalid/healthz?a=b', { audience: 'service' })).status,
    ).not.toBe(407);
    await agent.accessToken('http://service.invalid', { issuer: 'http://acme.invalid' }).catch(() => {});
    expect(proxy.asked.slice(1)).toEqual([
      'POST http://acme.invalid/v1/registry/bot/heartbeat',
      'GET http://service.invalid/healthz?a=b',
      'POST http://acme.invalid/oauth/token',
    ]);
    expect(new Set(proxy.agents)).toEqual(new Set([USER_AGENT]));
  });

  it.each([
    ['http', 'me:right', /the proxy http:..127.0.0.1:\d+ \(all_proxy\) refused the request with HTTP 407/],
    ['https', 'me:right', /the proxy .* refused the request with HTTP 407. Check the user name/],
    ['https', '', /the proxy .* refused the request with HTTP 403/],
    ['http', '', /a proxy or a firewall refused the request, with HTTP 403/],
  ])('names a refusal of %s by a proxy that wants the login "%s"', async (scheme, login, message) => {
    vi.stubEnv('all_proxy', `me:secret@127.0.0.1:${(await startProxy(undefined, { login })).port}`);
    const error = await new RegistryClient({ url: `${scheme}://acme.invalid` })
      .anchor()
      .catch((error) => error);
    expect(error).toMatchObject({ code: 'unreachable', message: expect.stringMatching(message) });
    expect(error.message).not.toContain('secret');
  });
});

describe('the guard', () => {
  it('reaches its node and its upstream through the proxy, and tunnels only a WebSocket', async () => {
    const { node, service, bot } = await startScene();
    const toNode = await startProxy(portOf(node));
    vi.stubEnv('http_proxy', toNode.url);
    const remote = { node: { url: 'http://acme.invalid', token: node.token }, capability: 'deploy:staging' };
    const first = await startGuard(node, service.url, remote);
    expect(await callerAt(first.url, await tokenFor(bot, node, first.url)).status('/')).toBe(200);
    expect(toNode.asked.filter((line) => !line.includes(' http://acme.invalid/'))).toEqual([]);
    expect(new Set(toNode.agents)).toEqual(new Set([USER_AGENT]));

    const proxy = await startProxy(portOf(service), { login: 'me:secret', tunnels: [80] });
    vi.stubEnv('http_proxy', `me:secret@127.0.0.1:${proxy.port}`);
    const guard = await startGuard(node, 'http://service.invalid', { capability: 'deploy:staging' });
    const caller = callerAt(guard.url, await tokenFor(bot, node, guard.url));
    expect((await caller.raw('POST /a?b', ['Content-Length: 2'], 'hi')).status).toBe(200);
    expect(service.seen.at(-1)).toMatchObject({
      body: 'hi',
      headers: { host: 'service.invalid', 'user-agent': USER_AGENT },
    });
    const socket = await caller.webSocket();
    socket.send('hello');
    expect(String(await once(socket, 'message'))).toContain('hello');
    const { ended } = await caller.stream();
    expect(proxy.asked).toEqual([
      'POST http://service.invalid/a?b',
      'CONNECT service.invalid:80',
      'GET http://service.invalid/stream',
    ]);
    await node.admin.revoke('bot', {}, { confirm: true });
    expect(await ended).toBe('broken');
    await expect.poll(() => service.open.size).toBe(0);
  });

  it("logs a proxy's refusal, and does not hand its 407 to the caller", async () => {
    const { node, bot } = await startScene();
    vi.stubEnv('http_proxy', `me:secret@127.0.0.1:${(await startProxy(1, { login: 'me:right' })).port}`);
    const guard = await startGuard(node, 'http://service.invalid', { capability: 'deploy:staging' });
    expect(await callerAt(guard.url, await tokenFor(bot, node, guard.url)).status('/')).toBe(502);
    expect(guard.lines).toContainEqual(expect.objectContaining({ cause: 'proxy_refused' }));
    expect(JSON.stringify(guard.lines)).not.toContain('secret');
  });
});
