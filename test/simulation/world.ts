import { createHash } from 'node:crypto';
import { PrivateKey } from '../../src/core/crypto/ed25519.js';
import { Host } from './host.js';
import { Ledger } from './ledger.js';
import { Network } from './network.js';
import { Dice, Timeline } from './time.js';

/** Shared by all runs, since making a key costs more than using one. */
const KEYS: PrivateKey[] = [];

/** Five machines, and everything between them. */
export class World {
  readonly time = new Timeline();
  readonly ledger = new Ledger(this.time);
  readonly network = new Network(this);
  readonly dice: Dice;
  readonly hosts: Host[];
  #keysUsed = 0;

  constructor(seed: number) {
    this.dice = new Dice(Math.imul(seed, 0x9e3779b1));
    this.hosts = [...'abcde'].map((letter) => new Host(this, `${letter}.example`));
  }

  host(org: string) {
    return this.hosts.find((host) => host.org === org);
  }

  newKey() {
    const index = this.#keysUsed++;
    KEYS[index] ??= new PrivateKey(createHash('sha256').update(`key ${index}`).digest());
    return KEYS[index];
  }
}
