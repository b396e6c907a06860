import { spawn } from 'node:child_process';
import { randomInt, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { MEMORY_FOLDER } from './memory-folder.js';
import { findProgram } from './needs.js';

export const MONGOD = process.env.AGENT_REGISTRY_TEST_MONGOD ?? findProgram('mongod');

/** The driver is loaded only now, since most test files import this module and never use MongoDB. */
async function newClient(uri: string, options = {}) {
  const { MongoClient } = await import('mongodb');
  return new MongoClient(uri, options);
}

const PORTS_PER_WORKER = 1000;
/** It starts anywhere, since two runs on one machine number their workers alike. */
let portsTried = randomInt(PORTS_PER_WORKER);

/**
 * For a program that binds it later. It lies below the ports that the system hands out, or another test's
 * connection could take it meanwhile. Each worker has a range of its own, and goes round it.
 */
export async function freePort() {
  const first = 10_000 + (Number(process.env.VITEST_POOL_ID ?? 0) % 22) * PORTS_PER_WORKER;
  for (let tries = 0; tries < PORTS_PER_WORKER; tries++) {
    const port = first + (portsTried++ % PORTS_PER_WORKER);
    const server = createServer().listen(port, '127.0.0.1');
    if (await once(server, 'listening').catch(() => undefined)) {
      await new Promise((resolve) => server.close(resolve));
      return port;
    }
  }
  throw new Error(`No port from ${first} on is free.`);
}

async function until(check: () => Promise<unknown>, what: string) {
  for (let tries = 0; tries < 1200; tries++) {
    if (await check().catch(() => false)) return;
    await delay(50);
  }
  throw new Error(`gave up waiting for ${what}`);
}

/** One real server on loopback. */
export async function startMongod(flags: string[] = []) {
  const path = mkdtempSync(join(MEMORY_FOLDER, 'mongod-'));
  const port = await freePort();
  const fixed =
    '--bind_ip 127.0.0.1 --nounixsocket --wiredTigerCacheSizeGB 0.25 --setParameter enableTestCommands=1 --quiet';
  const child = spawn(MONGOD, [...fixed.split(' '), '--port', `${port}`, '--dbpath', path, ...flags], {
    stdio: 'ignore',
  });
  const exited = once(child, 'exit');
  const host = `127.0.0.1:${port}`;
  const client = await newClient(`mongodb://${host}/?directConnection=true`, {
    serverSelectionTimeoutMS: 1000,
    socketTimeoutMS: 20_000,
  });
  const admin = client.db('admin');
  await until(() => client.connect(), 'mongod');
  const stop = async () => {
    child.kill('SIGKILL');
    await Promise.all([exited, client.close()]);
    rmSync(path, { recursive: true, force: true });
  };
  return { host, child, client, admin, stop };
}

/** A replica set with quick elections. */
export async function startReplicaSet(size: number, flags: string[] = []) {
  const members = [];
  for (let index = 0; index < size; index++)
    members.push(await startMongod(['--replSet', 'rs', '--oplogSize', '256', ...flags]));
  const settings = { electionTimeoutMillis: size > 1 ? 2000 : 10_000, heartbeatIntervalMillis: 200 };
  await members[0].admin.command({
    replSetInitiate: { _id: 'rs', members: members.map(({ host }, _id) => ({ _id, host })), settings },
  });
  const primary = async () => {
    let found: (typeof members)[number];
    const isPrimary = async (member) => {
      if ((await member.admin.command({ hello: 1 })).isWritablePrimary) found = member;
      return found ?? Promise.reject();
    };
    await until(() => Promise.any(members.map(isPrimary)), 'a primary');
    return found;
  };
  await primary();
  const base = `mongodb://${members.map(({ host }) => host).join(',')}`;
  return {
    members,
    primary,
    base,
    uri: () => databaseAt(base),
    stop: () => Promise.all(members.map(({ stop }) => stop())),
  };
}

/** The URI of a new, empty database. */
export function databaseAt(base: string) {
  return `${base}/test-${randomUUID()}?replicaSet=rs`;
}

export async function withDatabase<T>(uri: string, work: (db) => Promise<T>) {
  const client = await newClient(uri);
  return work(client.db()).finally(() => client.close());
}
