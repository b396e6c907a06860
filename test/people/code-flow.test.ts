import { once } from 'node:events';
import { createServer } from 'node:net';
import fc from 'fast-check';
import { calculateJwkThumbprint, decodeJwt, exportJWK, generateKeyPair, SignJWT } from 'jose';
import * as oauth from 'oauth4webapi';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { OVERLOADED } from '../../src/core/errors.js';
import { DAY, HOUR, LIMITS, SECOND } from '../../src/core/limits.js';
import { describeRedirect, matchesRedirect } from '../../src/core/people/redirects.js';
import { Notes } from '../../src/store/notes.js';
import { scan } from '../../src/store/store.js';
import { newDatabase, startNode, type TestNode } from '../support/nodes.js';
import { SEEDED } from '../support/properties.js';
import { CALLBACK, FILES, postForm, startWithEditor } from './app-scene.js';

/** No test has a public address, so these stand in for the hosts under `.example`. Any other address is really dialled. */
const web = vi.hoisted(() => ({ pages: new Map<string, object>(), asked: [] as object[] }));
vi.mock('../../src/http/outbound.js', async (original) => {
  const actual = await original();
  const createOutbound = (...settings) => {
    const real = actual.createOutbound(...settings);
    const send = async (request) => {
      if (!new URL(request.url).hostname.endsWith('.example')) return real.send(request);
      web.asked.push(request);
      const page = web.pages.get(request.url);
      return { status: page ? 200 : 404, body: Buffer.from(JSON.stringify(page ?? {})) };
    };
    return { ...real, send };
  };
  return { ...actual, createOutbound };
});

const answerIn = (location: string) => Object.fromEntries(new URL(location).searchParams);
const consentOf = ({ access_token }) => decodeJwt(access_token).consent_id;

async function storedFamilies(node: TestNode) {
  const store = await node.folder.open('read', node.options.mongodb);
  const notes = [];
  for await (const { json } of scan(store, 'note:token-families')) notes.push(json);
  await store.close();
  return notes;
}

