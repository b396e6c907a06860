import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { MongoClient } from 'mongodb';
import { until } from './measure.js';
import type { Rig } from './rig.js';

const MONGOD = process.env.AGENT_REGISTRY_TEST_MONGOD ?? 'mongod';

export function mongodVersion(): string | undefined {
  return /\d+\.\d+\.\d+/.exec(spawnSync(MONGOD, ['--version'], { encoding: 'utf8' }).stdout ?? '')?.[0];
}

/** A replica set of one, on disk. More members would only take turns on the same cores. Resolves to a URI. */
export async function startMongod(rig: Rig): Promise<string> {
  const listener = createServer().listen(0, '127.0.0.1');
  await once(listener, 'listening');
  const { port } = listener.address() as AddressInfo;
  await once(listener.close(), 'close');

  const [path, host] = [rig.scratch(), `127.0.0.1:${port}`];
  mkdirSync(path);
  const flags = '--replSet rs --bind_ip 127.0.0.1 --nounixsocket --wiredTigerCacheSizeGB 2'.split(' ');
  rig.spawn(MONGOD, [...flags, '--port', String(port), '--dbpath', path], 'ignore');
  const client = new MongoClient(`mongodb://${host}/?directConnection=true`);
  try {
    const admin = client.db('admin');
    await admin.command({ replSetInitiate: { _id: 'rs', members: [{ _id: 0, host }] } });
    await until('a primary', async () => (await admin.command({ hello: 1 })).isWritablePrimary);
  } finally {
    await client.close();
  }
  return `mongodb://${host}/bench?replicaSet=rs`;
}
