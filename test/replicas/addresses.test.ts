/** URIs as database teams hand them out. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, realpathSync } from 'node:fs';
import { dirname, join } from 'node:path';
import zlib from 'node:zlib';
import { MongoClient } from 'mongodb';
import { expect, it, onTestFinished } from 'vitest';
import { silentLogger } from '../../src/core/ports/logger.js';
import { openMongo } from '../../src/store/mongodb/connect.js';
import { freePort, MONGOD, startMongod } from '../support/mongod.js';
import { needs } from '../support/needs.js';
import { useMongoDb } from './cluster.js';

const set = useMongoDb();
const HAS_ZSTD = 'zstdCompress' in zlib;

it.each([
  ['zstd', HAS_ZSTD ? 'zstd' : undefined, HAS_ZSTD ? [] : ['zstd']],
  ['snappy', undefined, ['snappy']],
  ['snappy,zlib', 'zlib', ['snappy']],
  ['snappy%2Czstd%2Czlib', HAS_ZSTD ? 'zstd' : 'zlib', HAS_ZSTD ? ['snappy'] : ['snappy', 'zstd']],
])('works with compressors=%s, and names those that it lacks', async (list, used, missing) => {
  const received = async () => {
    const { network } = await set().members[0].admin.command({ serverStatus: 1 });
    return network.compression[used]?.decompressor.bytesIn;
  };
  const before = await received();
  const named: string[] = [];
  const logger = { ...silentLogger, warn: ({ compressors }) => named.push(...compressors) };
  const store = await openMongo(`${set().uri()}&compressors=${list}`, 'write', { logger });
  expect(await store.size({ certain: true }).finally(() => store.close())).toBe(0);
  expect(named).toEqual(missing);
  if (used) expect(await received()).toBeGreaterThan(before);
});

it('names the package that an option needs', async () => {
  const uri = `${set().uri().replace('//', '//registry@')}&authMechanism=GSSAPI`;
  await expect(openMongo(uri)).rejects.toThrow(/needs the npm package kerberos/);
});

it("names a mongos, with or without replicaSet, and a set's true name", async (context) => {
  const program = join(dirname(realpathSync(MONGOD)), 'mongos');
  needs(context, 'mongos beside mongod', existsSync(program));
  const config = await startMongod(['--configsvr', '--replSet', 'config', '--oplogSize', '64']);
  onTestFinished(() => config.stop());
  await config.admin.command({
    replSetInitiate: { _id: 'config', configsvr: true, members: [{ _id: 0, host: config.host }] },
  });
  const port = await freePort();
  const flags = `--configdb config/${config.host} --bind_ip 127.0.0.1 --port ${port} --nounixsocket`;
  const mongos = spawn(program, flags.split(' '), { stdio: 'ignore' });
  const exited = once(mongos, 'exit');
  onTestFinished(async () => {
    mongos.kill('SIGKILL');
    await exited;
  });
  const uri = `mongodb://127.0.0.1:${port}/acme`;
  await (await MongoClient.connect(uri, { serverSelectionTimeoutMS: 120_000 })).close();

  const uris = [uri, `${uri}?replicaSet=rs`, `${set().base}/acme?replicaSet=other`];
  const refusals = await Promise.all(uris.map((each) => openMongo(each).catch((error) => error)));
  expect(refusals).toMatchObject(
    [/names a mongos/, /names a mongos/, /is named rs, not other/].map((cause) => ({
      code: 'invalid_config',
      message: expect.stringMatching(cause),
    })),
  );
});
