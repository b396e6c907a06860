/** The rendered commands, variables, volumes and probes, as processes on a read-only root. */
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeEach, describe, expect, it } from 'vitest';
import { RegistryClient, signJwt } from '../../src/client/index.js';
import { Workspace } from '../cli/harness.js';
import { useMongoDb } from '../replicas/cluster.js';
import { serve } from '../support/process.js';
import { exposes, render, renderGuard, sidecar } from './chart.js';
import { needsContainers, newVolume } from './container.js';
import { startPod } from './pod.js';

const here = new Workspace();
beforeEach(needsContainers);

it('one pod starts on a new volume, shows partners only their routes, and keeps its state', async (context) => {
  const url = 'https://acme.example/registry';
  const { StatefulSet, Ingress } = render(context, 'one-pod', { url, drainSeconds: 0 });
  const cluster = { objects: {}, claim: newVolume() };
  const pod = await startPod(StatefulSet, cluster);
  await pod.ready();
  expect([await pod.probe('startup'), await pod.probe('liveness')]).toEqual([200, 200]);

  const get = (path: string) => fetch(pod.url() + path);
  const { paths } = await (await get('/openapi.json')).json();
  const exposed = [...Object.keys(paths), '/console/', '/metrics', '/mcp'].filter((path) =>
    exposes(Ingress, `/registry${path}`),
  );
  const forPartners =
    /^\/(v1\/federation\/.+|oauth\/(token|jwks\.json)|\.well-known\/(agent-registry|jwks\.json|openid-configuration))$/;
  expect(exposed.filter((path) => !forPartners.test(path))).toEqual([]);
  expect(exposed).toEqual(expect.arrayContaining(['/.well-known/agent-registry', '/v1/federation/feed']));
  const metadata = await (await get('/.well-known/oauth-authorization-server/registry')).json();
  for (const address of [metadata.token_endpoint, metadata.jwks_uri])
    expect(exposes(Ingress, new URL(address).pathname), address).toBe(true);
  for (const { path, pathType } of Ingress.spec.rules[0].http.paths)
    if (pathType === 'Exact' && !path.endsWith('/token')) expect((await get(path)).status, path).toBe(200);
  expect((await get('/metrics')).status).toBe(401);

  const { token } = await pod.exec('token create prometheus');
  const { fingerprint } = await pod.exec('backup /tmp/backup');
  expect(await pod.stop()).toMatchObject({ code: 0 });
  const next = await startPod(StatefulSet, cluster);
  await next.ready();
  const reader = new RegistryClient({ url: next.url(), token });
  expect(await reader.anchor()).toMatchObject({ org: 'acme.example', url, fingerprint });
  expect(await reader.list()).toMatchObject({ agents: [] });
});

describe('replicas', () => {
  const set = useMongoDb();
  const keys = () => {
    const folder = here.path('node/keys');
    return Object.fromEntries(
      readdirSync(folder).map((name) => [name, readFileSync(join(folder, name), 'utf8')]),
    );
  };

  it('share keys from a Secret, are scraped, take a new key, drain, and refuse an empty database', async (context) => {
    const first = render(context, 'replicas', { mongodb: { firstStart: true }, drainSeconds: 300 });
    const { Deployment, ConfigMap, ServiceMonitor } = render(context, 'replicas', { drainSeconds: 0 });
    const { fingerprint } = await here.json('init --data node');
    const objects = {
      [ConfigMap.metadata.name]: ConfigMap.data,
      'registry-keys': keys(),
      'registry-admin': { token: here.read('node/admin-token') },
      'registry-mongodb': { uri: `${set().uri()}\n` },
    };
    const one = await startPod(first.Deployment, { objects });
    await one.ready();
    const two = await startPod(Deployment, { objects });
    await two.ready();

    const { token } = await two.exec('token create prometheus');
    const [{ port, path, authorization }] = ServiceMonitor.spec.endpoints;
    expect(authorization.credentials).toEqual({ name: 'registry-prometheus', key: 'token' });
    const scrape = async (headers = {}) => (await fetch(one.url(port) + path, { headers })).status;
    await expect.poll(() => scrape({ authorization: `Bearer ${token}` })).toBe(200);
    expect(await scrape()).toBe(401);

    const { kid } = await here.json('node rotate-key --data node --prepare');
    objects['registry-keys'] = keys();
    for (const pod of [one, two]) pod.syncVolumes();
    // A replica tells the others of its keys once a second.
    const rotate = () => two.exec(`node rotate-key --kid=${kid}`);
    await expect.poll(rotate, { timeout: 90_000 }).toMatchObject({
      fingerprint,
      keys: expect.arrayContaining([expect.objectContaining({ kid, status: 'active' })]),
    });

    void one.stop();
    await expect.poll(() => one.probe('readiness')).toBe(503);
    expect(await one.probe('liveness')).toBe(200);
    expect(await two.stop()).toMatchObject({ code: 0 });

    objects['registry-mongodb'] = { uri: set().uri() };
    const lost = await startPod(Deployment, { objects });
    await expect(lost.ready()).rejects.toThrow(/The database is empty/);
  });
});

