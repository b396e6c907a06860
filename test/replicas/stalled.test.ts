import { MongoClient } from 'mongodb';
import { expect, it, onTestFinished } from 'vitest';
import { LIMITS } from '../../src/core/limits.js';
import { openMongo } from '../../src/store/mongodb/connect.js';
import { withoutIgnoredOptions } from '../../src/store/mongodb/options.js';
import { startNode } from '../support/nodes.js';
import { useMongoDb } from './cluster.js';

const mongo = useMongoDb();
const BATCH = { entries: [{ seq: 0, agentId: null, json: '{}' }], nodes: [], records: [] };

function recordingLogger() {
  const lines = [];
  const record = (fields, message) => lines.push({ ...fields, message });
  return { lines, info() {}, warn: record, error: record };
}

/** What a replica leaves behind when it dies in a commit. */
async function leaveTransaction(uri: string, collection = 'meta', _id = 'head', appName = 'agent-registry') {
  const client = new MongoClient(uri, { appName });
  onTestFinished(() => client.close());
  const session = client.startSession();
  session.startTransaction();
  await client
    .db()
    .collection(collection)
    .updateOne({ _id }, { $set: { held: true } }, { session });
  return session;
}

async function refuse(command: string, errorCode: number) {
  const { admin } = await mongo().primary();
  const data = { failCommands: [command], appName: 'agent-registry', errorCode };
  const set = (mode) => admin.command({ configureFailPoint: 'failCommand', mode, data });
  const { count } = await set('alwaysOn');
  onTestFinished(() => set('off'));
  return async () => (await set('off')).count - count;
}

async function open(uri: string) {
  const [logger, time] = [recordingLogger(), { skipped: 0 }];
  const store = await openMongo(uri, 'write', { logger, monotonic: () => performance.now() + time.skipped });
  onTestFinished(() => store.close());
  return { store, time, lines: logger.lines };
}

it.each([
  'readPreference=secondaryPreferred',
  'readConcernLevel=majority',
  'READPREFERENCE=secondary&readPreferenceTags=dc:far&maxStalenessSeconds=90&readConcernLevel=linearizable',
  'appName=other&w=0&journal=false&retryWrites=false&timeoutMS=1&maxPoolSize=1&raw=true&promoteValues=false',
])("revokes past a dead replica's transaction, with %s in the URI", async (options) => {
  const [uri, logger] = [mongo().uri(), recordingLogger()];
  const acme = await startNode('acme.example', { mongodb: `${uri}&${options}`, logger });
  await acme.register('bot');
  const session = await leaveTransaction(uri);
  await acme.admin.revoke('bot', { reason: 'stolen' });
  expect((await acme.entries('bot')).at(-1).new_status).toBe('revoked');
  await expect(session.commitTransaction()).rejects.toThrow(/aborted/);
  expect(logger.lines).toContainEqual(
    expect.objectContaining({ options: [...new URLSearchParams(options).keys()] }),
  );
  expect(logger.lines).toContainEqual({ transactions: 1, message: expect.stringMatching(/^ended/) });
});

it("writes a note that a dead replica's transaction holds", async () => {
  const uri = mongo().uri();
  const { store } = await open(uri);
  const note = { kind: 'note:a', id: 'x', json: '1', due: null };
  await store.putNote({ ...note, expected: undefined });
  await leaveTransaction(uri, 'documents', 'note:a/x');
  expect(await store.putNote({ ...note, expected: 1 })).toBe(true);
});

it('gives the cause and the remedy where killSessions is not allowed, and writes once the transaction ends', async () => {
  const uri = mongo().uri();
  const { store, time, lines } = await open(uri);
  const session = await leaveTransaction(uri);
  await refuse('killSessions', 13);
  const failure = store.append(BATCH).catch((error) => error);
  await expect.poll(() => lines[0]?.message).toBe('cannot end a stalled transaction');
  time.skipped = LIMITS.commitMs;
  expect(await failure).toMatchObject({
    code: 'unavailable',
    message: expect.stringMatching(/not made.*Unauthorized.*transactionLifetimeLimitSeconds.*killSessions/),
  });
  expect(await store.size()).toBe(0);
  await session.abortTransaction();
  expect(await store.append(BATCH)).toBe(true);
});

it("leaves another program's transaction alone, and says that it blocks the write", async () => {
  const uri = mongo().uri();
  let now = 0;
  const store = await openMongo(uri, 'write', { monotonic: () => (now += 1000) });
  onTestFinished(() => store.close());
  const session = await leaveTransaction(uri, 'meta', 'head', 'another-program');
  await expect(store.append(BATCH)).rejects.toThrow(/another transaction blocks it/);
  await session.commitTransaction();
});

it("does not repeat a commit that is too large for MongoDB's cache", async () => {
  const { store } = await open(mongo().uri());
  const stop = await refuse('insert', 388);
  await expect(store.append(BATCH)).rejects.toThrow(/wiredTigerCacheSizeGB/);
  expect(await stop()).toBe(1);
});

it('keeps the other options of a URI exactly', () => {
  const kept =
    'mongodb://u:p%3F@a,b/db?replicaSet=rs&tlsCertificateKeyFilePassword=a+b%26w%3D0&maxPoolSize=50';
  expect(withoutIgnoredOptions(`${kept}&%77=1`)).toEqual({ uri: kept, ignored: ['w'] });
});
