import { once } from 'node:events';
import { createServer, type RequestListener } from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import { connect, createServer as createTcpServer } from 'node:net';
import { afterEach, beforeEach, describe, expect, it, onTestFinished, vi } from 'vitest';
import { USER_AGENT } from '../../src/core/version.js';
import { createOutbound, isPublicAddress } from '../../src/http/outbound.js';
import { issueCertificate } from '../federation/certificates.js';
import { outcome, startNode } from '../support/nodes.js';
import { listen, startProxy } from '../support/proxy.js';

const serve = (listener: RequestListener = (_request, response) => response.end('hello')) =>
  listen(createServer(listener));

async function get(url: string, { ca = undefined, ...changes } = {}) {
  const outbound = createOutbound(ca);
  onTestFinished(() => outbound.close());
  const { signal } = new AbortController();
  const request = { method: 'GET', url, maxBytes: 100, publicOnly: false, signal, ...changes } as const;
  const { status, body } = await outbound.send(request);
  return `${status} ${Buffer.from(body)}`;
}

beforeEach(() => {
  for (const name of ['http_proxy', 'https_proxy', 'no_proxy'])
    for (const spelling of [name, name.toUpperCase()]) vi.stubEnv(spelling, undefined);
});
afterEach(() => void vi.unstubAllEnvs());

describe('the way out', () => {
  it('follows no redirect', async () => {
    const target = await serve();
    const { url } = await serve((_request, response) =>
      response.writeHead(302, { location: target.url }).end(),
    );
    expect(await get(url)).toBe('302 ');
    expect(target.sockets).toEqual([]);
  });

  it('reads no more than its cap', async () => {
    const { url } = await serve();
    expect(await get(url, { maxBytes: 5 })).toBe('200 hello');
    expect(await outcome(get(url, { maxBytes: 4 }))).toBe('body_too_large');
    expect(await get(url, { maxBytes: 0 })).toBe('200 ');
  });

  it.each(['headers', 'body'])('gives up at the deadline on a server that stalls in its %s', async (part) => {
    const deadline = new AbortController();
    const { url } = await serve((_request, response) =>
      part === 'body' ? response.write('he', () => setImmediate(() => deadline.abort())) : deadline.abort(),
    );
    await expect(get(url, { signal: deadline.signal })).rejects.toThrow('did not answer in time');
  });

  it('does not connect once the deadline has passed', async () => {
    const { url, sockets } = await serve();
    await expect(get(url, { signal: AbortSignal.abort() })).rejects.toThrow('did not answer in time');
    await get(url);
    expect(sockets).toHaveLength(1);
  });

  it('refuses plain HTTP beyond loopback, before it sends anything', async () => {
    const proxy = await startProxy();
    vi.stubEnv('http_proxy', proxy.url);
    const node = await startNode();
    const anchor = {
      org: 'globex.example',
      url: 'http://globex.invalid',
      fingerprint: node.node.fingerprint,
    };
    expect(await outcome(node.admin.peers.add(anchor))).toBe('invalid_request');
    expect(proxy.asked).toEqual([]);
    await node.restart({ allowHttpPeers: true });
    expect((await node.admin.peers.add(anchor)).state).toBe('pending');
    expect(proxy.asked).toContain('GET http://globex.invalid/.well-known/agent-registry');
  });

  it('refuses a CA file with no certificate', () => {
    expect(() => createOutbound('not a certificate')).toThrow('the `ca` option');
  });
});

describe('an address that no admin typed', () => {
  it.each(['127.0.0.1', 'localhost', '2130706433', '0x7f.1', '[::ffff:127.0.0.1]'])(
    'sees no connection at %s, directly or through a proxy',
    async (host) => {
      const { port, sockets } = await serve();
      const proxy = await startProxy(port);
      vi.stubEnv('http_proxy', proxy.url);
      await expect(get(`http://${host}:${port}`, { publicOnly: true })).rejects.toThrow(
        'not a public address',
      );
      expect([sockets, proxy.sockets]).toEqual([[], []]);
    },
  );

  it('is classed as public only if it is', () => {
    const closed =
      `0.0.0.0 10.1.2.3 100.64.0.1 127.9.9.9 169.254.1.1 172.16.0.1 192.0.2.1 192.168.0.1 198.18.0.1
      224.0.0.1 240.0.0.1 255.255.255.255 :: ::1 ::10.0.0.1 ::ffff:10.0.0.1 64:ff9b::a00:1 2002:a00:1:: 2001::1
      2001:db8::1 fc00::1 fe80::1 fec0::1 ff02::1 name.example`.split(/\s+/);
    expect([...closed, ''].filter(isPublicAddress)).toEqual([]);
    const open = ['11.0.0.1', '172.32.0.1', '::ffff:11.0.0.1', '2a00::1'];
    expect(open.filter(isPublicAddress)).toEqual(open);
  });
});

