/** A signer whose clock is ahead, at each place that checks its JWT. */
import { exportJWK, generateKeyPair, SignJWT } from 'jose';
import { expect, it } from 'vitest';
import { JWT_BEARER } from '../../src/access/oauth/client.js';
import { startScene } from '../guard/scene.js';

it('takes an "nbf" that is up to a minute ahead, or has a fraction, and names one that is further', async () => {
  const { node, guard, bot } = await startScene();
  const now = node.clock.now() / 1000;
  const jwt = (aud: string, nbf?: number) =>
    new SignJWT({ iss: bot.id, sub: bot.id, aud, iat: now, nbf, exp: now + 60, jti: crypto.randomUUID() })
      .setProtectedHeader({ alg: 'EdDSA' })
      .sign(bot.key.toKeyObject());
  const get = async (url: string, aud: string, nbf: number) =>
    fetch(url, { headers: { authorization: `Bearer ${await jwt(aud, nbf)}` } });
  const getToken = async (nbf?: number, headers = {}) => {
    const body = new URLSearchParams({
      grant_type: 'client_credentials',
      resource: guard.url,
      client_assertion_type: JWT_BEARER,
      client_assertion: await jwt(node.url, nbf),
    });
    return fetch(`${node.url}/oauth/token`, { method: 'POST', headers, body });
  };
  const { privateKey, publicKey } = await generateKeyPair('ES256');
  const proof = async (nbf: number) =>
    new SignJWT({ htm: 'POST', htu: `${node.url}/oauth/token`, iat: now, nbf, jti: crypto.randomUUID() })
      .setProtectedHeader({ alg: 'ES256', typ: 'dpop+jwt', jwk: await exportJWK(publicKey) })
      .sign(privateKey);

  const places = {
    read: (nbf: number) => get(`${node.url}/v1/whoami`, node.org, nbf),
    check: (nbf: number) => get(`${node.url}/v1/gateway/check?audience=service`, 'service', nbf),
    guard: (nbf: number) => get(guard.url, guard.url, nbf),
    assertion: (nbf: number) => getToken(nbf),
    dpop: async (nbf: number) => getToken(undefined, { dpop: await proof(nbf) }),
  };
  for (const [place, send] of Object.entries(places)) {
    for (const ahead of [0.25, 2, 60])
      expect((await send(now + ahead)).status, `${place} ${ahead}`).toBe(200);
    const refused = await send(now + 61);
    expect([refused.status, await refused.text()], place).toEqual([
      place === 'dpop' ? 400 : 401,
      expect.stringContaining('nbf'),
    ]);
  }
});