it("the guard's sidecar reads its token from a Secret, and lets only an agent with the right through", async () => {
  const node = await serve('acme.example', ['--reads', 'scoped']);
  const { token } = await node.admin.tokens.create('reports-guard', 'guard', { service: 'reports' });
  const upstream = await here.listen(({ headers }, response) => response.end(headers['agent-id']));
  const pod = await startPod(sidecar().Deployment, {
    objects: { 'reports-guard': { token: `${token}\n` } },
    addresses: { 'http://agent-registry:7420': node.url, 'http://127.0.0.1:3000': upstream },
  });
  await pod.ready();
  expect(await pod.probe('liveness')).toBe(200);
  const call = async (agent: string, capability: string) => {
    const key = here.key(`${agent}.pem`);
    await node.admin.register({ agent_id: agent, owner: 'platform', capabilities: [capability] }, { key });
    const jwt = await signJwt(`${agent}@acme.example`, key, 'https://reports.acme.example');
    const reply = await fetch(pod.url(), { headers: { authorization: `Bearer ${jwt}` } });
    return [reply.status, await reply.text()];
  };
  expect(await call('analyst', 'reports:read')).toEqual([200, 'analyst@acme.example']);
  expect(await call('intern', 'coffee')).toEqual([403, expect.stringContaining('forbidden')]);
  expect(await pod.stop()).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('"AGENT_REGISTRY_GUARD_PORT"'),
  });
});

it("a guard's pods are replaced one by one under calls, and none fails or runs twice", async (context) => {
  const node = await serve('acme.example', ['--reads', 'scoped']);
  const { token } = await node.admin.tokens.create('files-guard', 'guard', { service: 'files' });
  const key = here.key('reader.pem');
  await node.admin.register({ agent_id: 'reader', owner: 'platform', capabilities: ['files:read'] }, { key });
  const seen: string[] = [];
  let finish: () => void;
  const upstream = await here.listen(({ url, headers }, response) => {
    seen.push(url);
    const reply = () => void response.end(headers['x-api-key']);
    if (url.startsWith('/slow')) finish = reply;
    else reply();
  });
  const { Deployment, ConfigMap } = renderGuard(context, {
    protocol: 'http',
    upstream: 'http://files:3000',
    upstreamHeaders: { secretName: 'files-key' },
    rules: [{ method: 'GET', capability: 'files:read' }],
    extraArgs: [],
  });
  const start = async () => {
    const pod = await startPod(Deployment, {
      objects: {
        'files-guard': { token },
        'files-key': { headers: 'X-Api-Key: sesame\n' },
        [ConfigMap.metadata.name]: ConfigMap.data,
      },
      addresses: { 'http://agent-registry.default.svc:7420': node.url, 'http://files:3000': upstream },
    });
    await pod.ready();
    return pod;
  };
  const sent: string[] = [];
  const call = async (pod, kind = 'quick', method = 'GET') => {
    const path = `/${kind}/${sent.length}`;
    if (method === 'GET') sent.push(path);
    const jwt = await signJwt('reader@acme.example', key, 'https://files.acme.example');
    const reply = await fetch(pod.url() + path, { method, headers: { authorization: `Bearer ${jwt}` } });
    return reply.ok ? reply.text() : reply.status;
  };

  const pods = await Promise.all([start(), start()]);
  expect(await call(pods[0], 'quick', 'DELETE')).toBe(403);
  for (const old of [...pods]) {
    const slow = call(old, 'slow');
    await expect.poll(() => seen.at(-1)).toBe(sent.at(-1));
    pods.push(await start());
    pods.shift();
    const stopped = old.stop();
    await expect.poll(() => old.probe('readiness')).toBe(503);
    expect(await old.probe('liveness')).toBe(200);
    finish();
    for (const pod of pods) expect(await call(pod)).toBe('sesame');
    expect(await slow).toBe('sesame');
    expect(await stopped).toMatchObject({ code: 0 });
  }
  expect(seen).toEqual(sent);
});

it("the example's two guards share an MCP session, with a token that is confined to their service", async (context) => {
  const node = await serve('acme.example', ['--reads', 'scoped']);
  const { token } = await node.admin.tokens.create('files-guard', 'guard', { service: 'files' });
  const key = here.key('editor.pem');
  await node.admin.register({ agent_id: 'editor', owner: 'platform', capabilities: ['files:read'] }, { key });
  const upstream = await here.listen(async (request, response) => {
    const { id } = JSON.parse(String(Buffer.concat(await request.toArray())));
    const result = { content: [{ type: 'text', text: `in ${request.headers['mcp-session-id']}` }] };
    response.writeHead(200, { 'content-type': 'application/json', 'mcp-session-id': 'first' });
    response.end(JSON.stringify({ jsonrpc: '2.0', id, result }));
  });
  const { Deployment, ConfigMap } = renderGuard(context);
  const cluster = {
    objects: { 'files-guard': { token }, [ConfigMap.metadata.name]: ConfigMap.data },
    addresses: { 'http://agent-registry.default.svc:7420': node.url, 'http://files:3000': upstream },
  };
  const [one, two] = [await startPod(Deployment, cluster), await startPod(Deployment, cluster)];
  await Promise.all([one.ready(), two.ready()]);
  const send = async (pod, message: object, headers = {}) =>
    fetch(`${pod.url()}/mcp`, {
      method: 'POST',
      headers: {
        authorization: `Bearer ${await signJwt('editor@acme.example', key, 'https://files.acme.example')}`,
        'content-type': 'application/json',
        ...headers,
      },
      body: JSON.stringify({ jsonrpc: '2.0', id: 1, ...message }),
    });
  const opened = await send(one, { method: 'initialize', params: {} });
  const session = { 'mcp-session-id': opened.headers.get('mcp-session-id') };
  const read = await send(two, { method: 'tools/call', params: { name: 'read_file' } }, session);
  expect(await read.json()).toMatchObject({ result: { content: [{ text: 'in first' }] } });
});