describe('the code flow', () => {
  it('takes a strict client from registration to revocation', async () => {
    const { node, analyst, request, visit, check } = await startWithEditor();
    const options = { [oauth.allowInsecureRequests]: true };
    const issuer = new URL(node.url);
    const server = await oauth.processDiscoveryResponse(
      issuer,
      await oauth.discoveryRequest(issuer, options),
    );
    expect(server).toMatchObject({
      code_challenge_methods_supported: ['S256'],
      token_endpoint_auth_methods_supported: ['private_key_jwt', 'none'],
      authorization_response_iss_parameter_supported: true,
      client_id_metadata_document_supported: true,
    });
    const client = await oauth.processDynamicClientRegistrationResponse(
      await oauth.dynamicClientRegistrationRequest(server, { redirect_uris: [CALLBACK] }, options),
    );
    expect(client).toMatchObject({ client_id: 'editor', token_endpoint_auth_method: 'none' });

    const { query, code_verifier } = request({
      resource: `${FILES}/mcp`,
      scope: 'openid files:* offline_access',
    });
    expect(await visit(query)).toMatchObject({
      status: 302,
      location: `${node.url}/console/authorize?${query}`,
    });
    expect((await analyst.http('POST', '/v1/authorizations/preview', { query })).body).toMatchObject({
      app: { id: 'editor' },
      redirect: { host: '127.0.0.1:49152', kind: 'loopback' },
      service: { name: 'files', url: FILES },
      capabilities: ['files:*'],
      rights: [{ capability: 'files:read' }],
    });
    expect(await storedFamilies(node)).toEqual([]);

    const { redirect_to } = (await analyst.http('POST', '/v1/authorizations', { query, allow: true })).body;
    const answer = oauth.validateAuthResponse(server, client, new URL(redirect_to), 'a b&c');
    const first = await oauth.processAuthorizationCodeResponse(
      server,
      client,
      await oauth.authorizationCodeGrantRequest(
        server,
        client,
        oauth.None(),
        answer,
        CALLBACK,
        code_verifier,
        options,
      ),
    );
    expect(first).toMatchObject({ expires_in: 3600, scope: 'files:*' });
    expect(decodeJwt(first.access_token)).toMatchObject({
      sub: analyst.id,
      client_id: 'app:editor',
      aud: FILES,
      scope: '',
    });
    expect([await check(first), await check(first, 'files:write'), await check(first, 'crm:read')]).toEqual([
      200, 403, 403,
    ]);

    await node.restart();
    const second = await oauth.processRefreshTokenResponse(
      server,
      client,
      await oauth.refreshTokenGrantRequest(server, client, oauth.None(), first.refresh_token, options),
    );
    expect([second.refresh_token === first.refresh_token, await check(second)]).toEqual([false, 200]);
    const [stored] = await storedFamilies(node);
    for (const secret of [answer.get('code'), first.refresh_token, second.refresh_token])
      for (const part of secret.split('.').slice(2)) expect(stored).not.toContain(part);

    await oauth.processRevocationResponse(
      await oauth.revocationRequest(server, client, oauth.None(), second.refresh_token, options),
    );
    expect([await check(first), await check(second)]).toEqual([401, 401]);
    await node.verify();
  });

  it('shows a page where it has no listed redirect, and otherwise tells the app', async () => {
    const { node, analyst, request, visit } = await startWithEditor();
    const size = (await node.entries()).length;
    for (const query of [
      request({ client_id: 'unknown' }).query,
      request({ client_id: undefined }).query,
      request({ client_id: '<script>alert(1)</script>' }).query,
      request({ redirect_uri: 'https://elsewhere.example/callback' }).query,
      request({ redirect_uri: `${CALLBACK}/more` }).query,
      request({ state: 'x'.repeat(LIMITS.authorizationQueryLength) }).query,
      `${request().query}&redirect_uri=https://elsewhere.example/`,
    ]) {
      const { status, location, headers } = await visit(query);
      expect([status, location, headers.get('content-type')], query).toEqual([400, null, 'text/plain']);
      for (const allow of [true, false])
        expect((await analyst.http('POST', '/v1/authorizations', { query, allow })).status).toBe(400);
    }
    for (const [error, query] of [
      ['unsupported_response_type', request({ response_type: 'token' }).query],
      ['invalid_request', request({ code_challenge: undefined }).query],
      ['invalid_request', request({ code_challenge_method: 'plain' }).query],
      ['invalid_request', request({ code_challenge_method: undefined }).query],
      ['invalid_request', request({ response_mode: 'fragment' }).query],
      ['invalid_request', `${request({ scope: 'files:*' }).query}&scope=*`],
      ['interaction_required', request({ prompt: 'none' }).query],
      ['invalid_target', request({ resource: `${FILES}-old` }).query],
      ['invalid_target', request({ resource: `${FILES}#part` }).query],
      ['invalid_scope', request({ scope: 'crm:read' }).query],
    ]) {
      const { location } = await visit(query);
      expect(location.startsWith(`${CALLBACK}?`)).toBe(true);
      expect(answerIn(location), query).toMatchObject({ error, state: 'a b&c', iss: node.url });
      expect((await analyst.http('POST', '/v1/authorizations', { query, allow: true })).status).toBe(400);
    }
    const denied = await analyst.http('POST', '/v1/authorizations', { query: request().query, allow: false });
    expect(answerIn(denied.body.redirect_to)).toMatchObject({
      error: 'access_denied',
      state: 'a b&c',
      iss: node.url,
    });
    expect([(await node.entries()).length, await storedFamilies(node)]).toEqual([size, []]);
  });

  it('binds a consent to one service, which no later request moves or widens', async () => {
    const { node, announce, preview, signIn, signInApp, allow, token, refresh, check } =
      await startWithEditor();
    const chosen = async (changes) => {
      const { service, capabilities, error } = (await preview(changes)).body;
      return error ?? `${service.name} ${capabilities}`;
    };
    for (const resource of [undefined, `${FILES}/`, `${FILES}/mcp?x=1`, 'https://TOOLS.acme.example:443/'])
      expect(await chosen({ resource }), resource).toBe('files files:*');
    const CRM = `${FILES}/crm`;
    await announce('crm', CRM);
    expect(await chosen({ resource: `${CRM}/mcp`, scope: '*' })).toBe('crm crm:*');
    expect(await chosen({ resource: undefined, scope: 'crm:read email' })).toBe('crm crm:read');
    expect(await chosen({ scope: 'files:read crm:read "odd"' })).toBe('files files:read');
    for (const resource of [undefined, 'https://tools.acme.example'])
      expect(await chosen({ resource })).toBe('invalid_target');

    const form = await allow({ scope: 'files:read' });
    expect((await token({ ...form, resource: CRM })).error).toBe('invalid_target');
    const first = await token({ ...form, resource: `${FILES}/mcp` });
    expect((await refresh(first, { resource: CRM })).error).toBe('invalid_target');
    expect((await refresh(first, { scope: 'crm:read' })).error).toBe('invalid_scope');
    const second = await refresh(first, { scope: '* offline_access', resource: `${FILES}/` });
    expect([second.scope, await check(second), await check(second, 'crm:read', CRM)]).toEqual([
      'files:read',
      200,
      401,
    ]);

    const narrow = await refresh(await signInApp(), { scope: 'files:list' });
    expect([narrow.scope, await check(narrow), await check(await refresh(narrow))]).toEqual([
      'files:list',
      403,
      200,
    ]);

    // She is told that she has nothing, and needs no new token once she has.
    const intern = await signIn('intern');
    expect((await preview({}, intern)).body.rights).toEqual([]);
    const early = await signInApp({}, intern);
    expect(await check(early)).toBe(403);
    node.clock.step(SECOND);
    await signIn('intern', ['finance']);
    expect(await check(early)).toBe(200);
  });

  it('takes an answer only from the person herself, while her sign-in is recent', async () => {
    const { node, analyst, request, signInApp } = await startWithEditor({ recheck: '10m' });
    const { access_token, refresh_token } = await signInApp();
    const statuses = (token) =>
      Promise.all([
        node.http('POST', '/v1/authorizations/preview', { token, body: { query: request().query } }),
        node.http('POST', '/v1/authorizations', { token, body: { query: request().query, allow: true } }),
      ]).then((replies) => replies.map(({ status }) => status));
    expect(await statuses(node.token)).toEqual([403, 403]);
    for (const token of [undefined, access_token, refresh_token])
      expect(await statuses(token)).toEqual([401, 401]);
    node.clock.advance(HOUR / 2);
    expect(await statuses(analyst.token)).toEqual([401, 401]);
  });

  it('takes a code once, in time, from its own app and with its verifier', async () => {
    const { node, asAdmin, allow, token, refresh, check } = await startWithEditor();
    await asAdmin('POST', '/v1/apps', { id: 'other', redirect_uris: [CALLBACK] });
    const late = await allow();
    node.clock.advance(LIMITS.codeLifeMs);
    expect((await token(late)).error).toBe('invalid_grant');

    const form = await allow();
    const wrong = { code_verifier: late.code_verifier };
    for (const [error, changes] of [
      ['invalid_grant', wrong],
      ['invalid_request', { code_verifier: undefined }],
      ['invalid_request', { code: undefined }],
      ['invalid_grant', { code: `${form.code.slice(0, -4)}AAAA` }],
      ['invalid_grant', { redirect_uri: 'http://127.0.0.1:49153/callback' }],
      ['invalid_grant', { client_id: 'other' }],
      ['invalid_client', { client_id: 'unknown' }],
      ['invalid_grant', { grant_type: 'refresh_token', refresh_token: form.code }],
    ])
      expect((await token({ ...form, ...changes })).error, JSON.stringify(changes)).toBe(error);
    const tokens = await token(form);
    // Whoever has only seen the code cannot sign her out with it.
    await token({ ...form, ...wrong });
    await refresh({ refresh_token: form.code.replace(/^\w+/, tokens.refresh_token.split('.')[0]) });
    await postForm(node, '/oauth/revoke', { client_id: 'editor', token: form.code });
    expect(await check(tokens)).toBe(200);

    expect((await token(form)).error).toBe('invalid_grant');
    expect([await check(tokens), (await refresh(tokens)).error]).toEqual([401, 'invalid_grant']);
  });

  it('reuses a consent that has a day left, and bounds and sweeps what it keeps', async () => {
    const { node, signIn, signInApp, allow, token, refresh } = await startWithEditor();
    const first = await signInApp();
    const codes = [];
    for (let count = 0; count <= LIMITS.codesPerConsent; count++) codes.push(await allow());
    expect((await token(codes[0])).error).toBe('invalid_grant');
    const unused = await token(codes[1]);
    let busy = first;
    for (let count = 1; count < LIMITS.familiesPerConsent; count++) {
      busy = await refresh(busy);
      expect(consentOf(await signInApp())).toBe(consentOf(first));
    }
    expect([(await refresh(unused)).error, (await refresh(busy)).error]).toEqual([
      'invalid_grant',
      undefined,
    ]);
    expect(consentOf(await signInApp({ scope: 'files:read' }))).not.toBe(consentOf(first));
    expect(await storedFamilies(node)).toHaveLength(2);

    node.clock.advance(29 * DAY + HOUR);
    const renewed = await signInApp({}, await signIn('analyst', ['finance']));
    expect(consentOf(renewed)).not.toBe(consentOf(first));
    node.clock.advance(DAY);
    const swept = () => {
      node.clock.advance(LIMITS.sweepMs);
      return storedFamilies(node);
    };
    await expect.poll(swept).toHaveLength(1);
  });
});

