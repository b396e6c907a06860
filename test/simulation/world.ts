import { createHash } from 'node:crypto';
import { PrivateKey, RegistryError } from '../../src/client/index.js';
import { Access } from './access.js';
import { Cast } from './cast.js';
import { Host } from './host.js';
import { Judge } from './judge.js';
import { Ledger } from './ledger.js';
import { Network } from './network.js';
import { OpenCalls } from './open-calls.js';
import type { Person } from './people.js';
import { openSqlite } from './product.js';
import type { BehindGuard, Service } from './service.js';
import { Terms } from './terms.js';
import { Dice, Timeline } from './time.js';

/** Shared by all runs, since making a key costs more than using one. */
const KEYS: PrivateKey[] = [];

/** The organisations, and everything between them. */
export class World {
  readonly time = new Timeline();
  readonly ledger = new Ledger(this.time);
  readonly judge = new Judge(this);
  readonly network = new Network(this);
  readonly cast = new Cast(this);
  readonly people: Person[] = [];
  readonly access = new Access();
  readonly openCalls = new OpenCalls(this);
  readonly terms = new Terms(this);
  readonly services: Service[] = [];
  /** One of the services. */
  guard: BehindGuard | undefined;
  /** Each process of a node runs with one of these. */
  leasesMs = [2000, 3000, 5000];
  /** Whether services have guards' tokens, and nodes keep a record of calls. Limits and approvals need both. */
  honoursTerms = false;
  readonly dice: Dice;
  readonly hosts: Host[];
  /** Copies of nodes. Only the partners that `network` leads there ever see one. */
  readonly copies: Host[] = [];
  readonly #disks: ReturnType<typeof openSqlite>[] = [];
  #keysUsed = 0;

  constructor(readonly seed: number) {
    this.dice = new Dice(Math.imul(seed, 0x9e3779b1));
    // The cost grows with the pairs, and three are enough for one to be slow while another revokes.
    this.hosts = [...(seed % 5 === 0 ? 'abcde' : 'abc')].map((letter) => new Host(this, `${letter}.example`));
  }

  host(name: string) {
    return this.hosts.find((host) => host.name === name) ?? this.copies.find((host) => host.name === name);
  }

  newDisk() {
    this.#disks.push(openSqlite({ mode: 'scratch' }));
    return this.#disks.at(-1);
  }

  switchOff() {
    for (const machine of [...this.hosts, ...this.copies, ...this.services]) machine.switchOff();
    return Promise.all(this.#disks.map((disk) => disk.close()));
  }

  /** Each host with each other, both ways round. */
  pairs() {
    return this.hosts.flatMap((host) =>
      this.hosts.filter((peer) => peer !== host).map((peer) => [host, peer]),
    );
  }

  newKey() {
    const index = this.#keysUsed++;
    KEYS[index] ??= new PrivateKey(createHash('sha256').update(`key ${index}`).digest());
    return KEYS[index];
  }

  /** In a storm any request may fail, but only with one of the product's own errors. */
  async attempt(act: () => unknown) {
    try {
      await act();
    } catch (error) {
      if (error instanceof RegistryError) this.ledger.count(error.code);
      else this.ledger.violate('internal', error.stack);
    }
  }
}
