/** Calls for people, at each door. */
import { resolve } from 'node:path';
import { decodeJwt } from 'jose';
import { expect, onTestFinished, test } from 'vitest';
import { requireAgent } from '../../src/client/index.js';
import { rollOver } from '../../src/core/federation/identity.js';
import { HOUR, SECOND } from '../../src/core/limits.js';
import { messagesIn } from '../../src/guard/messages.js';
import { oauthClient, oauthOutcome } from '../access/oauth-client.js';
import { FORGED, toldOfCaller } from '../access/proxies.js';
import { UPSTREAMS } from '../compatibility/upstreams.js';
import { hire } from '../delegation/cast.js';
import { identityOf, rootKeyOf } from '../federation/scenes.js';
import { speaker } from '../guard/a2a/scene.js';
import { startJavaScriptServer } from '../guard/a2a/server.js';
import { startGuard, startUpstream } from '../guard/harness.js';
import { callerAt, startService, tokenFor } from '../guard/scene.js';
import { following, startPair } from '../support/nodes.js';
import { HANG, startRelay } from '../support/relay.js';
import { startWithPeople, withPeople } from './scene.js';
import { appTokenFor, exchanged, REDIRECT } from './tokens.js';

const PUBLIC = 'https://files.acme.example';

/** Acme, with the agent `planner` and the app `editor`. */
async function start(people = {}, options = {}) {
  const scene = await startWithPeople(people, options);
  const { node, asAdmin } = scene;
  await asAdmin('POST', '/v1/apps', { id: 'editor', redirect_uris: [REDIRECT] });
  const planner = await hire(node, 'planner', ['files:own']);
  const grant = (to: string, acting_for: string | undefined, capability: string, terms = {}) =>
    node.admin.grants.add({ to, acting_for, capabilities: [capability], ...terms });
  const guard = async (upstream: string, options = {}) => {
    const started = await startGuard(node, upstream, {
      capability: 'files:read',
      publicUrl: PUBLIC,
      ...options,
    });
    await expect.poll(async () => (await asAdmin('GET', '/v1/services')).text).toContain(`"${started.url}"`);
    return started;
  };
  const byPlanner = async (her, capabilities = ['files:*']) =>
    exchanged(node, planner, await her.consent('planner', capabilities), PUBLIC);
  const byEditor = (her, resource = PUBLIC) => appTokenFor(node, her, 'editor', resource);
  const check = (token: string, capability: string, audience = PUBLIC) =>
    node.http('GET', `/v1/gateway/check?audience=${audience}&capability=${capability}`, { token });
  /** Resolves once every door has acted on all that is in the log. */
  const settled = async () => {
    const { grant_id } = await grant('app:idle*', '*', 'unused');
    expect(await node.admin.grants.remove(grant_id, { confirm: true })).toMatchObject({
      gateways: 'acknowledged',
    });
  };
  return { ...scene, planner, grant, guard, byPlanner, byEditor, check, settled };
}

