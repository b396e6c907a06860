import { expect, it } from 'vitest';
import { PrivateKey, signJwt, signMessage } from '../../src/client/index.js';
import { hire } from '../delegation/cast.js';
import { addOwner, startWithBot } from '../registry/cast.js';
import { enrolSoftwareKey, softwareKey } from '../registry/tpm-software.js';
import { startIssuer } from '../support/issuer.js';
import { schemaCheck } from '../support/json-schema.js';
import { collect, following, startNode } from '../support/nodes.js';
import { startRelay } from '../support/relay.js';

const operationsOf = (document) =>
  Object.entries(document.paths).flatMap(([path, item]) =>
    Object.entries(item).map(([method, operation]) => ({ ...operation, path, method: method.toUpperCase() })),
  );

it('names each operation once, and declares its path parameters', async () => {
  const operations = operationsOf((await (await startNode()).http('GET', '/openapi.json')).body);
  expect(new Set(operations.map(({ operationId }) => operationId)).size).toBe(operations.length);
  for (const { path, parameters } of operations)
    expect(parameters.filter((given) => given.in === 'path').map(({ name }) => `{${name}}`)).toEqual(
      path.match(/\{\w+\}/g) ?? [],
    );
});

it('describes real requests and replies exactly', async () => {
  const { node, key, clock } = await startWithBot();
  const globex = await startNode('globex.example', { clock });
  const operations = operationsOf((await node.http('GET', '/openapi.json')).body);
  const unseen = new Set(
    operations.map(({ operationId }) => operationId).filter((id) => !id.startsWith('federation-')),
  );
  const checked = async (url, init) => {
    const response = await fetch(url, init);
    const operation = operations.find(
      ({ method, path }) =>
        method === init.method &&
        new RegExp(`^${path.replace('{id}', '[^/]+')}$`).test(new URL(url).pathname),
    );
    const type = response.headers.get('content-type').split(';')[0];
    const { schema } = operation.responses[response.status].content[type];
    const reply = await response.clone()[type === 'text/plain' ? 'text' : 'json']();
    expect.soft(schemaCheck(schema)(reply), operation.operationId).toBeUndefined();
    if (init.body) {
      const faultIn = schemaCheck(operation.requestBody.content['application/json'].schema);
      expect.soft(faultIn(JSON.parse(init.body)), operation.operationId).toBeUndefined();
    }
    unseen.delete(operation.operationId);
    return response;
  };
  const [admin, anyone] = [
    node.client({ token: node.token, fetch: checked }),
    node.client({ fetch: checked }),
  ];
  const newKey = PrivateKey.generate();
  const ask = async (name: string) =>
    (await anyone.setCapabilities('bot', { capabilities: [name] }, { key })).approval_id;

  await admin.register({ agent_id: 'new', owner: 'x' }, { key: PrivateKey.generate() });
  await admin.approvals.deny(await ask('a'));
  await admin.approvals.approve(await ask('b'));
  const agent_card = { name: 'Bot', url: 'https://bot.example', skills: [{ id: 'deploy:staging' }] };
  await admin.update('bot', { metadata: { a: [1], agent_card } });
  await admin.card('bot');
  await admin.getMany(['bot', 'absent']);
  await anyone.heartbeat('bot', { key });
  await anyone.verify(signMessage('bot', key, 1, clock.now()));
  await anyone.rotate('bot', {}, { key, newKey });
  await anyone.completeRotation('bot', {}, { key: newKey });
  const { fingerprint, bindingOf } = await enrolSoftwareKey(admin);
  const { qualifying_data } = await anyone.hardware.challenge('bot');
  await anyone.hardware.bind('bot', bindingOf(softwareKey().area, qualifying_data), { key: newKey });
  await admin.hardware.retire(fingerprint);
  await admin.recover('bot', {}, { newKey: PrivateKey.generate() });
  await admin.suspend('bot', { until: clock.now() + 1000 });
  await admin.unsuspend('bot');
  const { grant_id } = await admin.grants.add({ to: 'bot', capabilities: ['files:read'], when: 'true' });
  await admin.rights('bot', { capability: 'files:read' });
  await collect(admin.grants.list());
  await admin.search('deploy to staging');
  await admin.tokenIssuers();
  await checked(`${node.url}/v1/oauth/issuer`, { method: 'GET' });
  const counts = [{ agent_id: 'bot', capability: 'a', verdict: 'allowed', count: 1, last_at: clock.now() }];
  await checked(`${node.url}/v1/gateway/activity`, { method: 'POST', body: JSON.stringify({ counts }) });
  await admin.activity('bot');
  const capped = await admin.grants.add({
    to: 'bot',
    capabilities: ['capped'],
    limit: { calls: 1, per: '1h' },
  });
  const spend = { caller: 'bot', charges: [{ grant_id: capped.grant_id, calls: 1 }] };
  await checked(`${node.url}/v1/gateway/spend`, {
    method: 'POST',
    headers: { authorization: `Bearer ${node.token}` },
    body: JSON.stringify({
      door: 'd'.repeat(16),
      number: 1,
      answered: 0,
      spends: [spend, spend],
      give_back: [],
    }),
  });
  const service = {
    name: 'files',
    url: node.url,
    protocol: 'mcp',
    capabilities: ['a'],
    guard: 'g'.repeat(16),
  };
  await checked(`${node.url}/v1/gateway/service`, {
    method: 'POST',
    headers: { authorization: `Bearer ${node.token}` },
    body: JSON.stringify(service),
  });
  await admin.services();
  await collect(admin.review());
  await admin.grants.advice(grant_id);
  await admin.grants.remove((await admin.grants.get(grant_id)).grant_id);
  await checked(`${node.url}/v1/confirmation`, { method: 'POST' });
  await addOwner({ admin }, 'heir');
  await admin.owners.update('heir', { disabled: true });
  await admin.transfer('bot', { owner: 'heir' });
  const asAdmin = { authorization: `Bearer ${node.token}` };
  await checked(`${node.url}/v1/registry/bot/revoke?confirm=true`, {
    method: 'POST',
    headers: asAdmin,
    body: '{}',
  });
  await checked(`${node.url}/v1/audit/receipt?agent_id=bot`, { method: 'POST', headers: asAdmin });
  const issuer = await startIssuer({ clock });
  const rules = [{ claims: { sub: '*' }, role: 'reader' }];
  await admin.issuers.add({
    id: 'corp',
    url: issuer.url,
    audience: issuer.audience,
    client_id: 'console',
    rules,
    people: { recheck: '12h' },
  });
  await admin.issuers.update('corp', { scope: 'openid' });
  const send = async (token: string, method: string, path: string, body?: object) => {
    const init = {
      method,
      headers: { authorization: `Bearer ${token}` },
      body: body && JSON.stringify(body),
    };
    return (await checked(`${node.url}/v1/${path}`, init)).json();
  };
  const analyst = await issuer.sign({ email: 'analyst@acme.example' });
  const { consent_id, person } = await send(analyst, 'POST', 'consents', { to: 'new', capabilities: ['a'] });
  await send(node.token, 'POST', 'apps', { id: 'editor', redirect_uris: ['https://editor.example/'] });
  await send(node.token, 'PATCH', 'apps/editor', { redirect_uris: ['http://127.0.0.1/callback'] });
  for (const path of [
    'people',
    `people/${person}`,
    'apps',
    'apps/editor',
    'consents',
    `consents/${consent_id}`,
  ])
    await send(node.token, 'GET', path);
  const query = `response_type=code&client_id=editor&resource=${service.url}&code_challenge_method=S256&code_challenge=${'c'.repeat(43)}`;
  await send(analyst, 'POST', 'authorizations/preview', { query });
  await send(analyst, 'POST', 'authorizations', { query, allow: true });
  await send(analyst, 'DELETE', `consents/${consent_id}?confirm=true`);
  await send(node.token, 'DELETE', 'apps/editor');
  const held = await send(node.token, 'POST', 'grants', {
    to: 'new',
    capabilities: ['b'],
    approvers: ['admin'],
  });
  const call = { service: 'files', agent: 'new', tool: 'b', arguments: '{}', grant_ids: [held.grant_id] };
  const { approval_id: waiting } = await send(node.token, 'POST', 'gateway/holds', call);
  await send(node.token, 'POST', `gateway/holds/${waiting}/wait`, { hold: 'only', wait_ms: 0 });
  for (const path of ['call-approvals', `call-approvals/${waiting}`]) await send(node.token, 'GET', path);
  await send(node.token, 'POST', `call-approvals/${waiting}/approve`);
  await send(node.token, 'POST', `call-approvals/${waiting}/deny`, { reason: 'Not now' });
  await send(node.token, 'DELETE', `gateway/holds/${waiting}`);
  for (const verb of ['suspend', 'unsuspend', 'erase'])
    await send(node.token, 'POST', `people/${person}/${verb}`, {});
  await Promise.all([
    admin.issuers.get('corp'),
    collect(admin.issuers.list()),
    admin.issuers.test(await issuer.sign()),
  ]);
  await checked(`${node.url}/v1/sign-in`, { method: 'GET' });
  await admin.issuers.remove('corp');
  await admin.tokens.revoke((await admin.tokens.create('t', 'reader')).name);
  const hook = await admin.webhooks.add({ url: (await startRelay(() => globex.url)).url, events: ['stale'] });
  await globex.register('bot');
  await globex.admin.peers.add(node.anchor);
  await admin.peers.add(globex.anchor);
  await following(node, globex);
  await admin.peers.update(globex.org, { publish: true });
  await admin.peers.diagnose({ org: globex.org });
  const moved = { ...globex.anchor, url: (await startRelay(() => globex.url)).url };
  await admin.setup.diff([{ name: 'peers.json', text: JSON.stringify({ peers: [moved] }) }]);
  await admin.setup.apply([]);
  const stopped = { action: 'suspend', agent_ids: [`one@${globex.org}`, `two@${globex.org}`] };
  for (const [path, body] of [
    ['agent-changes', { ...stopped, agent_ids: [...stopped.agent_ids, 'nobody'] }],
    ['audit/joint-receipt', stopped],
    [`peers/${globex.org}/pause?confirm=true`, {}],
    [`peers/${globex.org}/resume`, {}],
  ])
    await checked(`${node.url}/v1/${path}`, {
      method: 'POST',
      headers: { authorization: `Bearer ${node.token}` },
      body: JSON.stringify(body),
    });
  await node.register('shown', { visibility: 'partners' });
  await globex.admin.grants.add({ to: `shown@${node.org}`, capabilities: ['files:read'] });
  await admin.rightsAt('shown', globex.org);
  await checked(`${node.url}/v1/share-preview`, {
    method: 'POST',
    headers: { authorization: `Bearer ${node.token}` },
    body: JSON.stringify({ share: ['*'] }),
  });
  const worker = await hire(node, 'worker');
  for (const verb of ['accept', 'reject', 'complete', 'revoke']) {
    const scope = { actions: ['deploy:staging'] };
    const { token_id, token } = await anyone.delegations.issue(
      { subject_id: 'worker', scope, task: {} },
      worker.signer,
    );
    await anyone.delegations[verb](token_id, worker.signer);
    await Promise.all([
      anyone.delegations.verify({ token }),
      anyone.delegations.get(token_id),
      collect(anyone.delegations.list()),
    ]);
  }
  const authorization = `Bearer ${await signJwt('worker', worker.key, 'service', clock.now())}`;
  await checked(`${node.url}/v1/gateway/check?audience=service`, {
    method: 'GET',
    headers: { authorization },
  });
  for (const [path, body] of Object.entries({
    facts: { agent_id: 'worker' },
    'facts/batch': { callers: [{ agent_id: 'bot' }, { agent_id: 'nobody' }] },
    feed: { follower: 'f'.repeat(16), cursors: {}, wait_ms: 0 },
  }))
    await checked(`${node.url}/v1/gateway/${path}`, { method: 'POST', body: JSON.stringify(body) });
  const paths = [
    'whoami',
    'summary',
    'registry?org=*',
    'registry/bot',
    'registry/bot@globex.example',
    'registry/bot/entry',
    'registry/bot/audit',
    'identity/bot',
    'approvals?status=all',
    'attestation-keys',
    'owners',
    'owners/heir',
    'tokens',
    'webhooks',
    'audit/checkpoint',
    'audit/proof/inclusion?seq=1&size=3',
    'audit/proof/consistency?from=1&to=3',
    'peers',
    'peers/globex.example',
    'restore',
    'trust-list',
    'node/witnesses',
    'peer-suggestions',
    'suspensions',
    'registry/bot/tasks',
  ];
  const { after } = (await node.http('GET', '/v1/calls/tail', { token: node.token })).body;
  const items = [
    { type: 'call', at: clock.now(), agent: 'bot', verdict: 'allowed', arguments: { path: '/' } },
    { type: 'gap', since: clock.now(), until: clock.now(), why: 'overflow' },
    { type: 'outcome', call: 9, outcome: { status: 200, error: null, ms: 1 } },
  ];
  const report = {
    service: 'files',
    stream: 'a'.repeat(20),
    first: 0,
    items,
    complete_until: clock.now(),
    spooled: false,
  };
  await checked(`${node.url}/v1/gateway/calls`, {
    method: 'POST',
    headers: { authorization: `Bearer ${node.token}` },
    body: JSON.stringify(report),
  });
  paths.push('calls', 'calls/chart', `calls/tail?after=${after}`, 'calls/evidence');
  for (const path of [...paths.map((rest) => `/v1/${rest}`), '/.well-known/jwks.json', '/healthz', '/readyz'])
    await checked(node.url + path, { method: 'GET', headers: { authorization: `Bearer ${node.token}` } });
  await collect(admin.audit.entries());
  await admin.calls.recheck({ org: node.org, agents: [], ids: [], known: [] });
  await admin.webhooks.remove(hook.id);
  await admin.peers.remove(globex.org);
  expect([...unseen]).toEqual([
    'setCapabilitiesByPOST',
    'exchangeSignIn',
    'revokeSignIn',
    'followEvents',
    'readmitPeer',
    'updateRestore',
    'updateIdentity',
  ]);
});
