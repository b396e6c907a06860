import { claimsOf } from '../access.js';
import { check } from '../doors/gates.js';
import { askAt } from '../doors/index.js';
import type { Host } from '../host.js';
import type { World } from '../world.js';
import { actOnTask, issue } from './delegations.js';
import { pickHost } from './grants.js';
import { withdraw } from './withdraw.js';

/** Admins roll keys over, set clocks, narrow policies, stop believing claims and remove partners. */
export class Administration {
  readonly #busy = new Set<Host>();
  /** The claims that are being ignored, or may be. */
  readonly #ignored = new Map<string, Host[]>();
  readonly #removed: Host[][] = [];

  constructor(private readonly world: World) {}

  async step() {
    const { dice, ledger } = this.world;
    const [host, peer] = dice.pick(this.world.pairs());
    const what = dice.pick(['key', 'key', 'root', 'clock', 'share', 'share', 'accept', 'trust']);
    if (!host.serving || host.isAsleep || this.#busy.has(host)) return;
    ledger.count(`change of ${what}`);
    if (what === 'clock') return this.#setClock(host);
    this.#busy.add(host);
    try {
      await (what === 'key' || what === 'root' ? host.rollOver(what) : this.#setPolicy(what, host, peer));
    } finally {
      this.#busy.delete(host);
    }
  }

  /** Until the storm is over, a host gives a partner's agents only what it has granted them. */
  async ignoreClaims() {
    const { world } = this;
    const { dice, time, cast, judge } = world;
    const host = pickHost(world);
    const agent = cast.pickActive(cast.popular.filter(({ home }) => home !== host));
    const ours = cast.pickActive(cast.agents.filter(({ home }) => home === host));
    const claims = agent && claimsOf(agent.home, host);
    if (!claims || !ours || this.#ignored.has(claims.name)) return;
    this.#ignored.set(claims.name, [host, agent.home]);
    world.attempt(() => issue(world, agent, ours));
    askAt(world, host, agent);
    await time.sleep(dice.between(0, 400));
    await withdraw(world, {
      home: host,
      agent,
      confirm: false,
      send: () => host.admin.peers.update(agent.home.org, { trust_claims: false }),
      onCommit: () => judge.withdrawn(claims, 'ignore claims'),
      ask: () => askAt(world, host, agent),
    });
    world.attempt(() => actOnTask(world, ours, 'accept'));
    for (const one of [agent, ours]) askAt(world, host, one);
  }

  async restoreClaims() {
    const { cast, judge } = this.world;
    for (const [host, peer] of this.#ignored.values()) {
      // By now more than a lease has passed, which few calls in a storm happen to show.
      const newcomer = cast.callerOf(await cast.register(peer));
      await check(this.world, host, newcomer, { capability: 'read', method: 'GET' });
      judge.lifting(claimsOf(peer, host), 'ignore claims');
      await host.admin.peers.update(peer.org, { trust_claims: true });
    }
  }

  async restoreTrust() {
    const { time, judge, access } = this.world;
    for (const [host, peer] of this.#removed) {
      while (this.#busy.has(host)) await time.sleep(100);
      judge.narrowed('trust', host.org, peer.org, false);
      for (const grant of access.grants)
        if (grant.home === host && grant.org === peer.org) grant.isCertain = false;
      await host.admin.peers.add(peer.anchor);
    }
  }

  /** A grant whose expiry has not been logged yet may come back with the clock, and so may a sign-in. */
  #setClock(host: Host) {
    const { judge, access } = this.world;
    for (const grant of access.grants) if (grant.home === host) judge.lifting(grant, 'expire');
    for (const person of this.world.people) if (person.home === host) judge.lifting(person, 'lapse');
    host.stepWallClock();
  }

  async #setPolicy(what: string, host: Host, peer: Host) {
    const { dice, judge, access } = this.world;
    const narrow = what === 'trust' || dice.chance(0.8);
    judge.narrowed(what, host.org, peer.org, false);
    if (what === 'trust') this.#removed.push([host, peer]);
    const { peers } = host.admin;
    await (what === 'trust'
      ? peers.remove(peer.org)
      : peers.update(peer.org, { [what]: [narrow ? 'read' : '*'] }));
    judge.narrowed(what, host.org, peer.org, narrow);
    if (what !== 'trust') return;
    for (const grant of access.grants)
      if (grant.home === host && grant.org === peer.org) judge.withdrawn(grant, 'remove peer');
  }
}