test('every door gives a call for a person her grants within her consent, and tells the service who she is', async () => {
  const { node, asAdmin, signIn, planner, grant, guard, byPlanner, byEditor, check } = await start();
  const analyst = await signIn('analyst', ['finance'], { email: 'Análisis/1@acme.example' });
  const person = { id: analyst.id, name: 'análisis/1@acme.example', org: node.org, groups: ['finance'] };
  await grant('planner', undefined, 'files:plain');
  await grant('planner', 'group:finance', 'files:read');
  await grant('planner', 'ANáLISIS/1@acme.example', 'files:named');
  await grant('planner', 'group:legal', 'files:sign');
  await grant('planner', '*', 'crm:read');
  await grant('planner', '*', 'files:met', {
    when: '"finance" in person.groups && person.name.endsWith("example")',
  });
  await grant('planner', '*', 'files:unmet', { when: 'person.groups.exists(group, group == "legal")' });
  await grant('app:*', 'group:finance', 'files:read');

  const [hers, own] = [await byPlanner(analyst), await tokenFor(planner, node, PUBLIC)];
  const allowedTo = async (token: string) => {
    const all = ['own', 'plain', 'read', 'named', 'sign', 'met', 'unmet']
      .map((name) => `files:${name}`)
      .concat('crm:read');
    const replies = await Promise.all(all.map((capability) => check(token, capability)));
    return all.filter((_, at) => replies[at].status === 200).join(' ');
  };
  expect(await allowedTo(hers)).toBe('files:read files:named files:met');
  expect(await allowedTo(own)).toBe('files:own files:plain');
  expect((await check(hers, 'crm:read')).body.detail).toMatch(/The consent does not cover that/);
  const claims = decodeJwt(hers);
  expect(claims).toMatchObject({
    sub: analyst.id,
    client_id: planner.id,
    act: { sub: planner.id },
    scope: '',
  });
  expect(claims).not.toHaveProperty('agent_key');

  const service = await startService();
  const { localUrl, lines } = await guard(service.url);
  const reader = (await node.admin.tokens.create('service', 'reader')).token;
  const door = requireAgent({
    url: node.url,
    token: reader,
    audience: PUBLIC,
    capability: 'files:read',
    clock: node.clock,
  });
  onTestFinished(() => door.close());
  const express = await startUpstream((request, response) =>
    door(request, response, () => response.end(JSON.stringify(request.agent))),
  );
  const introspect = async (token: string) => {
    const headers = { 'content-type': 'application/x-www-form-urlencoded' };
    return (await node.http('POST', '/oauth/introspect', { token: reader, headers, body: `token=${token}` }))
      .body;
  };
  const named = { 'agent-person-id': analyst.id, 'agent-person': 'an%C3%A1lisis%2F1@acme.example' };
  const tokens = { [planner.id]: hers, 'app:editor': await byEditor(analyst) };
  for (const [id, token] of Object.entries(tokens)) {
    expect(await callerAt(localUrl, token).status('/', { headers: FORGED })).toBe(200);
    expect(toldOfCaller(service.seen.at(-1))).toEqual({ 'agent-id': id, 'agent-org': node.org, ...named });
    expect(lines.at(-1)).toMatchObject({ agent: id, person: analyst.id });
    expect(await (await callerAt(express.url, token).call('/')).json()).toMatchObject({ id, person });
    expect(Object.fromEntries((await check(token, 'files:read')).headers)).toMatchObject(named);
    expect(await introspect(token)).toMatchObject({ active: true, sub: analyst.id, scope: '', person });
  }
  expect(JSON.stringify(lines)).not.toContain('lisis');

  // A service under the same address is another service, whichever of the two the consent is for.
  const inner = await guard(service.url, { name: 'inner', publicUrl: `${PUBLIC}/inner` });
  const forInner = await byEditor(analyst, inner.url);
  expect([
    await callerAt(inner.localUrl, forInner).status('/'),
    await callerAt(localUrl, forInner).status('/'),
    await callerAt(inner.localUrl, await byEditor(analyst, `${PUBLIC}/other`)).status('/'),
  ]).toEqual([200, 401, 401]);

  await asAdmin('POST', `/v1/people/${analyst.id}/suspend?confirm=true`, {});
  for (const token of Object.values(tokens)) {
    const refused = await callerAt(localUrl, token).call('/');
    expect(refused.headers.get('www-authenticate')).toContain('error="invalid_token"');
    expect(await callerAt(express.url, token).status('/')).toBe(401);
    expect((await check(token, 'files:read')).body).toMatchObject({ status: 401, why: 'consent_revoked' });
    expect(await introspect(token)).toEqual({ active: false });
  }
  expect(await allowedTo(own)).toBe('files:own files:plain');
  await node.verify();
});

