/** `oidc-provider` on loopback, as a company's sign-in. Its page has a button for each person, and one to refuse. */
import { generateKeyPairSync } from 'node:crypto';
import { once } from 'node:events';
import { mkdirSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { exportJWK, generateKeyPair } from 'jose';
import Provider from 'oidc-provider';
import { onTestFinished } from 'vitest';

export const AUDIENCE = 'https://registry.acme.example';
const GROUPS = {
  'on-call-1': ['on-call'],
  'platform-1': ['platform'],
  'visitor-1': [],
  analyst: ['finance'],
};
const KEY = generateKeyPairSync('rsa', { modulusLength: 2048 }).privateKey.export({ format: 'jwk' });

export const RULES = [
  { claims: { groups: 'on-call' }, role: 'responder' },
  { claims: { groups: 'platform' }, role: 'owner', owner: 'platform' },
];

export async function startProvider(nodeUrl: string, { alg = 'RS256', secret = '' } = {}) {
  const key =
    alg === 'RS256' ? KEY : await exportJWK((await generateKeyPair(alg, { extractable: true })).privateKey);
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const stop = () => server.close().closeAllConnections();
  onTestFinished(stop);
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  /** A test may change these as it goes. */
  const settings = { cors: true, refreshTokens: true, jwtAccessTokens: true, down: false };
  const claimsOf = (sub: string) => ({
    sub,
    preferred_username: sub,
    email: `${sub}@acme.example`,
    email_verified: true,
    groups: GROUPS[sub],
  });

  const provider = new Provider(url, {
    jwks: { keys: [{ ...key, alg }] },
    enabledJWA: { idTokenSigningAlgValues: [alg] },
    clientDefaults: { id_token_signed_response_alg: alg },
    cookies: { keys: ['test'] },
    clients: [
      {
        client_id: 'registry',
        // Such a client may come back to any loopback port.
        application_type: 'native',
        token_endpoint_auth_method: secret ? 'client_secret_basic' : 'none',
        ...(secret && { client_secret: secret }),
        grant_types: ['authorization_code', 'refresh_token'],
        redirect_uris: [`${nodeUrl}/console/signed-in`, 'http://127.0.0.1/callback'],
      },
    ],
    pkce: { required: () => true },
    claims: { openid: ['sub', 'preferred_username', 'email', 'email_verified', 'groups'] },
    conformIdTokenClaims: false,
    findAccount: (_context, accountId) => ({ accountId, claims: () => claimsOf(accountId) }),
    extraTokenClaims: (_context, token) => claimsOf(token.accountId),
    clientBasedCORS: () => settings.cors,
    issueRefreshToken: () => settings.refreshTokens,
    // A second use of one then ends the whole session.
    rotateRefreshToken: true,
    expiresWithSession: () => false,
    ttl: Object.fromEntries(
      ['AccessToken', 'IdToken', 'RefreshToken', 'Interaction', 'Session', 'Grant'].map((kind) => [
        kind,
        3600,
      ]),
    ),
    features: {
      devInteractions: { enabled: false },
      revocation: { enabled: true },
      resourceIndicators: {
        defaultResource: () => AUDIENCE,
        useGrantedResource: () => true,
        getResourceServerInfo: () => ({
          scope: '',
          accessTokenFormat: settings.jwtAccessTokens ? 'jwt' : 'opaque',
        }),
      },
    },
  });
  const seen = { renewals: 0, revocations: 0 };
  provider.on('grant.success', ({ oidc }) => {
    if (oidc.params.grant_type === 'refresh_token') seen.renewals++;
  });
  provider.on('refresh_token.destroyed', () => seen.revocations++);

  const handle = provider.callback();
  server.on('request', async (request, response) => {
    const { pathname, searchParams } = new URL(request.url, url);
    if (settings.down) return request.socket.destroy();
    // It keeps no session, so each sign-in can be another person's.
    if (pathname === '/auth') delete request.headers.cookie;
    else request.headers.cookie &&= request.headers.cookie.replace(/\b_session[^;]*;? ?/g, '');
    if (!pathname.startsWith('/interaction/')) return handle(request, response);
    const accountId = searchParams.get('as');
    if (!accountId) {
      const buttons = [...Object.keys(GROUPS), 'nobody'].map(
        (name) => `<button name=as value=${name}>${name}</button>`,
      );
      response.setHeader('content-type', 'text/html');
      return response.end(`<link rel=icon href="data:,"><form>${buttons.join('')}</form>`);
    }
    if (accountId === 'nobody')
      return provider.interactionFinished(request, response, { error: 'access_denied' });
    const grant = new provider.Grant({ accountId, clientId: 'registry' });
    grant.addOIDCScope((await provider.interactionDetails(request, response)).params.scope);
    const consent = { grantId: await grant.save() };
    return provider.interactionFinished(request, response, { login: { accountId }, consent });
  });

  /** Does what a browser would from the address `start`, and returns the one that it is sent back to. */
  async function visit(start: string, person: string): Promise<URL> {
    const cookies: string[] = [];
    let next = new URL(start);
    while (next.origin === url) {
      if (next.pathname.startsWith('/interaction/')) next.searchParams.set('as', person);
      const response = await fetch(next, { redirect: 'manual', headers: { cookie: cookies.join('; ') } });
      cookies.unshift(...response.headers.getSetCookie().map((cookie) => cookie.split(';')[0]));
      const location = response.headers.get('location');
      if (!location) throw new Error(`The provider answered: ${await response.text()}`);
      next = new URL(location, url);
    }
    return next;
  }

  const entry = { id: 'staff', url, audience: AUDIENCE, client_id: 'registry', rules: RULES };
  return { url, entry, settings, seen, visit, stop };
}

/** Adds the issuer, and the owner that `RULES` name. */
export async function trust(node, issuer: object) {
  await node.admin.owners.add({ id: 'platform', capabilities: ['deploy:*'] });
  const { status, text } = await node.http('POST', '/v1/issuers', { body: issuer, token: node.token });
  if (status >= 300) throw new Error(text);
}

/** Puts a client's secret where the node looks for it, and returns the issuer's setting. */
export function keepSecret(node, secret: string) {
  const folder = join(node.options.data, 'secrets');
  mkdirSync(folder, { recursive: true });
  writeFileSync(join(folder, 'staff'), `${secret}\r\n`);
  return { client_secret_file: 'staff' };
}
