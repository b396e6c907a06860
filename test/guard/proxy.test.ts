import { once } from 'node:events';
import { request } from 'node:http';
import { Agent, fetch as fetchWith } from 'undici';
import { expect, test } from 'vitest';
import { WebSocket } from 'ws';
import { LIMITS } from '../../src/core/limits.js';
import { issueCertificate } from '../federation/certificates.js';
import { exchange, socketTo, startScene } from './scene.js';

const MIB = 2 ** 20;

test('passes a call on as it was sent, and says who sent it', async () => {
  const { call, service, guard } = await startScene();
  const response = await call('/apps/a%20b?x=%2F&y', { method: 'PUT', body: 'é', headers: { 'x-own': '1' } });
  expect([response.status, await response.text()]).toEqual([200, 'done']);
  expect(service.seen).toMatchObject([{ method: 'PUT', url: '/apps/a%20b?x=%2F&y', body: 'é' }]);
  expect(service.seen[0].headers).toMatchObject({
    'agent-id': 'bot@acme.example',
    'agent-org': 'acme.example',
    'x-own': '1',
    'content-length': '2',
    host: new URL(service.url).host,
    'x-forwarded-host': new URL(guard.url).host,
  });
});

test("withholds credentials, hop-by-hop headers and the caller's word on who it is", async () => {
  const { raw, service } = await startScene();
  const names =
    'Agent-Id agent_id AGENT.ID Agent-Org Agent_Org Proxy-Authorization Agent_Delegation TE X-Hop';
  const more = 'Keep-Alive Forwarded X-Forwarded-For X_Forwarded_Host Mcp_Session_Id Content_Type Proxy';
  const forged = `${names} ${more}`.split(' ').map((name) => `${name}: forged`);
  const reply = await raw('GET /', [...forged, 'Connection: x-hop, agent-id', 'api_key: kept']);
  expect(reply.status).toBe(200);
  const { headers } = service.seen[0];
  expect(JSON.stringify(headers)).not.toMatch(/forged|Bearer/);
  expect(headers).toMatchObject({ 'agent-id': 'bot@acme.example', api_key: 'kept' });
});

test('refuses a request that has two readings, and the service sees none', async () => {
  const rules = [{ path: '/admin/*', capability: 'admin' }, { capability: 'deploy:staging' }];
  const { raw, service } = await startScene({ rules });
  const requests = [
    ...[
      '/a/../b',
      '/a/%2e%2e/b',
      '//b',
      '/a%2f..%2fb',
      '/a\\b',
      '/a;b',
      '/%ff',
      '/a#b',
      '/a?b#c',
      '/%2541',
      '/a%3f',
      '/a%20',
    ].map((path) => [`GET ${path}`]),
    [`GET ${service.url}/a`],
    ['OPTIONS *'],
    ['POST /?_method=DELETE'],
    ['POST /?a=1&_m%65thod=DELETE'],
    ...[
      'Authorization: Bearer x',
      'Host: other',
      'X-HTTP-Method-Override: DELETE',
      'X_Original_URL: /admin',
    ].map((header) => ['GET /', [header]]),
    ['POST /', ['Content-Type: a/b', 'Content-Type: c/d']],
    ['POST /', ['Transfer-Encoding: gzip, chunked'], '0\r\n\r\n'],
    ['POST /', ['Transfer-Encoding: chunked', 'Content-Length: 5'], '0\r\n\r\n'],
    ['GET /', ['Content-Length: 2'], 'hi'],
  ];
  for (const sent of requests) expect((await raw(...sent)).status, String(sent)).toBe(400);
  expect((await raw(`CONNECT ${new URL(service.url).host}`)).text).toBe('');
  expect(service.seen).toEqual([]);
});

test('ignores an upgrade to anything but a WebSocket', async () => {
  const { raw, service } = await startScene();
  const headers = [
    'Connection: Upgrade, HTTP2-Settings',
    'Upgrade: h2c',
    'HTTP2-Settings: AA',
    'Content-Length: 2',
  ];
  expect((await raw('POST /', headers, 'hi')).status).toBe(200);
  expect(service.seen).toMatchObject([{ body: 'hi' }]);
  expect(service.seen[0].headers.upgrade).toBeUndefined();
});