test('a consent is good only at the token endpoint, for its agent, and tells a reader nothing', async () => {
  const { node, signIn, asAdmin, planner, grant, byPlanner } = await start({}, { reads: 'open' });
  const [analyst, other] = [await signIn('analyst', ['finance']), await signIn('other')];
  const consent = await analyst.consent('planner', ['files:*']);
  const exchange = async (agent, shown) => oauthOutcome((await oauthClient(node, agent)).exchange(shown));
  expect(await exchange(planner, consent)).toBe('invalid_scope');
  const rival = await hire(node, 'rival');
  for (const to of ['planner', 'rival']) await grant(to, '*', 'files:read');
  const [header, claims] = consent.token.split('.');
  expect([
    await exchange(planner, consent),
    await exchange(rival, consent),
    await exchange(planner, { token: `${header}.${claims}.${'A'.repeat(86)}` }),
  ]).toEqual(['ok', 'invalid_request', 'invalid_request']);
  expect(await node.anyone.delegations.verify({ token: consent.token })).toMatchObject({ valid: false });
  await expect(planner.issue(rival, { actions: ['files:read'] })).rejects.toThrow('files:read');

  const { consent_id, facts_key } = decodeJwt(await byPlanner(analyst));
  const facts = (more = {}, token = undefined) =>
    node.http('POST', '/v1/gateway/facts', {
      token,
      body: { agent_id: 'planner', consent_id, rights: true, ...more },
    });
  expect((await facts({ facts_key })).body.consent.person.groups).toEqual(['finance']);
  for (const reply of [
    await facts(),
    await facts({}, node.token),
    await facts({ facts_key: decodeJwt(await byPlanner(other)).facts_key }),
  ]) {
    expect(reply.body).toMatchObject({ consent: { valid: false }, rights: [] });
    expect(reply.text).not.toMatch(/analyst|finance|person:/);
  }
  expect((await facts({ facts_key, rights: undefined })).status).toBe(400);

  await grant('app:editor', 'group:finance', 'files:write');
  const path = (id: string, person: string) =>
    `/v1/registry/${id}/rights?person=${person}&capability=files:write`;
  const rights = async (id: string, person: string) => (await asAdmin('GET', path(id, person))).body;
  expect(await rights('app:editor', 'Analyst@acme.example')).toMatchObject({ verdict: { answer: 'yes' } });
  expect((await rights('app:editor', other.id)).verdict.reasons).toEqual([
    expect.stringContaining('for group:finance'),
  ]);
  expect(await rights('planner', other.id)).toMatchObject({ rights: [{ capability: 'files:read' }] });
  const reader = (await node.admin.tokens.create('reader', 'reader')).token;
  for (const name of [analyst.name, 'nobody'])
    expect([
      (await node.http('GET', path('planner', name))).status,
      (await node.http('GET', path('planner', name), { token: reader })).status,
    ]).toEqual([401, 403]);

  for (const [field, asked] of [
    ['acting_for', { to: 'app:*' }],
    ['acting_for', { acting_for: 'group:' }],
    ['acting_for', { acting_for: '*@acme.example' }],
    ['acting_for', { acting_for: analyst.id }],
    ['holding', { to: 'app:editor', acting_for: '*', holding: 'files:read' }],
    ['to', { to: 'app:editor@globex.example', acting_for: '*' }],
    ['when', { when: 'person.name == "analyst"' }],
  ]) {
    const { body } = await asAdmin('POST', '/v1/grants', {
      to: 'planner',
      capabilities: ['files:read'],
      ...asked,
    });
    expect(body, JSON.stringify(asked)).toMatchObject({ status: 400, field });
  }
  await expect(grant('app:unknown', '*', 'files:read')).rejects.toThrow('There is no app');
});

