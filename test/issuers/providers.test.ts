/** Imitations of what providers' documents describe. */
import { randomUUID } from 'node:crypto';
import { createServer } from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import { expect, it, onTestFinished, vi } from 'vitest';
import { issuerOf } from '../../src/client/sign-in/issuer.js';
import { renew, sessionFrom } from '../../src/client/sign-in/session.js';
import { LIMITS } from '../../src/core/limits.js';
import { issueCertificate } from '../federation/certificates.js';
import { verdict } from '../registry/cast.js';
import { startIssuer } from '../support/issuer.js';
import { startNode } from '../support/nodes.js';
import { listen, startProxy } from '../support/proxy.js';
import { keepSecret } from '../support/sign-in-provider.js';
import { RULES, startWithIssuer } from './scene.js';

const SECRET = 'GOCSPX-hush';
const CODE = {
  grant_type: 'authorization_code',
  code: 'c',
  redirect_uri: 'http://127.0.0.1:8400/callback',
  code_verifier: 'v'.repeat(43),
};

/** Its token endpoint takes the secret only in the form, and repeats what it was sent when it refuses. */
async function startWithSecret() {
  const scene = await startWithIssuer();
  const { node, issuer, jwtOf, asAdmin } = scene;
  const endpoint = { asked: 0, gate: Promise.resolve() };
  const { url } = await listen(
    createServer(async (request, response) => {
      const form = new URLSearchParams((await request.toArray()).join(''));
      endpoint.asked++;
      await endpoint.gate;
      const error =
        (!form.has('client_secret') && 'invalid_request') ||
        (form.get('client_secret') !== SECRET && 'invalid_client') ||
        (form.get('refresh_token') === 'spent' && 'invalid_grant');
      const id_token = await jwtOf('staff');
      const tokens = {
        access_token: 'opaque',
        token_type: 'Bearer',
        id_token,
        refresh_token: 'r',
        extra: SECRET,
      };
      response
        .writeHead(error ? 400 : 200)
        .end(JSON.stringify(error ? { error, error_description: `${form}` } : tokens));
    }),
  );
  Object.assign(issuer.discovery, { authorization_endpoint: url, token_endpoint: url });
  node.clock.advance(LIMITS.issuerRefreshMs);
  await asAdmin('PATCH', '/v1/issuers/corp', { client_id: issuer.audience, ...keepSecret(node, SECRET) });
  const exchange = (body: object) => node.http('POST', '/v1/sign-in/corp/token', { body });
  return { ...scene, endpoint, exchange };
}

it("exchanges only our own grants with a client's secret, and never shows it", async () => {
  const { node, endpoint, exchange, whoami, asAdmin } = await startWithSecret();
  for (const change of [
    { redirect_uri: 'https://globex.example/console/signed-in' },
    { redirect_uri: 'http://127.0.0.1/callback?next=x' },
    { code_verifier: undefined },
    { grant_type: 'client_credentials' },
    { scope: 'more' },
  ])
    expect(verdict(await exchange({ ...CODE, ...change }))).toBe('400 invalid_request');
  expect(endpoint.asked).toBe(0);

  const granted = await exchange(CODE);
  expect(verdict(await whoami(granted.body.id_token))).toBe('200');
  const spent = await exchange({ grant_type: 'refresh_token', refresh_token: 'spent' });
  expect(spent.body.detail).toBe('The issuer corp refused, with "invalid_grant".');
  const offers = await node.http('GET', '/v1/sign-in');
  expect(granted.text + offers.text + JSON.stringify(await node.entries())).not.toContain(SECRET);
  expect((await node.entries()).at(-1).version).toBe(3);
  await node.verify();

  // A wrong secret is the admin's to mend, and ends nobody's sign-in.
  keepSecret(node, 'outdated');
  const session = sessionFrom(issuerOf(offers.body.issuers[0], node.url), granted.body, 0);
  await expect(renew(session, fetch, () => session.expires_at)).rejects.toMatchObject({
    code: 'issuer_unavailable',
    message: expect.stringContaining("does not accept the node's client ID and secret"),
  });
  for (const client_secret_file of ['../admin-token', 'missing'])
    expect((await asAdmin('PATCH', '/v1/issuers/corp', { client_secret_file })).body.field).toBe(
      'client_secret_file',
    );
});