describe('a refresh token', () => {
  it('may be raced or retried, and ends its consent if it comes back later', async () => {
    const { node, signInApp, refresh, check } = await startWithEditor();
    const first = await signInApp();
    const raced = await Promise.all([refresh(first), refresh(first), refresh(first)]);
    expect(new Set(raced.map(({ refresh_token }) => refresh_token)).size).toBe(1);
    expect(await Promise.all(raced.map((tokens) => check(tokens)))).toEqual([200, 200, 200]);
    const third = await refresh(raced[0]);
    node.clock.advance(LIMITS.refreshRetryMs - 1);
    expect((await refresh(first)).refresh_token).toBe(third.refresh_token);

    node.clock.advance(1);
    const fourth = await refresh(third);
    expect([await check(fourth), (await refresh(first)).error]).toEqual([200, 'invalid_grant']);
    expect([await check(fourth), (await refresh(fourth)).error]).toEqual([401, 'invalid_grant']);
    expect((await node.entries()).at(-1)).toMatchObject({
      registry_action: 'consent.revoke',
      authenticated_as: 'node',
    });
  });

  it('gives invalid_grant once her sign-in or the consent has ended, and never for an outage', async () => {
    const { node, asAdmin, signIn, signInApp, refresh, check } = await startWithEditor({ recheck: '2h' });
    const first = await signInApp();
    for (const method of ['read', 'update']) {
      const original = Notes.prototype[method];
      const outage = vi.spyOn(Notes.prototype, method).mockImplementation(function (id, ...rest) {
        return id === consentOf(first) ? Promise.reject(OVERLOADED) : original.call(this, id, ...rest);
      });
      expect((await refresh(first)).error).toBe('temporarily_unavailable');
      outage.mockRestore();
    }
    node.clock.advance(1.5 * HOUR);
    const second = await refresh(first);
    expect(second.expires_in).toBe(1800);
    node.clock.advance(HOUR / 2);
    expect([await check(second), (await refresh(second)).error]).toEqual([401, 'invalid_grant']);

    const analyst = await signIn('analyst', ['finance']);
    const third = await refresh(second);
    expect(await check(third)).toBe(200);
    await asAdmin('DELETE', '/v1/apps/editor');
    expect((await refresh(third)).error).toBe('invalid_client');
    await asAdmin('POST', '/v1/apps', { id: 'editor', redirect_uris: [CALLBACK] });
    expect((await refresh(third)).error).toBe('invalid_grant');

    const again = await signInApp({}, analyst);
    await asAdmin('POST', `/v1/people/${analyst.id}/suspend`, {});
    await asAdmin('POST', `/v1/people/${analyst.id}/unsuspend`, {});
    expect((await refresh(again)).error).toBe('invalid_grant');
  });

  it('is bound to the DPoP key that got it', async () => {
    const { node, allow, token, refresh } = await startWithEditor();
    const [own, other] = [await generateKeyPair('ES256'), await generateKeyPair('ES256')];
    const proof = async ({ publicKey, privateKey }) => ({
      dpop: await new SignJWT({ htm: 'POST', htu: `${node.url}/oauth/token`, jti: crypto.randomUUID() })
        .setIssuedAt(new Date(node.clock.now()))
        .setProtectedHeader({ alg: 'ES256', typ: 'dpop+jwt', jwk: await exportJWK(publicKey) })
        .sign(privateKey),
    });
    const bound = await allow({ dpop_jkt: await calculateJwkThumbprint(own.publicKey) });
    expect((await token(bound, await proof(other))).error).toBe('invalid_grant');
    for (const form of [bound, await allow()]) {
      const tokens = await token(form, await proof(own));
      for (const headers of [{}, await proof(other)])
        expect((await refresh(tokens, {}, headers)).error).toBe('invalid_grant');
      expect((await refresh(tokens, {}, await proof(own))).token_type).toBe('DPoP');
    }
  });

  it('and a code are each decided once between two replicas', async (context) => {
    const mongodb = newDatabase();
    if (!mongodb) return context.skip('Only MongoDB has replicas.');
    const { node, allow, token, refresh, check } = await startWithEditor({}, { mongodb });
    const replica = await startNode(node.org, { ...node.options, clock: node.clock, port: 0, url: node.url });
    const atBoth = (form) =>
      Promise.all([token(form), postForm(replica, '/oauth/token', form).then(({ body }) => body)]);
    const { refresh_token } = (await postForm(replica, '/oauth/token', await allow())).body;
    const [here, there] = await atBoth({ grant_type: 'refresh_token', client_id: 'editor', refresh_token });
    expect([there.refresh_token, await check(await refresh(there))]).toEqual([here.refresh_token, 200]);
    expect((await atBoth(await allow())).map(({ error }) => error).sort()).toEqual([
      'invalid_grant',
      undefined,
    ]);
  });
});