test('an open call is cut when her right ends, and by nothing that leaves it alone', async () => {
  const { node, asAdmin, signIn, grant, guard, byPlanner, byEditor, settled } = await start(
    {},
    { tokenAlg: 'RS256' },
  );
  const service = await startService();
  const { localUrl } = await guard(service.url);
  await grant('planner', 'group:finance', 'files:read');
  await grant('app:editor', 'group:finance', 'files:read');
  const pattern = await grant('app:*', 'group:legal', 'files:read');
  const open = async (login: string, tokenOf, group = 'finance') => {
    const her = await signIn(login, [group]);
    const token = await tokenOf(her);
    await callerAt(localUrl, token).stream(`/${login}/stream`);
    return { ...her, consentId: decodeJwt(token).consent_id };
  };
  const stillOpen = () => [...service.open].map(({ req }) => req.url.split('/')[1]).join(' ');
  await open('moves', byPlanner);
  const [leaves, revokes] = [await open('leaves', byEditor), await open('revokes', byPlanner)];
  await open('counsel', byEditor, 'legal');
  await open('edits', byEditor);
  const stays = await open('stays', byPlanner);

  node.clock.step(SECOND);
  await signIn('stays', ['finance', 'more'], { email: 'renamed@acme.example' });
  await stays.http('DELETE', `/v1/consents/${(await stays.consent('planner', ['other'])).consent_id}`);
  await asAdmin('PATCH', '/v1/apps/editor', { redirect_uris: [REDIRECT, `${REDIRECT}2`] });
  await asAdmin('PATCH', '/v1/issuers/corp', { people: { recheck: '48h' } });
  const signingKey = node.folder.keys.createSigningKey().publicKey;
  await node.admin.updateIdentity(
    rollOver(await identityOf(node), rootKeyOf(node), { signingKey, compromised: [] }),
  );
  await settled();
  expect(stillOpen()).toBe('moves leaves revokes counsel edits stays');

  for (const [change, left] of [
    [() => signIn('moves', ['sales']), 'leaves revokes counsel edits stays'],
    [() => asAdmin('POST', `/v1/people/${leaves.id}/suspend`, {}), 'revokes counsel edits stays'],
    [() => revokes.http('DELETE', `/v1/consents/${revokes.consentId}`), 'counsel edits stays'],
    [() => node.admin.grants.remove(pattern.grant_id), 'edits stays'],
    [() => asAdmin('DELETE', '/v1/apps/editor'), 'stays'],
    [() => asAdmin('PATCH', '/v1/issuers/corp', { people: null }), ''],
  ]) {
    await change();
    await expect.poll(stillOpen).toBe(left);
  }
});

test('a lapse cuts her call, unless she has signed in again', async () => {
  const { node, signIn, grant, guard, byPlanner, settled } = await start({ recheck: 10 }, { lease: HOUR });
  const service = await startService();
  const { localUrl } = await guard(service.url);
  await grant('planner', '*', 'files:read');
  const [lapses, renews] = [await byPlanner(await signIn('lapses')), await byPlanner(await signIn('renews'))];
  expect(decodeJwt(lapses).exp * SECOND).toBe(node.clock.now() + 10 * SECOND);
  const { ended } = await callerAt(localUrl, lapses).stream();
  await callerAt(localUrl, renews).stream('/renews/stream');

  node.clock.advance(4 * SECOND);
  await signIn('renews');
  // The guard asks again halfway to the end.
  node.clock.advance(SECOND);
  await settled();
  node.clock.advance(5 * SECOND);
  expect(await ended).toBe('broken');
  await settled();
  node.clock.advance(2 * SECOND);
  await settled();
  expect([...service.open].map(({ req }) => req.url)).toEqual(['/renews/stream']);
  node.clock.advance(2 * SECOND);
  await expect.poll(() => service.open.size).toBe(0);
});

test('a lapse cuts her call on time, though the node does not say whether she has signed in again', async () => {
  const { node, signIn, grant, byPlanner } = await start({ recheck: 10 }, { lease: HOUR, reads: 'open' });
  await grant('planner', '*', 'files:read');
  const token = await byPlanner(await signIn('analyst'));
  const [relay, service] = [await startRelay(() => node.url), await startService()];
  const { localUrl } = await startGuard(node, service.url, {
    ...{ capability: 'files:read', publicUrl: PUBLIC, node: { url: relay.url } },
  });
  await callerAt(localUrl, token).stream();
  Object.assign(relay.on, { facts: HANG, batch: HANG });
  node.clock.advance(9 * SECOND);
  await expect.poll(() => relay.count('facts') + relay.count('batch')).toBe(2);
  expect(service.open.size).toBe(1);
  node.clock.advance(SECOND);
  await expect.poll(() => service.open.size).toBe(0);
});

test("a door asks again only about the person whom a change bears on, unless the feed is an earlier release's", async () => {
  const { node, signIn, grant, byPlanner, settled } = await start({}, { reads: 'open' });
  await grant('planner', '*', 'files:read');
  const [analyst, other] = [await signIn('analyst'), await signIn('other')];
  const tokens = [await byPlanner(analyst), await byPlanner(other)];
  const relay = await startRelay(() => node.url);
  const { localUrl } = await startGuard(node, (await startService()).url, {
    ...{ capability: 'files:read', publicUrl: PUBLIC, node: { url: relay.url } },
  });
  const questions = async () => {
    await settled();
    const before = relay.count('facts');
    for (const token of tokens) expect(await callerAt(localUrl, token).status('/')).toBe(200);
    return relay.count('facts') - before;
  };
  await callerAt(localUrl, tokens[0]).status('/');
  await questions();
  await grant('app:editor', '*', 'files:read');
  await analyst.consent('planner', ['other']);
  expect(await questions()).toBe(0);
  node.clock.step(SECOND);
  await signIn('analyst', ['finance']);
  expect(await questions()).toBe(1);

  relay.on.feed = async ({ forward }) => {
    const { status, body } = await forward();
    return { status, body: JSON.stringify({ ...JSON.parse(body), people: undefined }) };
  };
  await settled();
  expect(await questions()).toBe(2);
});

