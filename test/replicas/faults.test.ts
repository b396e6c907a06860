/** Real processes on the real clock: a paused process or a lost majority cannot be injected. */
import { describe, expect, it, onTestFinished } from 'vitest';
import { PrivateKey, RegistryClient } from '../../src/client/index.js';
import { openMongo } from '../../src/store/mongodb/connect.js';
import { MONGOD, startReplicaSet, withDatabase } from '../support/mongod.js';
import { needs } from '../support/needs.js';
import { collect, outcome, tempFolder } from '../support/nodes.js';
import { serve } from '../support/process.js';
import { startRelay } from '../support/relay.js';
import { useMongoDb, verifyDatabase } from './cluster.js';

const statusAt = (replica, id = 'bot') =>
  replica.admin.get(id).then(
    ({ status }) => status,
    (error) => error.code,
  );
const register = (replica, agent_id) =>
  replica.admin.register({ agent_id, owner: 'platform' }, { key: PrivateKey.generate() });
const isReady = async ({ url }) => (await fetch(`${url}/readyz`)).status === 200;

async function serveReplicas(uris: string[], flags: string[] = []) {
  const data = tempFolder();
  const replicas = [];
  for (const uri of uris)
    replicas.push(await serve('acme.example', ['--mongodb', uri, '--log-level', 'warn', ...flags], data));
  return replicas;
}

async function threeMembers(context) {
  needs(context, 'mongod', MONGOD);
  const set = await startReplicaSet(3);
  onTestFinished(() => set.stop());
  return set;
}

/** The IDs that the log registers, in order. */
async function registered(replica) {
  return (await collect(replica.admin.audit.entries()))
    .filter((entry) => entry.registry_action === 'register')
    .map((entry) => entry.agent_id);
}

it('three replicas take 2,000 parallel writes while one of them, and then the primary, is killed', async (context) => {
  const set = await threeMembers(context);
  const uri = set.uri();
  const replicas = await serveReplicas([uri, uri, uri]);
  const primary = await set.primary();
  const clients = replicas.map(({ url, token }) => ({
    admin: new RegistryClient({ url, token, org: 'acme.example', timeoutMs: 120_000 }),
  }));

  // Each kill waits for the log, not for replies, so that it falls among commits however they are grouped.
  const meta = primary.client.db(/\/(test-[^?]+)/.exec(uri)[1]).collection('meta');
  const logSize = async () => (await meta.findOne({ _id: 'head' })).size;
  const untilLogHas = (size) => expect.poll(logSize, { interval: 2, timeout: 90_000 }).toBeGreaterThan(size);
  // On a busy machine a replica sheds part of a wave, and the log would never grow to the next kill.
  const persist = async (client, id, triesLeft = 20) => {
    const code = await outcome(register(client, id));
    return code === 'unavailable' && triesLeft > 0 ? persist(client, id, triesLeft - 1) : code;
  };
  const wave = (from) =>
    Array.from({ length: 1000 }, (_, at) => persist(clients[at % 3], `bot-${from + at}`));
  const first = wave(0);
  await untilLogHas(100);
  replicas[0].child.kill('SIGKILL');
  await untilLogHas(600);
  const second = wave(1000);
  await untilLogHas(750);
  const sizeAtKill = await logSize();
  primary.child.kill('SIGKILL');

  const outcomes = await Promise.all([...first, ...second]);
  const acknowledged = outcomes.flatMap((code, index) => (code === 'ok' ? `bot-${index}` : []));
  expect(acknowledged.length).toBeGreaterThanOrEqual(600);
  expect(outcomes.filter((code) => code !== 'unreachable').length).toBeGreaterThan(sizeAtKill);
  await expect.poll(() => outcome(register(replicas[1], crypto.randomUUID()))).toBe('ok');

  const logged = await registered(replicas[1]);
  const present = new Set(logged);
  expect(present.size).toBe(logged.length);
  expect(acknowledged.filter((id) => !present.has(id))).toEqual([]);
  // Only a caller whose replica died, or who was told that the outcome is unknown, may be left in doubt.
  const failed = outcomes.flatMap((code, index) =>
    ['ok', 'unreachable', 'outcome_unknown'].includes(code) ? [] : `bot-${index}`,
  );
  expect(failed.filter((id) => present.has(id))).toEqual([]);
  expect((await verifyDatabase(uri)).entries).toBe(logged.length + 2);
});

it('a replica that is left with a MongoDB minority never vouches after a confirmed revocation, and recovers', async (context) => {
  const set = await threeMembers(context);
  const uri = set.uri();
  const old = await set.primary();
  const others = set.members.filter((member) => member !== old);
  const at = (members, query = '') =>
    uri.replace(/\/\/[^/]+/, `//${members.map(({ host }) => host)}`) + query;
  const [stranded, healthy] = await serveReplicas(
    [at([old], '&directConnection=true'), uri],
    ['--lease', '3s'],
  );
  await register(healthy, 'bot');
  expect(await statusAt(stranded)).toBe('active');

  // The primary is frozen while the other two elect a new one and take the revocation.
  old.child.kill('SIGSTOP');
  await expect.poll(() => outcome(register(healthy, crypto.randomUUID())), { timeout: 60_000 }).toBe('ok');
  // Until its lease is renewed, it refuses before it has changed anything.
  await expect.poll(() => outcome(healthy.admin.revoke('bot', {}, { confirm: true }))).toBe('ok');

  // Then it wakes with the other two frozen: alone, and still answering majority reads with the old state.
  for (const { child } of others) child.kill('SIGSTOP');
  old.child.kill('SIGCONT');
  const stale = await withDatabase(at([old], '&directConnection=true&readConcernLevel=majority'), (db) =>
    db.collection('documents').findOne({ _id: 'agent/bot' }),
  );
  expect(JSON.parse(stale.json).status).toBe('active');
  expect(await statusAt(stranded)).toBe('unavailable');
  expect(await isReady(stranded)).toBe(false);

  for (const { child } of others) child.kill('SIGCONT');
  await expect
    .poll(
      () =>
        old.admin.command({ replSetStepUp: 1 }).then(
          () => true,
          () => false,
        ),
      { interval: 250 },
    )
    .toBe(true);
  await expect.poll(() => statusAt(stranded)).toBe('revoked');
  expect(await isReady(stranded)).toBe(true);
});

