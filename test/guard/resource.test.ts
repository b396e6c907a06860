import { exportJWK, generateKeyPair, SignJWT } from 'jose';
import { expect, test } from 'vitest';
import { signJwt } from '../../src/client/index.js';
import { sha256Hex } from '../../src/core/crypto/native.js';
import { callerAt, startScene, tokenFor } from './scene.js';

const METADATA = '/.well-known/oauth-protected-resource';
const challengeOf = ({ status, headers }: Response) => `${status} ${headers.get('www-authenticate')}`;

test('serves its metadata to anyone, at the root and for a path', async () => {
  const { guard, node, service } = await startScene();
  const read = async (path: string) => (await fetch(guard.url + METADATA + path)).json();
  expect(await read('')).toMatchObject({
    resource: guard.url,
    authorization_servers: [node.node.url],
    scopes_supported: ['deploy:staging'],
  });
  expect((await read('/v1/mcp?a')).resource).toBe(`${guard.url}/v1/mcp`);
  expect(service.seen).toEqual([]);
});

test('a challenge points to the metadata, and names the error and the scope to ask for', async () => {
  const rules = [
    { path: '/mcp', capability: 'deploy:staging' },
    { path: '/admin', capability: 'admin' },
  ];
  const { guard, call } = await startScene({ rules });
  const at = (path: string) => `resource_metadata="${guard.url}${METADATA}${path}"`;
  expect(challengeOf(await fetch(`${guard.url}/mcp?secret`))).toContain(
    `401 Bearer ${at('/mcp')}, scope="deploy:staging admin", DPoP algs="ES256 `,
  );
  expect(challengeOf(await callerAt(guard.url, 'nonsense').call('/'))).toContain(
    `401 Bearer error="invalid_token", ${at('')}`,
  );
  expect(challengeOf(await call('/admin'))).toContain(
    `403 Bearer error="insufficient_scope", ${at('/admin')}, scope="admin deploy:staging"`,
  );
});

test('a path cannot add to the challenge', async () => {
  const { guard } = await startScene();
  const { text } = await callerAt(guard.url, 'nonsense').raw('GET /a",scope="x');
  expect(text).toContain(`${METADATA}/a%22,scope=%22x", scope="deploy:staging"`);
});

test('the public URL decides the audience and the metadata, whatever Host says', async () => {
  const publicUrl = 'https://gate.acme.example/files';
  const { guard, node, bot, status } = await startScene({ publicUrl });
  expect(await status('/')).toBe(200);
  for (const audience of [guard.localUrl, `${publicUrl}2`, 'https://gate.acme.example'])
    expect(await callerAt(guard.localUrl, await tokenFor(bot, node, audience)).status('/'), audience).toBe(
      401,
    );
  for (const path of ['/mcp', '/files/mcp'])
    expect(challengeOf(await fetch(guard.localUrl + path))).toContain(
      `gate.acme.example${METADATA}/files/mcp"`,
    );
  expect((await (await fetch(`${guard.localUrl}${METADATA}/files/mcp`)).json()).resource).toBe(
    `${publicUrl}/mcp`,
  );
});

test("an agent's own JWT passes once", async () => {
  const { guard, node, bot } = await startScene();
  const { status } = callerAt(guard.url, await signJwt(bot.id, bot.key, guard.url, node.clock.now()));
  expect([await status('/'), await status('/')]).toEqual([200, 401]);
});

test('a DPoP token passes only with a proof for that call, which the service never sees', async () => {
  const { guard, node, bot, service } = await startScene();
  const { privateKey, publicKey } = await generateKeyPair('ES256');
  const prove = async (claims: object) =>
    new SignJWT({ jti: crypto.randomUUID(), iat: Math.floor(node.clock.now() / 1000), ...claims })
      .setProtectedHeader({ alg: 'ES256', typ: 'dpop+jwt', jwk: await exportJWK(publicKey) })
      .sign(privateKey);
  const dpop = await prove({ htm: 'POST', htu: `${node.node.url}/oauth/token` });
  const token = await tokenFor(bot, node, guard.url, { dpop });
  const ath = Buffer.from(sha256Hex(token), 'hex').toString('base64url');
  const call = async (provedPath: string) =>
    fetch(`${guard.url}/a?b`, {
      headers: {
        authorization: `DPoP ${token}`,
        dpop: await prove({ htm: 'GET', htu: guard.url + provedPath, ath }),
      },
    });
  expect((await call('/a')).status).toBe(200);
  expect(challengeOf(await call('/other'))).toMatch(/^401 DPoP error="invalid_dpop_proof", .*algs=/);
  expect(await callerAt(guard.url, token).status('/a')).toBe(401);
  expect(service.seen.map(({ headers }) => headers.dpop)).toEqual([undefined]);
});