it('revokes only for the app that holds the token, and lets a web page call', async () => {
  const { node, asAdmin, signInApp, refresh, check } = await startWithEditor();
  await asAdmin('POST', '/v1/apps', { id: 'other', redirect_uris: ['https://other.example/back'] });
  const tokens = await signInApp();
  const revoke = async (token, client_id = 'editor') =>
    (await postForm(node, '/oauth/revoke', { token, client_id })).status;
  expect([await revoke('nonsense'), await revoke(undefined), await revoke('nonsense', 'unknown')]).toEqual([
    200, 400, 401,
  ]);
  expect([await revoke(tokens.access_token, 'other'), await revoke(tokens.refresh_token, 'other')]).toEqual([
    400, 400,
  ]);
  expect(await check(tokens)).toBe(200);
  expect([await revoke(tokens.access_token), await revoke(tokens.access_token)]).toEqual([200, 200]);
  expect([await check(tokens), (await refresh(tokens)).error]).toEqual([401, 'invalid_grant']);

  for (const path of ['/oauth/token', '/oauth/revoke', '/oauth/register'])
    for (const method of ['OPTIONS', 'POST']) {
      const { headers } = await node.http(method, path, { headers: { origin: 'https://page.example' } });
      expect(headers.get('access-control-allow-origin'), path).toBe('*');
    }
});