test("keeps a reply's headers, but for its hop-by-hop ones and the service's own address", async () => {
  const { call, guard } = await startScene({
    listener: ({ headers }, response) =>
      response
        .writeHead(307, {
          location: `http://${headers.host}/next?a`,
          'set-cookie': ['a=1', 'b=2'],
          connection: 'x-hop',
          'x-hop': '1',
        })
        .end(),
  });
  const { status, headers } = await call('/');
  expect([status, headers.get('location'), headers.get('x-hop')]).toEqual([307, `${guard.url}/next?a`, null]);
  expect(headers.getSetCookie()).toEqual(['a=1', 'b=2']);
});

test.each([5, 70_000])(
  'a chunked reply in pieces of %i bytes arrives whole, its last piece too',
  async (size) => {
    const pieces = [...'abcdefgh'].map((letter) => letter.repeat(size));
    const { call } = await startScene({
      async listener(_request, response) {
        for (const piece of pieces.slice(0, -1)) await new Promise((sent) => response.write(piece, sent));
        response.end(pieces.at(-1));
      },
    });
    for (let turn = 0; turn < 2; turn++) expect(await (await call('/')).text()).toBe(pieces.join(''));
  },
);

test("a header's bytes pass as they are, whatever their encoding", async () => {
  const header = Buffer.from('content-disposition: attachment; filename="é€.txt"').toString('latin1');
  const { raw } = await startScene({
    listener: ({ socket, url }) => {
      const framing = url === '/sized' ? 'content-length: 2\r\n' : '';
      socket.end(`HTTP/1.1 200 OK\r\nconnection: close\r\n${framing}${header}\r\n\r\nhi`, 'latin1');
    },
  });
  for (const path of ['/sized', '/unsized']) expect((await raw(`GET ${path}`)).text).toContain(header);
});

test('a dead service is a 502, for a call with a body and a WebSocket too', async () => {
  const { status, service, webSocket, metric } = await startScene();
  expect(await status('/')).toBe(200);
  service.stop();
  expect(await status('/')).toBe(502);
  expect(await status('/', { method: 'POST', body: 'x'.repeat(MIB) })).toBe(502);
  await expect(webSocket()).rejects.toThrow('502');
  expect(await metric('failures_total')).toBe(3);
  await expect.poll(() => metric('open_calls')).toBe(0);
});

test("either end's leaving closes the other, and a broken reply does not look whole", async () => {
  const { stream, service, webSocket, metric } = await startScene();
  await (await stream()).leave();
  (await webSocket()).terminate();
  await expect.poll(() => service.open.size).toBe(0);

  const [{ ended }, socket] = [await stream(), await webSocket()];
  const closed = once(socket, 'close');
  for (const end of service.open) end instanceof WebSocket ? end.close(4000) : end.destroy();
  expect([await ended, (await closed)[0]]).toEqual(['broken', 4000]);
  await expect.poll(() => metric('open_calls')).toBe(0);
});

test('a WebSocket needs the right, and then carries messages both ways', async () => {
  const { webSocket, service, guard } = await startScene();
  await expect(once(new WebSocket(guard.url.replace('http', 'ws')), 'open')).rejects.toThrow('401');
  const socket = await webSocket();
  const sent = Buffer.alloc(3 * MIB, 'abc');
  socket.send(sent);
  expect((await once(socket, 'message'))[0].equals(sent)).toBe(true);
  expect(service.seen.map(({ headers }) => [headers['agent-id'], headers.authorization])).toEqual([
    ['bot@acme.example', undefined],
  ]);
});

