import type { Host } from '../host.js';
import type { World } from '../world.js';

/** Admins roll keys over, set clocks, narrow policies and remove partners. */
export class Administration {
  readonly #busy = new Set<Host>();
  readonly #removed: Host[][] = [];

  constructor(private readonly world: World) {}

  async step() {
    const { dice, ledger } = this.world;
    const [host, peer] = dice.pick(this.world.pairs());
    const what = dice.pick(['key', 'key', 'root', 'clock', 'share', 'share', 'accept', 'trust']);
    if (!host.serving || host.isAsleep || this.#busy.has(host)) return;
    ledger.count(`change of ${what}`);
    if (what === 'clock') return host.stepWallClock();
    this.#busy.add(host);
    try {
      await (what === 'key' || what === 'root' ? host.rollOver(what) : this.#setPolicy(what, host, peer));
    } finally {
      this.#busy.delete(host);
    }
  }

  async restoreTrust() {
    const { time, judge } = this.world;
    for (const [host, peer] of this.#removed) {
      while (this.#busy.has(host)) await time.sleep(100);
      judge.narrowed('trust', host.org, peer.org, false);
      await host.admin.peers.add(peer.anchor);
    }
  }

  async #setPolicy(what: string, host: Host, peer: Host) {
    const { dice, judge } = this.world;
    const narrow = what === 'trust' || dice.chance(0.8);
    judge.narrowed(what, host.org, peer.org, false);
    if (what === 'trust') this.#removed.push([host, peer]);
    const { peers } = host.admin;
    await (what === 'trust'
      ? peers.remove(peer.org)
      : peers.update(peer.org, { [what]: [narrow ? 'read' : '*'] }));
    judge.narrowed(what, host.org, peer.org, narrow);
  }
}