test("two people in one app, and an agent with and without one, cannot touch each other's work", async () => {
  const { node, signIn, planner, grant, guard, byPlanner, byEditor } = await start();
  const [analyst, counsel] = [await signIn('analyst', ['finance']), await signIn('counsel')];
  for (const to of ['app:*', 'planner']) await grant(to, '*', 'files:report');
  await grant('app:*', 'group:finance', 'files:read');
  await grant('planner', undefined, 'files:report');
  const upstream = {
    command: [process.execPath, resolve('test/guard/command/server.js')],
    env: { AGENT_PERSON: 'preset' },
  };
  const command = await guard('', { upstream, protocol: 'mcp', capability: 'files' });
  const tokens = [
    await byEditor(analyst),
    await byEditor(counsel),
    await byPlanner(analyst),
    await tokenFor(planner, node, PUBLIC),
  ];
  const rpc = async ({ localUrl }, token: string, method: string, params = {}, more = {}) => {
    const body = JSON.stringify({ jsonrpc: '2.0', id: 1, method, params });
    const headers = { ...UPSTREAMS.mcp.ask.headers, ...more };
    const reply = await callerAt(localUrl, token).call('/mcp', { method: 'POST', headers, body });
    const session = { 'mcp-session-id': reply.headers.get('mcp-session-id') };
    return { status: reply.status, session, result: messagesIn(await reply.text()).at(-1)?.result };
  };
  const report = (token: string, session = {}) =>
    rpc(command, token, 'tools/call', { name: 'report' }, session);
  const reports = await Promise.all(tokens.map(async (token) => (await report(token)).result));
  expect(new Set(reports.map(({ pid }) => pid)).size).toBe(4);
  expect(reports.map(({ env }) => [env.AGENT_ID, env.AGENT_PERSON_ID, env.AGENT_PERSON])).toEqual([
    ['app:editor', analyst.id, analyst.name],
    ['app:editor', counsel.id, counsel.name],
    [planner.id, analyst.id, analyst.name],
    [planner.id, undefined, undefined],
  ]);
  const { session } = await rpc(command, tokens[0], 'initialize', { capabilities: {} });
  const statuses = await Promise.all(tokens.map(async (token) => (await report(token, session)).status));
  expect(statuses).toEqual([200, 404, 404, 404]);

  const server = `http://127.0.0.1:${(await UPSTREAMS.mcp.start()).address().port}`;
  const mcp = await startGuard(node, server, { protocol: 'mcp', capability: 'files', publicUrl: PUBLIC });
  const toolsOf = async (token: string) =>
    (await rpc(mcp, token, 'tools/list')).result.tools.map(({ name }) => name);
  expect([await toolsOf(tokens[0]), await toolsOf(tokens[1])]).toEqual([['read'], []]);

  // This server takes all callers for one user, so only the guard keeps their sessions and tasks apart.
  const careless = await startUpstream(async (request, response) => {
    const { id, method } = JSON.parse(Buffer.concat(await request.toArray()).toString());
    const task = { taskId: 'task-1', status: 'working' };
    const result = { 'tools/call': { task }, 'tasks/list': { tasks: [task] } }[method] ?? task;
    if (method === 'initialize') response.setHeader('mcp-session-id', 'session-1');
    response.setHeader('content-type', 'application/json');
    response.end(JSON.stringify({ jsonrpc: '2.0', id, result }));
  });
  const shared = await startGuard(node, careless.url, {
    protocol: 'mcp',
    capability: 'files',
    publicUrl: PUBLIC,
  });
  const askAll = (method: string, params = {}, headers = {}) =>
    Promise.all(tokens.map((token) => rpc(shared, token, method, params, headers)));
  const statusesOf = (replies: { status: number }[]) => replies.map(({ status }) => status);
  const hers = await rpc(shared, tokens[0], 'initialize', { capabilities: {} });
  expect(statusesOf(await askAll('ping', {}, hers.session))).toEqual([200, 404, 404, 404]);
  const { taskId } = (await rpc(shared, tokens[0], 'tools/call', { name: 'report', task: {} })).result.task;
  expect((await askAll('tasks/list')).map(({ result }) => result.tasks.length)).toEqual([1, 0, 0, 0]);
  for (const method of ['tasks/get', 'tasks/result', 'tasks/cancel'])
    expect(statusesOf(await askAll(method, { taskId })), method).toEqual([200, 404, 404, 404]);

  const agent = await startJavaScriptServer();
  const heard = [];
  agent.server.on('request', (request) => heard.push(request.headers['agent-person-id']));
  const a2a = await startGuard(node, agent.url, {
    protocol: 'a2a',
    capability: 'files:report',
    publicUrl: PUBLIC,
  });
  const speakers = tokens.map((token) => speaker(a2a.localUrl, token));
  const inEditor = { id: (await speakers[0].open()).id };
  for (const method of ['GetTask', 'CancelTask']) {
    const replies = await Promise.all(speakers.map(({ rpc }) => rpc(method, inEditor)));
    expect(statusesOf(replies), method).toEqual([200, 404, 404, 404]);
  }
  const { id } = await speakers[2].open();
  const reads = await Promise.all(speakers.map(async ({ rpc }) => (await rpc('GetTask', { id })).status));
  expect(reads).toEqual([404, 404, 200, 404]);
  // The guard cancels her task in her name.
  heard.length = 0;
  await analyst.http('DELETE', `/v1/consents/${decodeJwt(tokens[2]).consent_id}`);
  await expect.poll(() => heard).toEqual([analyst.id]);
});