it('registers a client as the app that has its redirects, or gives the command that would allow it', async () => {
  const { node, asAdmin } = await startWithEditor();
  await asAdmin('POST', '/v1/apps', { id: 'any-tool', redirect_uris: ['http://127.0.0.1/*', 'tool://back'] });
  const size = (await node.entries()).length;
  const register = async (redirect_uris, client_name?) =>
    (await node.http('POST', '/oauth/register', { body: { redirect_uris, client_name } })).body;
  expect((await register([CALLBACK])).client_id).toBe('editor');
  expect((await register([CALLBACK], 'Any Tool')).client_id).toBe('any-tool');
  expect((await register([CALLBACK, 'tool://back'], 'editor')).client_id).toBe('any-tool');
  expect(await register([CALLBACK, "https://chat.example/';id;'"], 'Chat $(id)')).toEqual({
    error: 'invalid_redirect_uri',
    error_description: expect.stringContaining(
      `: agent-registry app add chat-id --redirect-uri '${CALLBACK}' --redirect-uri URI`,
    ),
  });
  for (const uris of [undefined, [], CALLBACK, [7], ['http://127.0.0.1/*'], ['javascript:alert(1)']])
    expect((await register(uris)).error).toBe('invalid_redirect_uri');
  expect(await node.entries()).toHaveLength(size);
});

