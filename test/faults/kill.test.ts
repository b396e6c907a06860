import { cpSync } from 'node:fs';
import { connect } from 'node:net';
import { setTimeout as delay } from 'node:timers/promises';
import { expect, it, onTestFinished } from 'vitest';
import { PrivateKey } from '../../src/client/index.js';
import { verifyStore } from '../../src/log/verify.js';
import { DataFolder } from '../../src/node/data-folder.js';
import { freePort, MONGOD, startReplicaSet } from '../support/mongod.js';
import { needs } from '../support/needs.js';
import { tempFolder } from '../support/nodes.js';
import { startRelay } from '../support/relay.js';
import { Acknowledged } from './acknowledged.js';
import { Load } from './load.js';
import { NodeProcess, pairProcesses, startProcess } from './node-process.js';
import { seeded } from './random.js';
import { report, size } from './sizes.js';
import { Tasks } from './tasks.js';

const KILLS = size('KILLS', { short: 6, full: 200 });
const MONGODB_KILLS = size('MONGODB_KILLS', { short: 3, full: 20 });
const WRITERS = 6;
/** On MongoDB, a restarted node waits for the killed one until this has run out. */
const LEASE = '2s';

/** The kills of one data folder. The whole log is verified after each, so a folder is kept small. */
const MOMENTS = [
  'firstStart',
  'handover',
  'writing',
  'restart',
  'writing',
  'writing',
  'handover',
  'restart',
  'writing',
  'writing',
] as const;

const accepts = (port: number) =>
  new Promise((resolve) => {
    const socket = connect(port, '127.0.0.1', () => resolve(socket.destroy()));
    socket.on('error', () => resolve(false));
  });

/** One node's life, from an empty folder through its kills. */
class Victim {
  readonly acknowledged = new Acknowledged();
  tasks: Tasks | undefined;
  #checkpoint: string | undefined;
  #agents = 0;
  #isKilled = false;

  constructor(
    readonly node: NodeProcess,
    private readonly partner: NodeProcess,
    private readonly random: ReturnType<typeof seeded>,
    private readonly counts: Record<string, number>,
  ) {}

  firstStart() {
    return this.restart();
  }

  /** A node takes its port before it touches its data, so the kill falls between that and about when it serves. */
  async restart() {
    await this.#launch();
    await delay(this.random.fraction() * this.counts.start_ms);
    await this.#kill();
  }

  async writing() {
    await this.recover();
    const target = this.acknowledged.count + 10 + this.random.below(60);
    await this.#killUnderLoad((load) => load.until(() => this.acknowledged.count >= target));
  }

