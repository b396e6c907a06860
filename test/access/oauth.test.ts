import { execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import { promisify } from 'node:util';
import { decodeJwt, decodeProtectedHeader, SignJWT } from 'jose';
import * as oauth from 'oauth4webapi';
import { describe, expect, it } from 'vitest';
import { Agent, PrivateKey, signJwt } from '../../src/client/index.js';
import { rollOver, verifyIdentity } from '../../src/core/federation/identity.js';
import { hire } from '../delegation/cast.js';
import { addOwner } from '../registry/cast.js';
import { ManualClock } from '../support/clock.js';
import { needs } from '../support/needs.js';
import { outcome, startNode, startPair } from '../support/nodes.js';
import { startRelay } from '../support/relay.js';
import { AUDIENCE, checked, guarded } from './doors.js';
import { bearer, oauthClient, oauthOutcome, RESOURCE } from './oauth-client.js';

const STAGING = ['deploy:staging'];
const ASSERTION = 'urn:ietf:params:oauth:client-assertion-type:jwt-bearer';

/** Globex's agent claims everything, its claims count for its own JWTs, and Acme has granted it one thing. */
async function granted(options = {}) {
  const world = await startPair(options);
  const visitor = await hire(world.globex, 'bot', ['*']);
  const grant = await world.acme.admin.grants.add({ to: visitor.id, capabilities: STAGING });
  return { ...world, visitor, grant, ...(await oauthClient(world.acme, visitor)) };
}

function post(node, path: string, form, headers = {}) {
  return node.http('POST', path, {
    body: String(new URLSearchParams(form)),
    headers: { 'content-type': 'application/x-www-form-urlencoded', ...headers },
  });
}

describe('the token endpoint', () => {
  it.each(['EdDSA', 'RS256'])(
    "gives a partner's agent a %s token for its grants, and never its claims",
    async (tokenAlg) => {
      const { acme, visitor, obtain, validate } = await granted({ tokenAlg });
      const token = await obtain();
      expect(token).toMatchObject({ token_type: 'bearer', expires_in: 300, scope: 'deploy:staging' });
      expect(decodeProtectedHeader(token.access_token)).toMatchObject({ alg: tokenAlg, typ: 'at+jwt' });
      await acme.restart();
      expect(await validate(token)).toMatchObject({
        iss: acme.url,
        sub: visitor.id,
        client_id: visitor.id,
        aud: RESOURCE,
      });
      expect(await (await guarded(acme)).call(bearer(token))).toBe(`200 ${visitor.id}`);
      expect((await obtain({ scope: 'deploy:* files:read offline_access "odd"' })).scope).toBe(
        'deploy:staging',
      );
      await expect(obtain({ scope: 'files:read' })).rejects.toMatchObject({
        error: 'invalid_scope',
        error_description: expect.stringContaining('Ask an admin of acme.example'),
      });
    },
  );

  it.for(['EdDSA', 'RS256'])('gives a %s token that PyJWT accepts', async (tokenAlg, context) => {
    const python = needs(
      context,
      'PyJWT',
      existsSync('.venv/agents/bin/python') && '.venv/agents/bin/python',
    );
    const node = await startNode('acme.example', { tokenAlg, clock: new ManualClock(Date.now()) });
    const { obtain, server } = await oauthClient(node, await hire(node, 'bot'));
    const script = `import jwt, sys
token, keys, issuer, audience, alg = sys.argv[1:]
key = jwt.PyJWKClient(keys).get_signing_key_from_jwt(token)
print(jwt.decode(token, key, algorithms=[alg], issuer=issuer, audience=audience)["client_id"])`;
    const { stdout } = await promisify(execFile)(python, [
      '-c',
      script,
      (await obtain()).access_token,
      server.jwks_uri,
      server.issuer,
      RESOURCE,
      tokenAlg,
    ]);
    expect(stdout).toBe('bot@acme.example\n');
  });

  it.each(['oauth2', 'oidc'])('is found under a path prefix (%s)', async (algorithm) => {
    const node = await startNode('acme.example', { url: 'https://acme.example/the.registry' });
    const { obtain, server } = await oauthClient(node, await hire(node, 'bot'), { algorithm });
    expect([server.token_endpoint, (await obtain()).scope]).toEqual([
      'https://acme.example/the.registry/oauth/token',
      'deploy:*',
    ]);
  });

  it('keeps a right with a condition out of scope, and ends the token with a grant', async () => {
    const { acme, clock, visitor, obtain, introspect } = await granted();
    await acme.admin.grants.add({
      to: visitor.id,
      capabilities: ['files:read'],
      when: "resource == 'a'",
      until: clock.now() + 60_000,
    });
    const token = await obtain();
    const scopes = { scope: 'deploy:staging', limited_scope: 'files:read' };
    expect([token.expires_in, decodeJwt(token.access_token), await introspect(token)]).toMatchObject([
      60,
      scopes,
      scopes,
    ]);
    const { call } = await guarded(acme, { capability: 'files:read' });
    expect([await call(bearer(token), 'resource=a'), await call(bearer(token), 'resource=b')]).toEqual([
      `200 ${visitor.id}`,
      '403 condition_not_met',
    ]);
  });

  it('takes an assertion once, for itself alone, and for five minutes at most', async () => {
    const { acme, clock, visitor } = await granted();
    const iat = Math.floor(clock.now() / 1000);
    const sign = (claims = {}, header = {}) =>
      new SignJWT({
        iss: visitor.id,
        sub: visitor.id,
        aud: acme.url,
        iat,
        exp: iat + 300,
        jti: crypto.randomUUID(),
        ...claims,
      })
        .setProtectedHeader({ alg: 'EdDSA', ...header })
        .sign(visitor.key.toKeyObject());
    const ask = async (client_assertion: string, more = {}) => {
      const { status, body } = await post(acme, '/oauth/token', {
        grant_type: 'client_credentials',
        client_assertion_type: ASSERTION,
        client_assertion,
        resource: RESOURCE,
        ...more,
      });
      return `${status} ${body.error ?? body.token_type}`;
    };
    const once = await sign({ nbf: iat + 2 });
    expect(await ask(once)).toBe('200 Bearer');
    await acme.restart();
    const bad = [
      { aud: [acme.url, 'https://other.example'] },
      { aud: acme.org },
      { aud: `${acme.url}/oauth/token` },
      { exp: iat + 301 },
      { exp: iat },
      { jti: undefined },
      { sub: 'other' },
    ];
    for (const assertion of [
      once,
      'nonsense',
      await sign({}, { typ: 'dpop+jwt' }),
      ...(await Promise.all(bad.map((claims) => sign(claims)))),
    ])
      expect(await ask(assertion)).toBe('401 invalid_client');
    expect(await ask(await sign(), { client_id: 'other@globex.example' })).toBe('401 invalid_client');
    for (const resource of ['', 'service', 'https://a.example/#x'])
      expect(await ask(await sign(), { resource })).toBe('400 invalid_target');
    expect(await ask(await sign(), { grant_type: 'password' })).toBe('400 unsupported_grant_type');
    expect(
      (
        await post(acme, '/oauth/token', [
          ['scope', 'a'],
          ['scope', 'b'],
        ])
      ).body.error,
    ).toBe('invalid_request');
    expect((await acme.http('POST', '/oauth/token', { body: {} })).body.error).toBe('invalid_request');
  });

  it('gives a stranger one refusal', async () => {
    const { acme, clock } = await granted();
    const refusals = new Set();
    for (const id of ['bot@globex.example', 'nobody@globex.example', 'bot@initech.example', 'nobody', '!']) {
      const client_assertion = await signJwt(id, PrivateKey.generate(), acme.url, clock.now());
      refusals.add(
        (
          await post(acme, '/oauth/token', {
            grant_type: 'client_credentials',
            client_assertion_type: ASSERTION,
            client_assertion,
            resource: RESOURCE,
          })
        ).text,
      );
    }
    expect([...refusals]).toEqual([expect.stringContaining('invalid_client')]);
  });

  it('exchanges a delegation that starts here, for its subject only', async () => {
    const { acme, globex, visitor, exchange, introspect } = await granted();
    const ownerKey = await addOwner(acme, 'platform');
    const planner = await hire(acme, 'planner');
    const root = await acme.anyone.delegations.issue(
      { subject_id: planner.id, scope: { actions: ['deploy:*'] } },
      { ownerId: 'platform', ownerKey },
    );
    const lent = await planner.issue(visitor, { parent_token_id: root.token_id });
    const token = await exchange(lent);
    expect(decodeJwt(token.access_token)).toMatchObject({
      sub: 'owner:acme.example:platform',
      client_id: visitor.id,
      act: { sub: visitor.id, act: { sub: planner.id } },
      scope: 'deploy:staging',
    });
    const limited = await exchange(await planner.issue(visitor, { scope: { resources: ['apps/*'] } }));
    expect(decodeJwt(limited.access_token)).toMatchObject({
      sub: planner.id,
      scope: '',
      limited_scope: 'deploy:staging',
    });

    const { call } = await guarded(acme);
    expect([
      await call(bearer(token)),
      await call(bearer(limited), 'resource=apps/web'),
      await call(bearer(limited), 'resource=db'),
    ]).toEqual([`200 ${visitor.id}`, `200 ${visitor.id}`, '403 resource_not_allowed']);
    expect(await oauthOutcome(exchange(root))).toBe('invalid_request');
    expect(await oauthOutcome(exchange({ token: token.access_token }))).toBe('invalid_request');
    expect(await oauthOutcome(exchange(await (await hire(globex, 'boss')).issue(visitor)))).toBe(
      'invalid_scope',
    );
    await acme.admin.delegations.revoke(root.token_id, undefined, { confirm: true });
    expect([await call(bearer(token)), await introspect(token)]).toEqual([
      '403 parent_revoked',
      { active: false },
    ]);
  });
});

describe.each([
  ['/v1/gateway/check', checked],
  ['requireAgent', guarded],
])('an access token at %s', (_name, start) => {
  it('passes any number of times, for its own audience, until it expires', async () => {
    const { acme, clock, visitor, obtain } = await granted({ lease: '1h' });
    const { call } = await start(acme);
    const token = await obtain({ resource: `${RESOURCE}mcp` });
    expect([await call(bearer(token)), await call(bearer(token))]).toEqual(
      Array(2).fill(`200 ${visitor.id}`),
    );
    for (const resource of [
      'https://other.example/',
      `https://${AUDIENCE}.evil.example/`,
      `https://${AUDIENCE}@evil.example/`,
      `http://${AUDIENCE}/`,
    ])
      expect(await call(bearer(await obtain({ resource })))).toBe('401 invalid_token');
    const [header, , signature] = token.access_token.split('.');
    const wider = Buffer.from(JSON.stringify({ ...decodeJwt(token.access_token), scope: '*' })).toString(
      'base64url',
    );
    expect(await call(bearer({ access_token: `${header}.${wider}.${signature}` }))).toBe('401 invalid_token');
    clock.advance(300_000);
    expect(await call(bearer(token))).toBe('401 invalid_token');
  });

  it.each([
    [
      'its grant is removed',
      '403 no_right',
      ({ acme, grant }) => acme.admin.grants.remove(grant.grant_id, { confirm: true }),
    ],
    [
      'its agent is revoked',
      '403 agent_cannot_act',
      ({ globex }) => globex.admin.revoke('bot', {}, { confirm: true }),
    ],
    [
      'its key is recovered',
      '401 invalid_token',
      ({ globex }) => globex.admin.recover('bot', {}, { newKey: PrivateKey.generate(), confirm: true }),
    ],
    [
      "the node's key is retired",
      '401 invalid_token',
      async ({ acme }) => {
        const { keys } = acme.folder;
        await acme.admin.updateIdentity(
          rollOver(verifyIdentity(await acme.admin.anchor()), keys.firstKeys().root, {
            signingKey: keys.createSigningKey().publicKey,
          }),
        );
        await acme.admin.confirm();
      },
    ],
  ])('is worth nothing once %s', async (_event, refusal, change) => {
    const world = await granted();
    const { call } = await start(world.acme);
    const token = await world.obtain();
    const isActive = async () =>
      (await post(world.acme, '/oauth/introspect', { token: token.access_token })).body.active;
    expect([await call(bearer(token)), await isActive()]).toEqual([`200 ${world.visitor.id}`, true]);
    await change(world);
    expect([await call(bearer(token)), await isActive()]).toEqual([refusal, false]);
  });

  it('that is bound with DPoP needs a new proof of that key, method and URL', async () => {
    const { acme, visitor, client, options, obtain, introspect } = await granted();
    const { call } = await start(acme);
    const [own, other] = await Promise.all(
      [1, 2].map(async () => oauth.DPoP(client, await oauth.generateKeyPair('ES256'))),
    );
    const token = await obtain({}, { DPoP: own });
    expect([token.token_type, await introspect(token)]).toMatchObject([
      'dpop',
      { token_type: 'DPoP', cnf: { jkt: await own.calculateThumbprint() } },
    ]);
    const headersFor = async (DPoP, method = 'GET', url = RESOURCE, { access_token } = token) => {
      let sent: object;
      const keep = async (_url, { headers }) => {
        sent = headers;
        return new Response();
      };
      await oauth.protectedResourceRequest(access_token, method, new URL(url), undefined, undefined, {
        ...options,
        DPoP,
        [oauth.customFetch]: keep,
      });
      return sent;
    };
    const knock = (headers) => call(headers, 'method=GET&path=/');
    const proved = await headersFor(own);
    expect(await knock(proved)).toBe(`200 ${visitor.id}`);
    const forAnotherToken = {
      ...(await headersFor(own, 'GET', RESOURCE, await obtain({}, { DPoP: own }))),
      authorization: proved.authorization,
    };
    for (const headers of [
      proved,
      bearer(token),
      forAnotherToken,
      await headersFor(other),
      await headersFor(own, 'POST'),
      await headersFor(own, 'GET', `${RESOURCE}x`),
    ])
      expect(await knock(headers)).toBe('401 invalid_token');
  });
});

it('lets only readers introspect, and no token passes for one of another kind', async () => {
  const { acme, clock, visitor, obtain, introspect } = await granted({ reads: 'token' });
  const token = await obtain();
  const reader = (await acme.admin.tokens.create('proxy', 'reader')).token;
  const ours = await hire(acme, 'ours');
  for (const found of [
    introspect(token, oauth.ClientSecretBasic(reader)),
    introspect(token, oauth.ClientSecretPost(reader)),
    (await oauthClient(acme, ours)).introspect(token),
  ])
    expect(await found).toMatchObject({ active: true, client_id: visitor.id, scope: 'deploy:staging' });
  for (const auth of [undefined, oauth.None(), oauth.ClientSecretPost('areg_wrong')])
    expect(await oauthOutcome(introspect(token, auth))).toBe('invalid_client');
  const wrong = await fetch(`${acme.url}/oauth/introspect`, {
    method: 'POST',
    headers: { authorization: `Basic ${btoa('proxy:areg_wrong')}` },
    body: new URLSearchParams({ token }),
  });
  expect([wrong.status, wrong.headers.get('www-authenticate'), (await wrong.json()).error]).toEqual([
    401,
    'Basic realm="agent-registry"',
    'invalid_client',
  ]);

  const { token: delegation } = await ours.issue(visitor);
  const own = await signJwt(visitor.id, visitor.key, RESOURCE, clock.now());
  for (const other of [delegation, own, reader])
    expect(
      (await post(acme, '/oauth/introspect', { token: other }, { authorization: `Bearer ${reader}` })).body,
    ).toEqual({ active: false });
  expect(await (await checked(acme)).call({ authorization: `Bearer ${delegation}` })).toBe(
    '401 invalid_token',
  );
  const forTheNode = await (await oauthClient(acme, ours)).obtain({ resource: acme.url });
  expect((await acme.http('GET', '/v1/registry', { token: forTheNode.access_token })).status).toBe(401);
});

describe('an Agent', () => {
  it("gets and keeps a partner's token at the address that the federation gives", async () => {
    const { acme, globex, clock, visitor } = await granted({ reads: 'token' });
    const agent = await Agent.open({ id: visitor.id, key: visitor.key, url: globex.url, clock });
    const token = await agent.accessToken(RESOURCE, { org: acme.org });
    expect([decodeJwt(token).iss, await agent.accessToken(RESOURCE, { org: acme.org })]).toEqual([
      acme.url,
      token,
    ]);
    clock.advance(270_000);
    expect(await agent.accessToken(RESOURCE, { org: acme.org })).not.toBe(token);
    expect(decodeJwt(await agent.accessToken(RESOURCE)).iss).toBe(globex.url);
    expect(await outcome(agent.accessToken(RESOURCE, { org: 'initech.example' }))).toBe('peer_not_trusted');
    expect(await outcome(agent.accessToken(RESOURCE, { org: acme.org, scope: ['files:read'] }))).toBe(
      'forbidden',
    );
  });

  it('sends no assertion to an issuer that only a service names', async () => {
    const { acme, globex, clock, visitor } = await granted();
    const agent = await Agent.open({ id: visitor.id, key: visitor.key, url: globex.url, clock });
    const service = await startRelay(() => acme.url);
    const naming = (issuer: string) => async () => ({
      status: 200,
      body: JSON.stringify({ authorization_servers: [issuer] }),
    });
    service.on['*'] = naming(service.url);
    expect(await outcome(agent.call(`${service.url}/run`))).toBe('peer_not_trusted');
    service.on['*'] = naming(acme.url);
    expect((await agent.call(`${service.url}/run`)).status).toBe(200);
    expect(service.count('token')).toBe(0);
  });
});