test('what follows a handshake that the service does not take up never reaches it', async () => {
  const { raw, service } = await startScene();
  service.server.removeAllListeners('upgrade');
  const reply = await raw(
    'GET /a',
    ['Connection: Upgrade', 'Upgrade: websocket'],
    'GET /b HTTP/1.1\r\nHost: x\r\n\r\n',
  );
  expect([reply.status, service.seen.map(({ url }) => url)]).toEqual([200, ['/a']]);
});

/** Writes until `total` is sent. `stalled` resolves, with what was sent, once many turns have let no more through. */
function flood(into, total: number) {
  const chunk = Buffer.alloc(64 * 1024);
  let sent = 0;
  const write = () => {
    while (sent < total) {
      sent += chunk.length;
      if (!into.write(chunk)) return;
    }
    into.off('drain', write).end();
  };
  into.on('drain', write);
  write();
  return async () => {
    for (let still = 0, before = 0; still < 500; before = sent) {
      await new Promise(setImmediate);
      still = sent === before ? still + 1 : 0;
    }
    return sent;
  };
}

async function sizeOf(stream) {
  let size = 0;
  for await (const chunk of stream) size += chunk.length;
  return size;
}

test('a slow reader holds the writer back, in both directions, and loses nothing', async () => {
  const total = 96 * MIB;
  const { guard, token, service } = await startScene({ listener: () => {} });
  const outgoing = request(guard.url, { method: 'POST', headers: { authorization: `Bearer ${token}` } });
  const uploaded = flood(outgoing, total);
  const [incoming, response] = await once(service.server, 'request');
  expect(await uploaded()).toBeLessThan(total / 2);
  expect(await sizeOf(incoming)).toBe(total);

  const downloaded = flood(response, total);
  const [reply] = await once(outgoing, 'response');
  expect(await downloaded()).toBeLessThan(total / 2);
  expect(await sizeOf(reply)).toBe(total);
});

test('pipelined requests are served in turn, and those that wait leave nothing behind', async () => {
  const { guard, token, service, metric } = await startScene();
  const get = (path: string, more = '') =>
    `GET ${path} HTTP/1.1\r\nHost: guard\r\nAuthorization: Bearer ${token}\r\n${more}\r\n`;
  const { text } = await exchange(guard.url, get('/a') + get('/b') + get('/c', 'Connection: close\r\n'));
  expect(text.match(/done/g)).toHaveLength(3);

  const socket = socketTo(guard.url);
  socket.write(get('/stream') + get('/stream'));
  await once(socket, 'data');
  socket.write(get('/stream').repeat(LIMITS.guardPipelinedRequests));
  await once(socket, 'close');
  await expect.poll(async () => [service.open.size, await metric('open_calls')]).toEqual([0, 0]);
  expect(service.seen.map(({ url }) => url)).toEqual(['/a', '/b', '/c', '/stream']);
});

test('serves HTTPS', async (context) => {
  const { ca, tls } = issueCertificate(context);
  const { guard, token } = await startScene({ tls });
  const dispatcher = new Agent({ connect: { ca } });
  const response = await fetchWith(guard.url, { dispatcher, headers: { authorization: `Bearer ${token}` } });
  expect([guard.url.slice(0, 6), await response.text()]).toEqual(['https:', 'done']);
});

test('stopping ends streams at once, lets a call finish, and cuts one that outlasts the wait', async () => {
  const { guard, node, service, stream, call, status } = await startScene();
  const { ended } = await stream();
  const finishing = call('/slow');
  await expect.poll(() => service.seen.length).toBe(2);
  const outlasting = status('/slow');
  await expect.poll(() => service.seen.length).toBe(3);

  const closed = guard.close();
  expect(await ended).toBe('broken');
  expect((await fetch(`${guard.monitorUrl}/readyz`)).status).toBe(503);
  await expect.poll(() => service.open.size).toBe(2);
  [...service.open][0].end('late');
  expect(await (await finishing).text()).toBe('late');
  node.clock.advance(LIMITS.drainMs);
  expect(await outlasting).toBe(502);
  await closed;
  await expect.poll(() => service.open.size).toBe(0);
});