describe('on one member', () => {
  const mongo = useMongoDb();
  async function failing(failCommands: string[], mode, data = {}) {
    const { admin } = await mongo().primary();
    const set = (next) =>
      admin.command({
        configureFailPoint: 'failCommand',
        mode: next,
        data: { failCommands, appName: 'agent-registry', ...data },
      });
    const { count } = await set(mode);
    onTestFinished(() => set('off'));
    return async () => (await set('off')).count - count;
  }

  it.each([
    ['drops the connection before the commit', { closeConnection: true }],
    [
      'commits, and then reports a failure',
      {
        writeConcernError: {
          code: 64,
          errmsg: 'waiting for replication timed out',
          errInfo: { wtimeout: true },
        },
      },
    ],
  ])('nothing is lost, doubled or reported as failed when MongoDB %s', async (_name, fault) => {
    const uri = mongo().uri();
    const replicas = await serveReplicas([uri, uri]);
    const stop = await failing(['commitTransaction'], { activationProbability: 0.5 }, fault);
    const ids = Array.from({ length: 30 }, (_, index) => `bot-${index}`);
    await Promise.all(
      replicas.map(async (replica, half) => {
        for (const id of ids.slice(half * 15, half * 15 + 15)) await register(replica, id);
      }),
    );
    expect(await stop()).toBeGreaterThan(0);
    expect((await registered(replicas[0])).sort()).toEqual(ids.sort());
    await verifyDatabase(uri);
  });

  it('nothing is skipped while the change stream is broken', async () => {
    const uri = mongo().uri();
    const [writer, reader] = await serveReplicas([uri, uri]);
    const events = (await reader.admin.events())[Symbol.asyncIterator]();
    const stop = await failing(['aggregate', 'getMore'], 'alwaysOn', { errorCode: 286 });
    for (let index = 0; index < 20; index++) {
      expect(await statusAt(reader, `bot-${index}`)).toBe('agent_not_found');
      await register(writer, `bot-${index}`);
      expect(await statusAt(reader, `bot-${index}`)).toBe('active');
      expect((await events.next()).value.agent_id).toBe(`bot-${index}`);
    }
    await events.return();
    expect(await stop()).toBeGreaterThan(0);
  });

  it('a paused replica never vouches after a confirmed revocation', async () => {
    const uri = mongo().uri();
    const [paused, healthy] = await serveReplicas([uri, uri], ['--lease', '3s']);
    await register(healthy, 'bot');
    expect(await statusAt(paused)).toBe('active');
    paused.child.kill('SIGSTOP');
    await healthy.admin.revoke('bot', {}, { confirm: true });
    // These wait in its socket, and are the first thing that it sees.
    const waiting = Array.from({ length: 20 }, () => statusAt(paused));
    await healthy.admin.get('bot');
    paused.child.kill('SIGCONT');
    expect(
      (await Promise.all(waiting)).filter((status) => status !== 'revoked' && status !== 'unavailable'),
    ).toEqual([]);
    await expect.poll(() => statusAt(paused)).toBe('revoked');
  });

  it('lookups ride out a lost database for one lease, and no longer', async () => {
    const [replica] = await serveReplicas([mongo().uri()], ['--lease', '6s']);
    await register(replica, 'bot');
    await statusAt(replica);
    const { child } = await mongo().primary();
    child.kill('SIGSTOP');
    onTestFinished(() => child.kill('SIGCONT'));
    expect([await statusAt(replica), await isReady(replica)]).toEqual(['active', true]);
    await expect.poll(() => statusAt(replica), { interval: 100 }).toBe('unavailable');
    expect([await isReady(replica), (await fetch(`${replica.url}/healthz`)).status]).toEqual([false, 200]);
    child.kill('SIGCONT');
    await expect.poll(() => statusAt(replica)).toBe('active');
  });

  it('webhooks go on when the replica that was sending them dies', async () => {
    const uri = mongo().uri();
    const [oldest, survivor] = await serveReplicas([uri, uri]);
    const receiver = await startRelay(() => '');
    receiver.on['*'] = async () => ({ status: 204, body: '' });
    const delivered = () => [...new Set(receiver.seen.map(({ body }) => JSON.parse(body).data.agent_id))];
    await survivor.admin.webhooks.add({ url: `${receiver.url}/hook` });
    await register(survivor, 'before');
    await expect.poll(delivered).toEqual(['before']);
    oldest.child.kill('SIGKILL');
    await register(survivor, 'after');
    await expect.poll(delivered).toEqual(['before', 'after']);
  });

  it("a dead replica's open transaction does not hold up the log", async () => {
    const uri = mongo().uri();
    const store = await openMongo(uri);
    onTestFinished(() => store.close());
    await withDatabase(`${uri}&appName=agent-registry`, async (db) => {
      const session = db.client.startSession();
      session.startTransaction();
      await db.collection('meta').updateOne({ _id: 'head' }, { $set: { size: 1 } }, { session });
      expect(
        await store.append({ entries: [{ seq: 0, agentId: null, json: '{}' }], nodes: [], records: [] }),
      ).toBe(true);
      await expect(session.commitTransaction()).rejects.toThrow(/aborted/);
    });
  });
});