describe('a proxy', () => {
  it.for([
    ['https_proxy', 'http://'],
    ['HTTPS_PROXY', 'http://'],
    ['https_proxy', ''],
    ['http_proxy', 'http://'],
  ])('in %s="%shost:port" carries HTTPS, checked against the private CA', async ([name, scheme], context) => {
    const { ca, tls } = issueCertificate(context, 'DNS:globex.invalid');
    const { port } = await listen(createSecureServer(tls, (_request, response) => response.end('hello')));
    const proxy = await startProxy(port);
    vi.stubEnv(name, `${scheme}127.0.0.1:${proxy.port}`);
    expect(await get('https://globex.invalid', { ca })).toBe('200 hello');
    expect(proxy.asked).toEqual(['CONNECT globex.invalid:443']);
    await expect(get('https://globex.invalid')).rejects.toMatchObject({ extra: { check: 'tls' } });
    await expect(get('https://other.invalid', { ca })).rejects.toMatchObject({ extra: { check: 'tls' } });
  });

  it('is passed by for loopback, and is named when it refuses', async () => {
    const proxy = await startProxy();
    vi.stubEnv('http_proxy', proxy.url);
    expect(await get((await serve()).url)).toBe('200 hello');
    await expect(get('http://globex.invalid')).rejects.toThrow(/HTTP 403.* the proxy http/);
    vi.stubEnv('https_proxy', proxy.url);
    await expect(get('https://globex.invalid')).rejects.toThrow(
      /the proxy .* refused the request with HTTP 403/,
    );
  });

  it.each([
    { 'x-squid-error': 'ERR_ACCESS_DENIED 0' },
    { 'proxy-status': 'gate; error=http_request_denied' },
  ])('is known by %o to have refused a plain request', async (marks) => {
    vi.stubEnv('http_proxy', (await startProxy(undefined, { marks })).url);
    await expect(get('http://globex.invalid')).rejects.toThrow(
      /the proxy .* refused the request with HTTP 403/,
    );
  });

  it('that tunnels only to 443 gets a webhook as a plain POST, with a User-Agent', async () => {
    const bodies = [];
    const { port } = await serve(async (request, response) => {
      bodies.push(String(await request.toArray()));
      response.end();
    });
    const proxy = await startProxy(port, { login: 'me:' });
    vi.stubEnv('http_proxy', `http://me@127.0.0.1:${proxy.port}`);
    const node = await startNode();
    await node.admin.webhooks.add({ url: 'http://hooks.invalid/in?a=b' });
    await node.register('bot');
    await node.admin.revoke('bot', {}, {});
    await expect.poll(() => bodies.join()).toContain('bot');
    expect([proxy.asked[0], proxy.agents[0]]).toEqual(['POST http://hooks.invalid/in?a=b', USER_AGENT]);
  });

  it('may itself speak TLS, and its login stays out of a tunnel', async (context) => {
    const { ca, tls } = issueCertificate(context, 'DNS:globex.invalid,IP:127.0.0.1');
    const echo = ({ headers }, response) => response.end(`${headers.host} ${headers['proxy-authorization']}`);
    for (const [scheme, server] of [
      ['http', createServer(echo)],
      ['https', createSecureServer(tls, echo)],
    ]) {
      const proxy = await startProxy((await listen(server)).port, { tls, login: 'me:secret' });
      vi.stubEnv('all_proxy', `https://me:secret@127.0.0.1:${proxy.port}`);
      const host = scheme === 'http' ? 'other.invalid' : 'globex.invalid';
      expect(await get(`${scheme}://${host}`, { ca })).toBe(`200 ${host} undefined`);
      expect(proxy.agents).toEqual([USER_AGENT]);
    }
  });

  it('may speak SOCKS 5, and is given the name to look up', async () => {
    const { port } = await serve();
    let asked = '';
    const socks = createTcpServer(async (socket) => {
      await once(socket, 'data');
      socket.write(Buffer.from([5, 0]));
      asked = String(await once(socket, 'data'));
      socket.write(Buffer.from([5, 0, 0, 1, 0, 0, 0, 0, 0, 0]));
      socket.pipe(connect(port, '127.0.0.1').on('error', () => {})).pipe(socket);
    });
    vi.stubEnv('all_proxy', `socks5h://127.0.0.1:${(await listen(socks)).port}`);
    expect(await get('http://globex.invalid')).toBe('200 hello');
    expect(asked).toContain('globex.invalid');
  });

  it('that closes at once is named, as is a host that does', async () => {
    const { url } = await listen(createTcpServer((socket) => socket.end()));
    await expect(get(url)).rejects.toThrow(/other side closed|ECONNRESET|EPIPE/);
    vi.stubEnv('all_proxy', url);
    await expect(get('https://globex.invalid')).rejects.toThrow(`the proxy ${url} (all_proxy) failed`);
    await expect(get('http://globex.invalid')).rejects.toThrow(`the proxy ${url} (all_proxy) failed`);
  });

  it('that is no address stops the start, without showing its password', () => {
    vi.stubEnv('https_proxy', 'http://user:secret@[');
    expect(() => createOutbound(undefined)).toThrow(/^The variable https_proxy (?!.*secret)/);
  });
});