  /** The kill follows the first sight of a revocation, while that agent's tasks are being moved. */
  async handover() {
    await this.recover();
    const { agentId } = await this.tasks.newHolder();
    let revoking: Promise<void>;
    await this.#killUnderLoad(async (load) => {
      revoking = this.#untilKilled(async () =>
        this.acknowledged.change(await this.node.admin.revoke(agentId)),
      );
      await load.until(async () => (await this.node.statusOf(agentId)) === 'revoked');
    });
    await revoking;
    await this.#withStore(async (store) => {
      if ((await store.count('delegation', [`open=${agentId}@${this.node.org}`])) > 0)
        this.counts.handovers_cut_short++;
    });
  }

  /** Starts the node, and checks it against all that it acknowledged before any kill. */
  async recover() {
    const { node, partner } = this;
    await this.#launch();
    const listening = performance.now();
    await node.ready();
    this.counts.start_ms = Math.round(performance.now() - listening);
    if (!this.tasks) {
      const relay = await startRelay(() => node.url);
      await pairProcesses(node, partner, { aUrl: relay.url });
      this.tasks = await Tasks.between(node, partner);
    }
    await this.acknowledged.expectKeptBy(node);
    await this.tasks.expectSettled();
    // No cache has this ID, so the partner asks, and checks the log against the last that it witnessed.
    await expect.poll(() => partner.statusOf(`absent-${this.#agents++}@${node.org}`)).toBe('agent_not_found');
    expect(await partner.admin.peers.get(node.org)).toMatchObject({ state: 'trusted', quarantine: null });
    this.#checkpoint = await node.admin.audit.checkpoint();
  }

  verify() {
    return this.#withStore(async (store) => {
      if (!this.#checkpoint && (await store.size()) === 0) return void this.counts.before_first_entry++;
      const { fingerprint } = this.node;
      const checkpoints = this.#checkpoint ? [this.#checkpoint] : [];
      const verified = await verifyStore(store, { fingerprint, checkpoints });
      expect(verified.checkpoints).toHaveLength(checkpoints.length);
      this.counts.logs_verified++;
    }).catch((error) => {
      // A first start can be killed before there is a store to open. The next start must cope with that.
      if (this.#checkpoint || error.code !== 'invalid_data') throw error;
      this.counts.before_first_entry++;
    });
  }

  /** SQLite is read from a copy, so that the node itself meets its files as the kill left them. */
  async #withStore(work) {
    const copy = tempFolder();
    cpSync(this.node.data, copy, { recursive: true });
    const store = await new DataFolder(copy).open('read', this.node.options.mongodb);
    await work(store).finally(() => store.close());
  }

  async #launch() {
    const port = await freePort();
    this.#isKilled = false;
    this.node.launch(port);
    const isUp = async () => this.node.child.hasEnded() || (await accepts(port));
    await expect.poll(isUp, { interval: 3, timeout: 90_000 }).toBeTruthy();
  }

  async #kill() {
    this.#isKilled = true;
    const { end, output } = this.node.child;
    expect(await end(), output.stderr).toEqual([null, 'SIGKILL']);
  }

  async #killUnderLoad(reachMoment: (load: Load) => Promise<void>) {
    const writers = Array.from({ length: WRITERS }, (_, at) => [`writer ${at}`, () => this.#oneAgent()]);
    const checkpoint = async () => {
      this.#checkpoint = await this.node.admin.audit.checkpoint();
      await delay(10);
    };
    const steps = [...writers, ['checkpoint', checkpoint]];
    const load = new Load(
      Object.fromEntries(steps.map(([name, step]) => [name, () => this.#untilKilled(step)])),
    );
    await reachMoment(load);
    await delay(this.random.below(10));
    await Promise.all([this.#kill(), load.stop()]);
  }

  async #oneAgent() {
    const { acknowledged } = this;
    const { admin } = this.node;
    const number = this.#agents++;
    const [id, key] = [`bot-${number}`, PrivateKey.generate()];
    acknowledged.change(await admin.register({ agent_id: id, owner: 'platform' }, { key }));
    acknowledged.heartbeat(await admin.heartbeat(id, { key }));
    acknowledged.change(await admin.update(id, { metadata: { number } }, { key }));
    if (number % 2 === 0) acknowledged.change(await admin.suspend(id));
    if (number % 3 !== 0) acknowledged.change(await admin.revoke(id));
  }

  /** A slow MongoDB may cost the node its short lease. That refusal acknowledges nothing, so it is no fault. */
  #untilKilled(work: () => Promise<void>) {
    return work().catch((error) => {
      if (this.#isKilled && error.code === 'unreachable') return;
      if (!this.node.options.mongodb || error.code !== 'unavailable') throw error;
      this.counts.refused_writes++;
    });
  }
}

async function killRepeatedly(store: string, kills: number, newDatabase = () => undefined) {
  const started = performance.now();
  const random = seeded(store);
  const partner = await startProcess('globex.example');
  const counts = {
    kills: 0,
    ...Object.fromEntries(MOMENTS.map((moment) => [`in_${moment}`, 0])),
    handovers_cut_short: 0,
    logs_verified: 0,
    before_first_entry: 0,
    acknowledged_writes: 0,
    refused_writes: 0,
    tasks: 0,
    start_ms: 150,
  };
  while (counts.kills < kills) {
    const options = { flags: ['--lease', LEASE], mongodb: newDatabase() };
    const node = new NodeProcess(`acme-${counts.kills}.example`, options);
    const victim = new Victim(node, partner, random, counts);
    for (const moment of MOMENTS.slice(0, kills - counts.kills)) {
      await victim[moment]();
      await victim.verify();
      counts.kills++;
      counts[`in_${moment}`]++;
    }
    await victim.recover();
    counts.acknowledged_writes += victim.acknowledged.count;
    counts.tasks += victim.tasks.count;
    await partner.admin.peers.remove(node.org);
    await node.child.end();
  }
  await partner.verify();
  const { start_ms: _, ...measured } = counts;
  report(`kill -9, ${store}`, { ...measured, seconds: Math.round((performance.now() - started) / 1000) });
  // Any one kill can come too late, but so many cannot all miss.
  if (counts.in_handover >= 10) expect(counts.handovers_cut_short).toBeGreaterThan(0);
}

const timeoutFor = (kills: number) => ({ timeout: 180_000 + kills * 30_000 });

it(`loses nothing that it acknowledged in ${KILLS} kills, and its log verifies`, timeoutFor(KILLS), () =>
  killRepeatedly('sqlite', KILLS),
);

it(`does the same in ${MONGODB_KILLS} kills on MongoDB`, timeoutFor(MONGODB_KILLS), async (context) => {
  needs(context, 'mongod', MONGOD);
  const set = await startReplicaSet(1);
  onTestFinished(() => set.stop());
  await killRepeatedly('mongodb', MONGODB_KILLS, set.uri);
});
