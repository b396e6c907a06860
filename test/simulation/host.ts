import { RegistryClient, RegistryError } from '../../src/client/index.js';
import { copyOf } from './disks.js';
import { type Part, type Request, serverOf } from './http.js';
import { Machine } from './machine.js';
import {
  ADMIN_TOKEN,
  assembleNode,
  createIdentity,
  fingerprintOf,
  keyIdOf,
  LIMITS,
  rollOver,
} from './product.js';
import type { World } from './world.js';

const never = () => new Promise<never>(() => {});

/** One run of a node's program. Once dead, its timers, its store and its network never answer again. */
class Process {
  dead = false;
  node: Awaited<ReturnType<typeof assembleNode>>;
  #serve: ReturnType<typeof serverOf>;
  /** How to reset each connection that is waiting for a reply. */
  readonly #waiting = new Set<() => void>();

  constructor(
    private readonly world: World,
    private readonly host: Host,
    readonly leaseMs: number,
  ) {}

  async boot() {
    const { org, keys, anchor } = this.host;
    const { dice, network, ledger } = this.world;
    const outbound = {
      send: (request) => this.#whileAlive(() => network.send(this.host, request)),
      close: async () => {},
    };
    const clock = this.host.newClock(() => !this.dead);
    const onFailure = (error) =>
      error instanceof RegistryError || ledger.violate('internal', `${org}: ${error?.stack}`);
    this.node = await assembleNode(
      { store: this.#store(), clock, keys, outbound, random: dice.next },
      {
        org,
        url: anchor.url,
        leaseMs: this.leaseMs,
        onFailure,
        onShortcut: () => ledger.count('shortcut taken'),
      },
    );
    this.#serve = serverOf(this.node, org);
  }

  serve(request: Request, onPart: (part: Part) => void, reset: () => void) {
    const own = () => reset();
    this.#waiting.add(own);
    this.#serve(request, (part) => {
      if (part.isLast) this.#waiting.delete(own);
      if (!this.dead) onPart(part);
    });
  }

  die() {
    this.dead = true;
    for (const reset of this.#waiting) reset();
  }

  async #whileAlive<T>(work: () => Promise<T>) {
    return this.dead ? never() : work().finally(() => this.dead && never());
  }

  /** The disk, which now and then takes its time, as a store across a network would. */
  #store() {
    const { dice, network } = this.world;
    const { disk } = this.host;
    const pause = () => network.faulty && dice.chance(0.02) && this.host.pause(dice.between(0, 60));
    const slowed =
      (method: string) =>
      async (...input: unknown[]) => {
        await pause();
        if (this.dead) return never();
        const result = await disk[method](...input);
        await pause();
        return this.dead ? never() : result;
      };
    const methodsOf = (part: object, wrap: (method: string) => unknown) =>
      Object.fromEntries(
        Object.getOwnPropertyNames(Object.getPrototypeOf(part)).map((name) => [name, wrap(name)]),
      );
    const unslowed =
      (method: string) =>
      (...input: unknown[]) =>
        this.#whileAlive(() => disk.calls[method](...input));
    return {
      ...methodsOf(disk, slowed),
      // A door lets a call under a term through only while its node takes the record of calls.
      ...(this.world.honoursTerms && { calls: methodsOf(disk.calls, unslowed) }),
      watch() {},
      close: async () => {},
    };
  }
}

/** An organisation's machine: what outlasts a restart. */
export class Host extends Machine {
  disk = this.world.newDisk();
  readonly anchor: { org: string; url: string; fingerprint: string };
  /** On the machine itself, so that it hears of a change in the moment that the node reports it. */
  readonly admin: RegistryClient;
  readonly ownerKey = this.world.newKey();
  readerToken: string;
  /** If it has one, its services use it, and so honour limits and approvals. */
  guardToken: string | undefined;
  /** The longest lease that it has ever run with. */
  longestLeaseMs = 0;
  /** Until then a new process may hold requests back, while it asks its partners whether it was restored. */
  opensBy = 0;
  serving: Process | undefined;
  #latest: Process | undefined;
  #signingKeys = new Map();
  #roots = new Map();
  readonly keys = {
    find: (kid: string) => this.#signingKeys.get(kid),
    kids: () => [...this.#signingKeys.keys()],
    firstIdentity: (org: string) => createIdentity(org, [...this.#roots.values()][0], this.#newSigningKey()),
  };

  constructor(
    world: World,
    readonly org: string,
    /** Its address. Only a copy has one that is not its organisation's. */
    name = org,
  ) {
    super(world, name);
    this.anchor = { org, url: `https://${name}`, fingerprint: fingerprintOf(this.#newRoot().publicKey) };
    this.admin = this.client({ token: ADMIN_TOKEN });
  }

  /** The stock client, on a connection that loses nothing. */
  client({ token, ...link }: { token?: string } & Parameters<World['network']['directFetch']>[0] = {}) {
    const { org, url } = this.anchor;
    return new RegistryClient({
      url,
      org,
      token,
      now: this.now,
      fetch: this.world.network.directFetch(link),
    });
  }

  /** A request that arrives while the machine sleeps is the first thing that it does on waking. */
  serve(request: Request, onPart: (part: Part) => void, reset: () => void) {
    this.whenAwake(() => (this.serving ? this.serving.serve(request, onPart, reset) : reset()));
  }

  async start() {
    const process = new Process(this.world, this, this.world.dice.pick(this.world.leasesMs));
    this.#latest = process;
    this.longestLeaseMs = Math.max(this.longestLeaseMs, process.leaseMs);
    await process.boot();
    await process.node.start();
    this.opensBy = this.world.time.now + LIMITS.restoreCheckMs;
    this.serving = process;
  }

  async stop(how: 'crash' | 'clean restart') {
    const process = this.serving;
    this.serving = undefined;
    if (how === 'clean restart') await process.node.close();
    process.die();
  }

  switchOff() {
    if (this.#latest) this.#latest.dead = true;
  }

  /** Another machine with the same keys and a copy of the disk. It is not started. */
  async copy() {
    const twin = new Host(this.world, this.org, `copy.${this.org}`);
    [twin.#roots, twin.#signingKeys] = [this.#roots, this.#signingKeys];
    twin.readerToken = this.readerToken;
    twin.disk = await copyOf(this.world, this.disk);
    return twin;
  }

  rollOver(what: 'key' | 'root') {
    const identity = this.serving.node.identity();
    const change = what === 'key' ? { signingKey: this.#newSigningKey() } : { newRoot: this.#newRoot() };
    return this.admin.updateIdentity(rollOver(identity, this.#roots.get(identity.roots.at(-1)), change));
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
