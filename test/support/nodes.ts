import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect, inject, onTestFinished } from 'vitest';
import { signingInput } from '../../src/core/agent/signing-input.js';
import { formatSignature } from '../../src/core/crypto/ed25519.js';
import {
  createNode,
  type NodeOptions,
  PrivateKey,
  RegistryClient,
  type RegistryNode,
} from '../../src/index.js';
import { verifyStore } from '../../src/log/verify.js';
import { DataFolder } from '../../src/node/data-folder.js';
import { ManualClock } from './clock.js';
import { MEMORY_FOLDER } from './memory-folder.js';
import { databaseAt, withDatabase } from './mongod.js';

export function tempFolder(parent = tmpdir()) {
  const folder = mkdtempSync(join(parent, 'agent-registry-'));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

const databases: string[] = [];
afterAll(() => Promise.all(databases.map((uri) => withDatabase(uri, (db) => db.dropDatabase()))));

/** In the `mongodb` project, a database that is dropped when the file's tests end. Otherwise nothing: nodes use SQLite. */
export function newDatabase(): string | undefined {
  const base = inject('mongodb');
  if (!base) return undefined;
  const uri = databaseAt(base);
  databases.push(uri);
  return uri;
}

/** A real node on a loopback port, with its own data folder, that stops when the test ends. */
export class TestNode {
  node!: RegistryNode;
  token!: string;
  /** A client with the admin token, and one with no credentials. */
  admin!: RegistryClient;
  anyone!: RegistryClient;

  constructor(
    readonly org: string,
    readonly clock: ManualClock,
    public options: NodeOptions & { data: string },
  ) {}

  get url() {
    return this.node.localUrl;
  }

  get anchor() {
    return { org: this.org, url: this.node.url, fingerprint: this.node.fingerprint };
  }

  get folder() {
    return new DataFolder(this.options.data);
  }

  /** Starts, or starts again on the same port. */
  async start(changes: NodeOptions = {}) {
    this.options = { ...this.options, ...changes };
    this.node = await createNode({ port: 0, org: this.org, clock: this.clock, ...this.options });
    this.options.port = Number(new URL(this.url).port);
    this.token =
      this.options.adminToken ?? readFileSync(join(this.options.data, 'admin-token'), 'utf8').trim();
    this.admin = this.client({ token: this.token });
    this.anyone = this.client();
    return this;
  }

  stop() {
    return this.node.close();
  }

  async restart(changes: NodeOptions = {}) {
    await this.stop();
    return this.start(changes);
  }

  client(options = {}) {
    // A pooled connection would outlive a restart of the node.
    const once = (url, init) => fetch(url, { ...init, headers: { ...init.headers, connection: 'close' } });
    return new RegistryClient({ url: this.url, now: this.clock.now, fetch: once, ...options });
  }

  /** A raw request. A string or a buffer is sent as it is. */
  async http(method: string, path: string, { body = undefined, token = undefined, headers = {} } = {}) {
    const response = await fetch(this.url + path, {
      method,
      headers: { connection: 'close', ...(token && { authorization: `Bearer ${token}` }), ...headers },
      body: typeof body === 'string' || body instanceof Uint8Array ? body : body && JSON.stringify(body),
    });
    const text = await response.text();
    const isJson = /json$/.test(response.headers.get('content-type') ?? '') && text !== '';
    return {
      status: response.status,
      headers: response.headers,
      text,
      body: isJson ? JSON.parse(text) : undefined,
    };
  }

  /** `body`, with a signature in each member of `proofs`. */
  sign(action: string, agentId: string, revision: number, body: object, proofs: Record<string, PrivateKey>) {
    const input = signingInput({ org: this.org, action, agentId, revision }, { ...body });
    const signatures = Object.entries(proofs).map(([field, key]) => [
      field,
      formatSignature(key.sign(input)),
    ]);
    return { ...body, ...Object.fromEntries(signatures) };
  }

  /** Registers an agent as the admin, and returns its key. */
  async register(agent_id: string, fields = {}) {
    const key = PrivateKey.generate();
    await this.admin.register(
      { agent_id, owner: 'platform', capabilities: ['deploy:staging'], ...fields },
      { key },
    );
    return key;
  }

  async entries(agentId?: string) {
    return collect(this.admin.audit.entries({ agentId }));
  }

  /** Replays the whole log, and compares the records with it. */
  async verify() {
    const store = await this.folder.open('read', this.options.mongodb);
    return verifyStore(store, { fingerprint: this.node.fingerprint }).finally(() => store.close());
  }
}

export async function startNode(org = 'acme.example', options: NodeOptions & { clock?: ManualClock } = {}) {
  const node = new TestNode(org, options.clock ?? new ManualClock(), {
    data: options.data ?? tempFolder(MEMORY_FOLDER),
    mongodb: newDatabase(),
    ...options,
  });
  await node.start();
  onTestFinished(async () => {
    // A farewell to a partner that hangs waits on the clock.
    const ticking = setInterval(() => node.clock.advance(1000), 200);
    await node.stop().finally(() => clearInterval(ticking));
  });
  return node;
}

/** Cross-signs two nodes, and waits until each follows the other's feed. */
export async function pair(a: TestNode, b: TestNode) {
  await a.admin.peers.add(b.anchor);
  await b.admin.peers.add(a.anchor);
  await Promise.all([following(a, b), following(b, a)]);
}

export async function following(follower: TestNode, partner: TestNode) {
  let polls = 0;
  const isLive = async () => {
    // A first poll can reach a replica that has yet to hear of the pairing, and its retry waits on the clock.
    if (++polls > 300) follower.clock.advance(20);
    return (await follower.admin.peers.get(partner.org)).feed.live;
  };
  await expect.poll(isLive).toBe(true);
}

/** Acme and Globex, paired, on one clock. */
export async function startPair(options: NodeOptions = {}) {
  const clock = new ManualClock();
  const acme = await startNode('acme.example', { clock, ...options });
  const globex = await startNode('globex.example', { clock, ...options });
  await pair(acme, globex);
  return { clock, acme, globex };
}

export async function collect<T>(items: AsyncIterable<T>) {
  const all: T[] = [];
  for await (const item of items) all.push(item);
  return all;
}

/** The error's code, or `ok`. */
export function outcome(work: Promise<unknown>) {
  return work.then(
    () => 'ok',
    (error) => error.code ?? Promise.reject(error),
  );
}
