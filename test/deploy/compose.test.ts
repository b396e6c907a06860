import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { MongoClient } from 'mongodb';
import { Agent, fetch as fetchWith } from 'undici';
import { afterAll, beforeEach, describe, expect, it, onTestFinished } from 'vitest';
import { parse } from 'yaml';
import { PrivateKey, RegistryClient } from '../../src/client/index.js';
import { blocksOf } from '../docs/markdown.js';
import { issueCertificate } from '../federation/certificates.js';
import { MONGOD } from '../support/mongod.js';
import { findProgram, needs } from '../support/needs.js';
import { createCompose, services } from './compose.js';

const REPLICAS = ['acme-1', 'acme-2'];
const MANUAL = readFileSync('docs/deploy.md', 'utf8');

it('publishes ports on loopback only, and gives the replicas their keys read-only', () => {
  const published = Object.values<{ ports?: string[] }>(services).flatMap(({ ports = [] }) => ports);
  expect(published.map((port) => port.split(':')[0])).toEqual(['127.0.0.1', '127.0.0.1']);
  for (const name of REPLICAS) expect(services[name].volumes).toEqual(['acme-keys:/data:ro']);
});

describe('the compose file, as plain processes', () => {
  let compose: Awaited<ReturnType<typeof createCompose>>;
  let ready: Promise<void>;
  let acme: RegistryClient;
  let globex: RegistryClient;

  const read = (volume: string, name: string) =>
    readFileSync(join(compose.volume(volume), name), 'utf8').trim();
  const uri = () => /MONGODB=(.*)/.exec(read('acme-keys', 'secrets.env'))[1];
  const get = (name: string, path: string, headers = {}) => fetch(compose.url(name) + path, { headers });
  const asAdmin = () => ({ authorization: `Bearer ${read('acme-keys', 'admin-token')}` });
  const scrape = async () => (await get('acme-1', '/metrics', asAdmin())).text();
  const admin = async (line: string) =>
    JSON.parse(await compose.run('acme-admin', [...line.split(' '), '--json']));
  const register = (node: RegistryClient, agent_id: string) =>
    node.register({ agent_id, owner: 'platform' }, { key: PrivateKey.generate() });

  /** Reads and writes through nginx for as long as `work` takes, and expects each to succeed. */
  async function underLoad(prefix: string, work: () => Promise<void>) {
    const [written, failures] = [[], []];
    let isOver = false;
    const caller = async (name: number) => {
      for (let turn = 0; !isOver && turn < 10_000; turn++) {
        const id = `${prefix}-${name}-${turn}`;
        await register(acme, id)
          .then(() => Promise.all([acme.get(id), globex.get(`${id}@acme.example`), acme.list({ limit: 1 })]))
          .then(
            () => written.push(id),
            (error) => failures.push(`${id}: ${error.message}`),
          );
      }
    };
    const callers = [0, 1, 2, 3].map(caller);
    await work().finally(() => (isOver = true));
    await Promise.all(callers);
    expect(failures).toEqual([]);
    expect(written.length).toBeGreaterThan(callers.length);
    const logged = [];
    for await (const { agent_id } of acme.audit.entries())
      if (agent_id?.startsWith(prefix)) logged.push(agent_id);
    expect(logged.sort()).toEqual(written.sort());
  }

  beforeEach(async (context) => {
    needs(context, 'curl', findProgram('curl'));
    const mongod = needs(context, 'mongod', MONGOD);
    compose ??= await createCompose({ mongod, nginx: needs(context, 'nginx', findProgram('nginx')) });
    ready ??= compose.up();
    await ready;
    acme = new RegistryClient({ url: compose.url('acme'), token: read('acme-keys', 'admin-token') });
    globex = new RegistryClient({ url: compose.url('globex'), token: read('globex', 'admin-token') });
  });
  afterAll(() => compose?.down());

  it('pairs the organisations, which resolve and confirm revocations through nginx', async () => {
    for (const [home, partner] of [
      [acme, globex],
      [globex, acme],
    ]) {
      const [{ org }, other] = await Promise.all([home.anchor(), partner.anchor()]);
      expect((await partner.peers.get(org)).state).toBe('trusted');
      await register(home, 'deploy-bot');
      expect((await partner.get(`deploy-bot@${org}`)).status).toBe('active');
      const { partners } = await home.revoke('deploy-bot', {}, { confirm: true });
      expect(partners).toEqual([{ org: other.org, state: 'acknowledged' }]);
      expect((await partner.get(`deploy-bot@${org}`)).status).toBe('revoked');
    }
  });

  it('has a command line for each organisation, as the manual shows', async () => {
    expect(await compose.run('acme-admin', ['peer', 'list'])).toMatch(/globex\.example +trusted/);
    await register(acme, 'listed-bot');
    const listing = compose.launch('globex', ['agent-registry', 'list', '--org', '*']);
    expect(await listing.exited).toBe(0);
    expect(listing.stdout).toContain('listed-bot');
  });

  it('serves from a key folder that the replicas cannot write', async () => {
    const touch = compose.launch('acme-1', ['touch', '/data/probe']);
    expect(await touch.exited).toBe(1);
    // A replica writes `address` wherever it can.
    expect(readdirSync(compose.volume('acme-keys')).sort()).toEqual([
      'admin-token',
      'keys',
      'secrets.env',
      'uses-mongodb',
    ]);
  });

  it('has three MongoDB members that refuse strangers', async () => {
    const stranger = new MongoClient(uri().replace(/\/\/.*@/, '//'));
    onTestFinished(() => stranger.close());
    expect((await stranger.db().command({ hello: 1 })).hosts).toHaveLength(3);
    await expect(stranger.db().collection('entries').findOne()).rejects.toMatchObject({ code: 13 });
  });

  it("lets a replica end another's stalled transaction, with only the readWrite role", async () => {
    const stalled = new MongoClient(uri(), { appName: 'agent-registry' });
    onTestFinished(() => stalled.close());
    const session = stalled.startSession();
    session.startTransaction();
    const meta = stalled.db().collection<{ _id: string }>('meta');
    await meta.updateOne({ _id: 'head' }, { $set: { held: true } }, { session });
    await register(acme, 'unblocked-bot');
    await expect(session.commitTransaction()).rejects.toMatchObject({ codeName: 'NoSuchTransaction' });
  });

  it('serves readers every metric that the rules and the manual name, and none for each agent', async () => {
    expect((await get('acme-1', '/metrics')).status).toBe(401);
    expect((await get('acme', '/metrics', asAdmin())).status).toBe(404);
    const direct = new RegistryClient({
      url: compose.url('acme-1'),
      token: read('acme-keys', 'admin-token'),
    });
    for (const id of ['counted-1', 'counted-2']) {
      await Promise.all([register(direct, id), register(globex, id)]);
      await Promise.all([direct.get(id), direct.get(`${id}@globex.example`), get('acme-1', `/${id}`)]);
    }
    const text = await scrape();
    expect(text).toContain('route="GET /v1/registry/:id"');
    expect(text).not.toContain('counted');

    const { rules } = parse(readFileSync('deploy/alerts.yml', 'utf8')).groups[0];
    const named = rules.flatMap(({ expr }) => expr.match(/agent_registry_\w+(\{\w+="\w+"\})?/g) ?? []);
    expect(named).not.toEqual([]);
    for (const selector of named) {
      const [name, label = ''] = selector.split(/[{}]/);
      expect(text).toMatch(new RegExp(`^${name}[{ ].*${label}`, 'm'));
    }
    const served = [...text.matchAll(/^# TYPE agent_registry_(\w+)/gm)].map(([, name]) => name);
    const [table] = /^\| Subject \| Metrics \|.*?\n\n/ms.exec(MANUAL);
    const documented = [...table.matchAll(/`([a-z_]+)`/g)];
    expect(documented.map(([, name]) => name).sort()).toEqual(served.sort());
  });

  it("logs each request as JSON, under the caller's ID or one from nginx", async () => {
    const logs = () =>
      REPLICAS.flatMap((name) => compose.running.get(name).stderr.split('\n').slice(0, -1)).map((line) =>
        JSON.parse(line),
      );
    for (const [headers, pattern] of [
      [{ 'x-request-id': 'trace-7' }, /^trace-7$/],
      [{}, /^[0-9a-f]{32}$/],
    ] as const) {
      const request_id = (await get('acme', '/v1/registry', headers)).headers.get('x-request-id');
      expect(request_id).toMatch(pattern);
      await expect
        .poll(logs)
        .toContainEqual(expect.objectContaining({ request_id, path: '/v1/registry', status: 401 }));
    }
  });

  it('drops no request in a rolling restart', async () => {
    await underLoad('rolling', async () => {
      for (const name of REPLICAS) {
        const stopped = compose.stop(name);
        await expect.poll(async () => (await get(name, '/readyz')).status).toBe(503);
        expect((await get(name, '/healthz')).status).toBe(200);
        expect((await get(name, '/v1/registry', asAdmin())).status).toBe(200);
        expect(await compose.isHealthy(name)).toBe(false);
        expect(await stopped).toBe(0);
        await compose.start(name);
      }
    });
  });

  it('drops no request in a key rollover', async () => {
    await underLoad('rollover', () => admin('node rotate-key'));
    const { keys } = await admin('node keys');
    expect(keys.map(({ status }) => status).sort()).toEqual(['active', 'superseded']);
  });

  it('backs up while it serves', async () => {
    const { fingerprint, entries } = await admin('backup /backups/first');
    expect(fingerprint).toBe((await acme.anchor()).fingerprint);
    expect(read('backups', 'first/log.jsonl').split('\n')).toHaveLength(entries);
  });

  it('changes nothing at a second up, not even a removed peer', async () => {
    await globex.peers.remove('acme.example');
    const state = async () => [
      read('acme-keys', 'secrets.env'),
      read('mongo-secrets', 'keyfile'),
      read('mongo-secrets', 'root-password'),
      readdirSync(join(compose.volume('acme-keys'), 'keys')),
      (await globex.peers.get('acme.example')).state,
    ];
    const before = await state();
    await compose.up();
    expect(await state()).toEqual(before);
    expect(before.at(-1)).toBe('withdrawn');
  });

  it("serves HTTPS with the manual's lines, and says so when no replica is left", async (context) => {
    const { ca, tls } = issueCertificate(context);
    const folder = compose.volume('acme.tmp');
    for (const name of ['cert', 'key']) writeFileSync(join(folder, `${name}.pem`), tls[name]);
    const lines = blocksOf(MANUAL)
      .find(({ text }) => text.startsWith('listen 8443'))
      .text.replace('8443', `127.0.0.1:${compose.ports.acme}`)
      .replaceAll('/etc/nginx/tls', folder);
    const path = compose.volume('./deploy/nginx.conf');
    writeFileSync(path, readFileSync(path, 'utf8').replace(/listen .*/, lines));
    await compose.stop('acme');
    compose.launch('acme', [...services.acme.entrypoint, ...services.acme.command]);
    const dispatcher = new Agent({ connect: { ca }, pipelining: 0 });
    const url = compose.url('acme').replace('http', 'https');
    const secure = new RegistryClient({
      url,
      token: read('acme-keys', 'admin-token'),
      fetch: (target, init) => fetchWith(target, { ...init, dispatcher }),
    });
    await expect.poll(() => secure.anchor()).toMatchObject({ org: 'acme.example' });
    expect((await register(secure, 'tls-bot')).status).toBe('active');

    await Promise.all(REPLICAS.map((name) => compose.stop(name, 'SIGKILL')));
    await expect(secure.get('tls-bot')).rejects.toMatchObject({ code: 'unavailable' });
    await expect(secure.tokens.create('late', 'reader')).rejects.toMatchObject({ code: 'unavailable' });
  });

  it('shows no secret in a command line or a log', () => {
    const shown = [...compose.processes]
      .map(({ child, stdout, stderr }) => child.spawnargs.join(' ') + stdout + stderr)
      .join('\n');
    expect(shown).toContain('store opened');
    const secrets = [
      /:(\w+)@/.exec(uri())[1],
      read('mongo-secrets', 'root-password'),
      read('mongo-secrets', 'keyfile'),
      read('acme-keys', 'admin-token'),
      read('globex', 'admin-token'),
      'PRIVATE KEY',
    ];
    expect(secrets.map((secret) => shown.includes(secret))).not.toContain(true);
  });
});
