import { expect } from 'vitest';
import { PrivateKey, RegistryClient } from '../../src/client/index.js';
import { verifyStore } from '../../src/log/verify.js';
import { DataFolder } from '../../src/node/data-folder.js';
import { tempFolder } from '../support/nodes.js';
import { CLI } from '../support/process.js';
import { startChild } from './child.js';

interface Options {
  flags?: string[];
  data?: string;
  /** Where the test sees `data`, if the node is in another mount namespace. */
  seenAt?: string;
  mongodb?: string;
  preloads?: string[];
  wrapper?: string[];
}

/** `agent-registry serve`, which can be ended and started again on the same data. */
export class NodeProcess {
  readonly data: string;
  readonly folder: DataFolder;
  child!: ReturnType<typeof startChild>;
  url!: string;
  fingerprint!: string;
  admin!: RegistryClient;
  /** How many requests have gone through `fetch`, which `admin` uses too. */
  requests = 0;

  constructor(
    readonly org: string,
    readonly options: Options = {},
  ) {
    this.data = options.data ?? tempFolder();
    this.folder = new DataFolder(options.seenAt ?? this.data);
  }

  get anchor() {
    return { org: this.org, url: this.url, fingerprint: this.fingerprint };
  }

  fetch = (url: string | URL, init?: RequestInit) => {
    this.requests++;
    return fetch(new URL(url, this.url), init);
  };

  /** Does not wait for it to serve. */
  launch(port = 0) {
    const { flags = [], mongodb } = this.options;
    const where = ['--data', this.data, '--port', `${port}`, ...(mongodb ? ['--mongodb', mongodb] : [])];
    this.child = startChild([CLI, 'serve', '--json', '--org', this.org, ...where, ...flags], this.options);
  }

  async ready() {
    ({ url: this.url, fingerprint: this.fingerprint } = await this.child.printed());
    const { url, org, fetch } = this;
    this.admin = new RegistryClient({ url, org, fetch, token: this.folder.readAdminToken() });
    return this;
  }

  start() {
    this.launch();
    return this.ready();
  }

  /** Registers an agent, and returns it as a signer. */
  async hire(agentId: string, capabilities = ['deploy:staging']) {
    const key = PrivateKey.generate();
    await this.admin.register({ agent_id: agentId, owner: 'platform', capabilities }, { key });
    return { agentId, key, id: `${agentId}@${this.org}` };
  }

  /** The agent's status as this node gives it, or the code of its refusal. */
  statusOf(id: string) {
    return this.admin.get(id).then(
      ({ status }) => status,
      (error) => error.code,
    );
  }

  /** Replays the whole log, and compares the records with it. */
  async verify() {
    const store = await this.folder.open('read', this.options.mongodb);
    return verifyStore(store, { fingerprint: this.fingerprint }).finally(() => store.close());
  }
}

export const startProcess = (org: string, options?: Options) => new NodeProcess(org, options).start();

/** Cross-signs two nodes, and waits until each follows the other. The URLs are those at which each is reached. */
export async function pairProcesses(a: NodeProcess, b: NodeProcess, { aUrl = a.url, bUrl = b.url } = {}) {
  await a.admin.peers.add({ ...b.anchor, url: bUrl });
  await b.admin.peers.add({ ...a.anchor, url: aUrl });
  await Promise.all([follows(a, b), follows(b, a)]);
}

export async function follows(follower: NodeProcess, partner: NodeProcess) {
  await expect.poll(async () => (await follower.admin.peers.get(partner.org)).feed.live).toBe(true);
}