describe('a metadata document', () => {
  const BACK = 'https://chat.example/back';
  const publish = (client_id: string, more = {}) =>
    web.pages.set(client_id, { client_id, redirect_uris: [BACK], ...more });
  const fetches = (url: string) => web.asked.filter((request) => request.url === url);

  it('is fetched only for an allowed app, seldom, and never over an admin’s list', async () => {
    const { node, asAdmin, request, visit, signInApp, check } = await startWithEditor();
    const client_id = 'https://chat.example/client.json';
    const status = async (redirect_uri = BACK) =>
      (await visit(request({ client_id, redirect_uri }).query)).status;
    expect([await status(), fetches(client_id).length]).toEqual([400, 0]);
    await asAdmin('POST', '/v1/apps', { id: 'chat', client_id });
    expect([await status(), await status(), fetches(client_id).length]).toEqual([503, 503, 1]);
    for (const fault of [
      { client_id: `${client_id}?` },
      { redirect_uris: BACK },
      { token_endpoint_auth_method: 'client_secret_post' },
    ]) {
      publish(client_id, fault);
      node.clock.advance(LIMITS.appDocumentPauseMs);
      expect(await status()).toBe(503);
    }

    publish(client_id, { redirect_uris: [BACK, 'http://127.0.0.1/*', 'javascript:alert(1)'] });
    node.clock.advance(LIMITS.appDocumentPauseMs);
    expect(await Promise.all([status(), status(CALLBACK), status('javascript:alert(1)')])).toEqual([
      302, 400, 400,
    ]);
    expect(await check(await signInApp({ client_id, redirect_uri: BACK }))).toBe(200);
    expect(fetches(client_id)).toHaveLength(5);
    expect(fetches(client_id)[0]).toMatchObject({ publicOnly: true, maxBytes: LIMITS.appDocumentBytes });
    publish(client_id, { redirect_uris: [`${BACK}/new`] });
    node.clock.advance(LIMITS.appDocumentLifeMs);
    expect([await status(), await status(`${BACK}/new`)]).toEqual([400, 302]);

    await asAdmin('PATCH', '/v1/apps/chat', { redirect_uris: [BACK] });
    expect([await status(), await status(`${BACK}/new`)]).toEqual([302, 400]);
  });

  it('is never asked of a private address', async () => {
    const { asAdmin, request, visit } = await startWithEditor();
    const connections = [];
    const server = createServer((socket) => connections.push(socket.destroy())).listen(0, '127.0.0.1');
    await once(server, 'listening');
    onTestFinished(() => void server.close());
    for (const [id, host] of [
      ['by-address', '127.0.0.1'],
      ['by-name', 'localhost'],
    ]) {
      const client_id = `https://${host}:${server.address().port}/client.json`;
      await asAdmin('POST', '/v1/apps', { id, client_id });
      expect(await visit(request({ client_id }).query)).toMatchObject({ status: 503, location: null });
    }
    expect(connections).toEqual([]);
  });

  it('can make its app sign for each token', async () => {
    const { node, asAdmin, allow, token, refresh } = await startWithEditor();
    const [client_id, jwks_uri] = ['https://signer.example/client.json', 'https://signer.example/keys.json'];
    const [first, second] = [await generateKeyPair('ES256'), await generateKeyPair('ES256')];
    const publishKey = async ({ publicKey }, kid) =>
      web.pages.set(jwks_uri, { keys: [{ ...(await exportJWK(publicKey)), kid }] });
    publish(client_id, { token_endpoint_auth_method: 'private_key_jwt', jwks_uri });
    await publishKey(first, 'first');
    await asAdmin('POST', '/v1/apps', { id: 'signer', client_id });
    const signed = async ({ privateKey }, kid, claims = {}) => ({
      client_id: undefined,
      client_assertion_type: 'urn:ietf:params:oauth:client-assertion-type:jwt-bearer',
      client_assertion: await new SignJWT({
        ...{ iss: client_id, sub: client_id, aud: `${node.url}/oauth/token`, jti: crypto.randomUUID() },
        exp: Math.floor(node.clock.now() / 1000) + 60,
        ...claims,
      })
        .setProtectedHeader({ alg: 'ES256', kid })
        .sign(privateKey),
    });
    const form = await allow({ client_id, redirect_uri: BACK });
    for (const proof of [
      {},
      await signed(second, 'first'),
      await signed(first, 'first', { aud: 'https://elsewhere.example' }),
      await signed(first, 'first', { exp: 1 }),
      await signed(first, 'first', { exp: 1e11 }),
    ])
      expect((await token({ ...form, ...proof })).error).toBe('invalid_client');
    const assertion = await signed(first, 'first');
    const tokens = await token({ ...form, ...assertion });
    for (const proof of [{ client_id }, assertion])
      expect((await refresh(tokens, proof)).error).toBe('invalid_client');

    web.pages.delete(jwks_uri);
    node.clock.advance(LIMITS.appDocumentPauseMs);
    expect((await refresh(tokens, await signed(second, 'second'))).error).toBe('temporarily_unavailable');
    await publishKey(second, 'second');
    node.clock.advance(LIMITS.appDocumentPauseMs);
    const renewed = await refresh(tokens, await signed(second, 'second'));
    expect(renewed.token_type).toBe('Bearer');
    await asAdmin('PATCH', '/v1/apps/signer', { redirect_uris: [BACK] });
    expect((await refresh(renewed, await signed(second, 'second'))).token_type).toBe('Bearer');
  });
});

