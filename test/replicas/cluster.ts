import { afterAll, beforeEach } from 'vitest';
import { verifyStore } from '../../src/log/verify.js';
import { openMongo } from '../../src/store/mongodb/connect.js';
import { ManualClock } from '../support/clock.js';
import { MONGOD, startReplicaSet } from '../support/mongod.js';
import { needs } from '../support/needs.js';
import { startNode, tempFolder } from '../support/nodes.js';
import { startRelay } from '../support/relay.js';

/** A one-member replica set for all the tests of a file. */
export function useMongoDb() {
  let set: Awaited<ReturnType<typeof startReplicaSet>>;
  beforeEach(async (context) => {
    needs(context, 'mongod', MONGOD);
    set ??= await startReplicaSet(1, ['--notablescan']);
  });
  afterAll(() => set?.stop());
  return () => set;
}

/** Replicas that start at the same moment, on an empty database and one data folder. */
export async function startReplicas(org: string, count: number, mongodb: string, options = {}) {
  const shared = { clock: new ManualClock(), data: tempFolder(), mongodb, ...options };
  return Promise.all(Array.from({ length: count }, () => startNode(org, { ...shared })));
}

/** Sends each request to the next of `targets`. */
export function startBalancer(targets: () => { url: string }[]) {
  let turn = 0;
  return startRelay(() => targets()[turn++ % targets().length].url);
}

export async function verifyDatabase(uri: string) {
  const store = await openMongo(uri, 'read');
  return verifyStore(store).finally(() => store.close());
}