test("a partner's agent acts for its own people, where they have consented, and only under grants for them", async () => {
  const { acme, globex, clock } = await startPair();
  const { signIn, asAdmin } = await withPeople(globex);
  await asAdmin('PATCH', `/v1/peers/${acme.org}`, { share_groups: ['finance'] });
  await following(acme, globex);
  const analyst = await signIn('analyst', ['finance', 'legal']);
  const planner = await hire(globex, 'planner', ['*']);
  for (const group of ['finance', 'legal'])
    await acme.admin.grants.add({
      to: '*@globex.example',
      acting_for: `group:${group}`,
      capabilities: [`files:${group}`],
    });
  const atHome = await analyst.consent('planner', ['files:*']);
  expect(await oauthOutcome(exchanged(acme, planner, atHome, PUBLIC))).toBe('invalid_request');
  const consent = await analyst.consent('planner', ['files:*'], { at: acme.org });
  await globex.admin.grants.add({ to: 'planner', acting_for: '*', capabilities: ['files:*'] });
  await expect(exchanged(globex, planner, consent, PUBLIC)).rejects.toMatchObject({
    error_description: 'The consent works only at acme.example.',
  });
  const token = await exchanged(acme, planner, consent, PUBLIC);
  expect(decodeJwt(token)).toMatchObject({ sub: analyst.id, limited_scope: 'files:finance' });

  const service = await startService();
  const { localUrl } = await startGuard(acme, service.url, {
    capability: 'files:finance',
    publicUrl: PUBLIC,
  });
  const caller = callerAt(localUrl, token);
  const first = await caller.stream();
  expect(service.seen[0].headers['agent-person']).toBe('globex.example/analyst@globex.example');
  clock.step(SECOND);
  await signIn('analyst', ['legal']);
  expect([await first.ended, await caller.status('/')]).toEqual(['broken', 403]);

  clock.step(SECOND);
  await signIn('analyst', ['finance']);
  await expect.poll(() => caller.status('/')).toBe(200);
  const second = await caller.stream();
  await asAdmin('POST', `/v1/people/${analyst.id}/suspend?confirm=true`, {});
  expect([await caller.status('/'), await second.ended]).toEqual([401, 'broken']);
});
