/** The example proxies, with access tokens that an independent OAuth client obtained. */
import { createHash, createPrivateKey, randomUUID, webcrypto } from 'node:crypto';
import { exportJWK, generateKeyPair, SignJWT } from 'jose';
import * as oauth from 'oauth4webapi';
import { expect, it } from 'vitest';
import { signJwt } from '../../src/client/index.js';
import { hire } from '../delegation/cast.js';
import { ManualClock } from '../support/clock.js';
import { pair, startNode } from '../support/nodes.js';
import { FORGED, SERVICE, startProxy } from './proxies.js';

/** Globex's deployer, with a grant at Acme. The clock starts at the real time, which Envoy and the client read. */
async function startScene() {
  const clock = new ManualClock(Date.now());
  const [acme, globex] = [
    await startNode('acme.example', { clock }),
    await startNode('globex.example', { clock }),
  ];
  await pair(acme, globex);
  const deployer = await hire(globex, 'deployer');
  await acme.admin.grants.add({ to: deployer.id, capabilities: ['deploy:*', 'logs:read'] });

  const server = { issuer: acme.node.url, token_endpoint: `${acme.node.url}/oauth/token` };
  const skew = () => ({ [oauth.clockSkew]: Math.round((clock.now() - Date.now()) / 1000) });
  const der = createPrivateKey(deployer.key.toPem()).export({ type: 'pkcs8', format: 'der' });
  const key = await webcrypto.subtle.importKey('pkcs8', der, 'Ed25519', false, ['sign']);
  const obtain = async (parameters = {}, boundTo?: oauth.CryptoKeyPair) => {
    const client = { client_id: deployer.id, ...skew() };
    const response = await oauth.clientCredentialsGrantRequest(
      server,
      client,
      oauth.PrivateKeyJwt(key),
      { resource: SERVICE, ...parameters },
      { [oauth.allowInsecureRequests]: true, DPoP: boundTo && oauth.DPoP(client, boundTo) },
    );
    return (await oauth.processClientCredentialsResponse(server, client, response)).access_token;
  };
  return { acme, globex, clock, deployer, obtain };
}

const bearer = (token: string) => ({ ...FORGED, authorization: `Bearer ${token}` });

it.for(["Envoy's ext_authz", 'Caddy', 'Traefik'] as const)(
  '%s takes an access token until its agent is revoked, and holds a DPoP proof to the true method and path',
  async (name, context) => {
    const { acme, globex, clock, deployer, obtain } = await startScene();
    const { call, seen } = await startProxy(context, name, acme.url);
    const url = '/orders?page=2&size=5';
    const token = await obtain();
    expect([
      await call(url, bearer(token)),
      await call(url, bearer(token)),
      await call('/?capability=logs:read', bearer(await obtain({ scope: 'logs:read' }))),
      await call(url, bearer(await obtain({ resource: 'https://other.acme.example' }))),
    ]).toEqual([200, 200, 403, 401]);

    const keys = await generateKeyPair('ES256');
    const bound = await obtain({}, keys);
    const ath = createHash('sha256').update(bound).digest('base64url');
    const proving = async (htm: string, path: string) => ({
      authorization: `DPoP ${bound}`,
      dpop: await new SignJWT({ htm, htu: SERVICE + path, ath, jti: randomUUID() })
        .setProtectedHeader({ alg: 'ES256', typ: 'dpop+jwt', jwk: await exportJWK(keys.publicKey) })
        .setIssuedAt(new Date(clock.now()))
        .sign(keys.privateKey),
      'x-forwarded-method': htm,
      'x-forwarded-uri': path,
    });
    expect([
      await call(url, await proving('POST', '/orders')),
      await call(url, await proving('GET', '/orders')),
      await call(url, await proving('POST', '/other')),
      await call(url, bearer(bound)),
    ]).toEqual([200, 401, 401, 401]);

    await globex.admin.revoke('deployer', {}, { confirm: true });
    expect([401, 403]).toContain(await call(url, bearer(token)));
    expect(seen).toEqual(
      Array(3).fill({ 'agent-id': deployer.id, 'agent-org': globex.org, url, body: 'go' }),
    );
  },
);

it("Envoy's jwt_authn takes the node's tokens by their signature, and goes on trusting a revoked agent's", async (context) => {
  const { acme, globex, clock, deployer, obtain } = await startScene();
  const { call, seen } = await startProxy(context, "Envoy's jwt_authn", acme.url);
  const token = await obtain();
  const narrow = await obtain({ scope: 'logs:read' });
  const [header, claims] = token.split('.');
  expect({
    all: await call('/', bearer(token)),
    exact: await call('/', bearer(await obtain({ scope: 'deploy:staging' }))),
    narrow: await call('/', bearer(narrow)),
    elsewhere: await call('/', bearer(await obtain({ resource: 'https://other.acme.example' }))),
    bound: await call('/', bearer(await obtain({}, await generateKeyPair('ES256')))),
    altered: await call('/', bearer([header, claims, narrow.split('.')[2]].join('.'))),
    agentsOwn: await call('/', bearer(await signJwt(deployer.id, deployer.key, SERVICE, clock.now()))),
    none: await call('/', FORGED),
  }).toEqual({
    all: 200,
    exact: 200,
    narrow: 403,
    elsewhere: 403,
    bound: 403,
    altered: 401,
    agentsOwn: 401,
    none: 401,
  });

  await globex.admin.revoke('deployer', {}, { confirm: true });
  expect(await call('/', bearer(token))).toBe(200);
  expect(seen).toEqual(Array(3).fill({ 'agent-id': deployer.id, url: '/', body: 'go' }));
});
