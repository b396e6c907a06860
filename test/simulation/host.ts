import { createDispatch } from '../../src/api/dispatch.js';
import { Registry } from '../../src/client/registry.js';
import { fingerprintOf, keyIdOf } from '../../src/core/crypto/public-key.js';
import { createIdentity, rollOver } from '../../src/core/federation/identity.js';
import { silentLogger } from '../../src/core/ports/logger.js';
import { type Assembly, assemble } from '../../src/node/assemble.js';
import { settingsFrom } from '../../src/node/options.js';
import { openSqlite } from '../../src/store/sqlite/store.js';
import type { World } from './world.js';

const EPOCH = Date.parse('2026-05-26T12:00:00Z');
const LEASES = [2000, 3000, 5000];
/** How far a monotonic clock may run fast or slow. */
export const DRIFT = 0.004;

const never = new Promise<never>(() => {});
const ADMIN = {
  bearer: { role: 'admin', name: 'embedded' },
  mayRead: true,
  recheck: async () => {},
} as const;

/** One run of a node's program. Once dead, its timers, its store and its network never answer again. */
class Process {
  dead = false;
  assembly: Assembly;
  admin: Registry;

  constructor(
    private readonly world: World,
    private readonly host: Host,
    readonly leaseMs: number,
  ) {}

  async boot() {
    const { org, keys, anchor } = this.host;
    const { dice, network } = this.world;
    const outbound = {
      send: (request) => this.#whileAlive(() => network.send(org, request)),
      close: async () => {},
    };
    this.assembly = await assemble(
      { store: this.#store(), clock: this.#clock(), keys, outbound, random: dice.next, logger: silentLogger },
      settingsFrom({ org, lease: this.leaseMs }),
    );
    const dispatch = createDispatch({ ...this.assembly, url: anchor.url });
    const channel = ({ operation, id = '', query = {}, body = {}, onProgress = () => {} }) => {
      const { signal } = new AbortController();
      const sent = JSON.parse(JSON.stringify(body));
      return this.#whileAlive(() =>
        dispatch(operation, { caller: ADMIN, id, query, sent, onProgress, signal }),
      ).then((reply) => JSON.parse(JSON.stringify(reply)));
    };
    this.admin = new Registry(channel, { org });
  }

  serve(path: string, body: string | undefined) {
    if (body === undefined) return this.admin.anchor();
    const { responder } = this.assembly.federation;
    const { signal } = new AbortController();
    return this.#whileAlive(() => responder.respond(path.split('/').at(-1), JSON.parse(body), signal));
  }

  async #whileAlive<T>(work: () => Promise<T>) {
    return this.dead ? never : work().finally(() => this.dead && never);
  }

  #clock() {
    const { time, dice } = this.world;
    const [origin, rate] = [dice.between(0, 1e6), 1 + dice.between(-DRIFT, DRIFT)];
    return {
      now: () => Math.floor(EPOCH + time.now + this.host.wallOffset),
      monotonic: () => origin + time.now * rate,
      after: (ms: number, callback: () => void) =>
        time.after(Math.ceil(ms) / rate, () => this.dead || callback()),
    };
  }

  /** The disk, which now and then takes its time, as a store across a network would. */
  #store() {
    const { time, dice, network } = this.world;
    const pause = () => network.faulty && dice.chance(0.02) && time.sleep(dice.between(0, 60));
    const slowed =
      (method: string) =>
      async (...input: unknown[]) => {
        await pause();
        const result = await this.#whileAlive(() => this.host.disk[method](...input));
        await pause();
        return this.dead ? never : result;
      };
    const methods = ['size', 'entries', 'hashes', 'get', 'find', 'due', 'append', 'putNotes', 'putNote'];
    return {
      ...Object.fromEntries(methods.map((name) => [name, slowed(name)])),
      watch() {},
      close: async () => {},
    };
  }
}

/** An organisation's machine: what outlasts a restart. */
export class Host {
  readonly disk = openSqlite({ mode: 'scratch' });
  readonly anchor: { org: string; url: string; fingerprint: string };
  wallOffset = 0;
  /** The longest lease that it has ever run with. */
  longestLeaseMs = 0;
  serving: Process | undefined;
  readonly #signingKeys = new Map();
  readonly #roots = new Map();
  readonly keys = {
    find: (kid: string) => this.#signingKeys.get(kid),
    kids: () => [...this.#signingKeys.keys()],
    firstIdentity: (org: string) => createIdentity(org, [...this.#roots.values()][0], this.#newSigningKey()),
  };

  constructor(
    private readonly world: World,
    readonly org: string,
  ) {
    this.anchor = { org, url: `https://${org}`, fingerprint: fingerprintOf(this.#newRoot().publicKey) };
    this.stepWallClock();
  }

  stepWallClock() {
    this.wallOffset = this.world.dice.between(-25_000, 25_000);
  }

  async start() {
    const process = new Process(this.world, this, this.world.dice.pick(LEASES));
    this.longestLeaseMs = Math.max(this.longestLeaseMs, process.leaseMs);
    await process.boot();
    await process.assembly.start();
    this.serving = process;
  }

  async stop(how: 'crash' | 'clean restart') {
    const process = this.serving;
    this.serving = undefined;
    if (how === 'clean restart') await process.assembly.close();
    process.dead = true;
  }

  rollOver(what: 'key' | 'root') {
    const { admin, assembly } = this.serving;
    const { identity } = assembly.registry.context.log;
    const change = what === 'key' ? { signingKey: this.#newSigningKey() } : { newRoot: this.#newRoot() };
    return admin.updateIdentity(rollOver(identity, this.#roots.get(identity.roots.at(-1)), change));
  }

  #newSigningKey() {
    const key = this.world.newKey();
    this.#signingKeys.set(keyIdOf(key.publicKey), key);
    return key.publicKey;
  }

  #newRoot() {
    const key = this.world.newKey();
    this.#roots.set(key.publicKey, key);
    return key;
  }
}