it('lets only so many exchanges wait for an issuer', async () => {
  const { endpoint, exchange } = await startWithSecret();
  let open: () => void;
  endpoint.gate = new Promise((resolve) => {
    open = resolve;
  });
  const waiting = Array.from({ length: LIMITS.signInExchanges }, () => exchange(CODE));
  await expect.poll(() => endpoint.asked).toBe(LIMITS.signInExchanges);
  expect(verdict(await exchange(CODE))).toBe('429 rate_limited');
  open();
  expect(new Set((await Promise.all(waiting)).map(verdict))).toEqual(new Set(['200']));
  expect(verdict(await exchange(CODE))).toBe('200');
});

it("takes Entra's ID token, and renews it in time though it is dated back", async () => {
  const issuer = await startIssuer();
  const now = Math.floor(Date.now() / 1000);
  const id_token = await issuer.sign({ iat: now - 300, exp: now + 3600 });
  const older = await issuer.sign({
    iss: 'https://sts.windows.net/tenant/',
    iat: now - 300,
    exp: now + 4500,
  });
  const kept = { id: 'corp', audience: issuer.audience, metadata: { issuer: issuer.url } };
  // The second has a clock that is an hour behind.
  for (const [access_token, here] of [
    ['opaque', now * 1000],
    [older, (now - 3600) * 1000],
  ]) {
    const { bearer, renew_at } = sessionFrom(kept, { access_token, id_token, expires_in: 4500 }, here);
    expect([bearer, renew_at - here]).toEqual([id_token, 3_600_000 - LIMITS.signInRenewalMs]);
  }
});

it('takes 200 groups with long names, and names the cause when there are too many', async () => {
  const { node, jwtOf, whoami } = await startWithIssuer();
  const withGroups = async (length: number) => {
    const groups = Array.from({ length }, () => `CN=${randomUUID()},OU=Groups,OU=Europe,DC=acme,DC=example`);
    return node.client({ token: await jwtOf('staff', { groups: [...groups, 'staff'] }) }).whoami();
  };
  expect((await withGroups(200)).role).toBe('reader');
  await expect(withGroups(320)).rejects.toThrow('The token is too long');
  for (const sign of [{ _claim_names: { groups: 'src1' } }, { hasgroups: true }])
    expect((await whoami(await jwtOf('staff', { groups: undefined, ...sign }))).body.detail).toContain(
      'more than 200',
    );
});

it("takes Cognito's access token by its client_id, once told to", async () => {
  const { node, issuer, jwtOf, whoami } = await startWithIssuer();
  const token = await jwtOf('staff', { aud: undefined, client_id: issuer.audience });
  expect((await whoami(token)).body.detail).toContain("set the issuer's audience_claim");
  await node.admin.issuers.update('corp', { audience_claim: 'client_id' });
  expect(verdict(await whoami(token))).toBe('200');
  expect(verdict(await whoami(await jwtOf('staff', { client_id: 'other' })))).toBe('401 invalid_token');
  await node.admin.issuers.update('corp', { audience_claim: null, rules: RULES });
  expect((await node.entries()).slice(-2).map(({ version }) => version)).toEqual([3, 2]);
});

it('reads keys on a second host through a proxy and a redirect, past a key that it cannot use', async (context) => {
  const { ca, tls } = issueCertificate(context, 'DNS:id.invalid,DNS:keys.invalid');
  const iss = 'https://id.invalid';
  const { port } = await listen(
    createSecureServer(tls, ({ url }, response) => {
      if (url === '/moved') return response.writeHead(302, { location: '/keys' }).end();
      const keys = [{ use: 'enc' }, ...issuer.jwks().keys];
      response.end(
        JSON.stringify(url === '/keys' ? { keys } : { issuer: iss, jwks_uri: 'https://keys.invalid/moved' }),
      );
    }),
  );
  const proxy = await startProxy(port);
  vi.stubEnv('https_proxy', proxy.url);
  onTestFinished(() => void vi.unstubAllEnvs());
  const node = await startNode('acme.example', { ca });
  const issuer = await startIssuer({ clock: node.clock });
  await node.admin.issuers.add({
    id: 'corp',
    url: iss,
    audience: issuer.audience,
    rules: [{ claims: { sub: '*' }, role: 'reader' }],
  });
  expect((await node.client({ token: await issuer.sign({ iss }) }).whoami()).role).toBe('reader');
  expect(proxy.asked).toContain('CONNECT keys.invalid:443');
});