describe('a redirect', () => {
  it.each([
    ['http://127.0.0.1/callback', 'http://127.0.0.1:0/callback', true],
    ['http://[::1]:8000/', 'http://[::1]:9000', true],
    ['http://localhost/a/*', 'http://localhost:1/a/b/c', true],
    ['http://localhost/a?b=c', 'http://localhost:1/a?b=c', true],
    ['tool://back', 'tool://back', true],
    ['http://localhost/a/*', 'http://localhost/a/*', false],
    ['http://localhost/a/*', 'http://localhost/a/%2e%2e/b', false],
    ['http://localhost/a/*', 'http://localhost/a/b?next=c', false],
    ['http://localhost/a', 'http://127.0.0.1/a', false],
    ['http://localhost/a', 'https://localhost/a', false],
    ['https://app.example/a', 'https://app.example:8443/a', false],
    ['https://app.example/a', 'https://app.example/a/', false],
  ])('that is listed as %s, for %s: %s', (listed, asked, matches) => {
    expect(matchesRedirect(listed, asked)).toBe(matches);
  });

  it('is described by where a browser would go', () => {
    expect(
      ['https://app.example/a', 'tool://app.example/a', 'com.example.tool:/a'].map(describeRedirect),
    ).toEqual([
      { host: 'app.example', kind: 'web' },
      { host: 'tool://app.example', kind: 'scheme' },
      { host: 'com.example.tool:', kind: 'scheme' },
    ]);
  });

  it('never leads a browser beyond what is listed', () => {
    const part = fc.constantFrom(
      ...'/ // \\ @ : :81 . .. %2e ? # * a cb/ app.example 127.0.0.1'.split(' '),
      '\t',
      ' ',
    );
    const start = fc.constantFrom(
      'http://127.0.0.1',
      'http://127.0.0.1:81/cb/',
      'http://127.0.0.1/cb/',
      'https://app.example/cb/',
    );
    let matched = 0;
    const property = fc.property(start, fc.array(part, { maxLength: 5 }), (first, rest) => {
      const asked = first + rest.join('');
      expect(matchesRedirect('https://app.example/cb/', asked)).toBe(asked === 'https://app.example/cb/');
      if (!matchesRedirect('http://127.0.0.1/cb/*', asked)) return;
      matched++;
      expect(new URL(asked).href).toMatch(/^http:\/\/127\.0\.0\.1(:\d+)?\/cb\/[^?#]*$/);
    });
    fc.assert(property, { ...SEEDED, numRuns: 2000 });
    expect(matched).toBeGreaterThan(100);
  });
});
