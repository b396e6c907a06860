/** A node is first honest, on slow links. Then it is copied, and each copy is shown to different partners. */
import type { Host } from './host.js';
import { LIMITS, verifyEvidence } from './product.js';
import { pairNodes } from './story.js';
import type { World } from './world.js';

const HONEST_MS = 20_000;
const CAUGHT_WITHIN_MS = 60_000;

export async function tellSplitView(world: World) {
  const { hosts, dice, network } = world;
  await pairNodes(world);
  const suspect = dice.pick(hosts);
  const partners = hosts.filter((host) => host !== suspect);
  // Each names the next, so that someone on each side of any split names someone on the other.
  const witnessOf = (partner: Host) => partners[(partners.indexOf(partner) + 1) % partners.length];
  for (const partner of partners)
    await partner.admin.peers.update(suspect.org, { publish: true, witnesses: [witnessOf(partner).org] });

  network.faulty = true;
  await beHonest(world, suspect, partners);
  const deceived = partners.slice(0, 1 + Math.floor(dice.between(0, partners.length - 1)));
  await split(world, suspect, deceived);
  await requireCaught(world, suspect, partners);
  await requireNoQuarantine(world, suspect);
}

/** Its log grows, and its key may change, while some partners hear of it seconds after the others. */
async function beHonest(world: World, suspect: Host, partners: Host[]) {
  const { dice, network, time, ledger, cast } = world;
  const slow = dice.pick(partners);
  for (const other of [suspect, ...partners.filter(() => dice.chance(0.3))]) {
    network.slowMs.set(`${other.name} ${slow.name}`, dice.between(500, 4000));
    network.slowMs.set(`${slow.name} ${other.name}`, dice.between(0, 2000));
  }
  ledger.count('slow link');
  for (const end = time.now + HONEST_MS; time.now < end; await time.sleep(dice.between(500, 3000))) {
    await (dice.chance(0.1) ? suspect.rollOver('key') : cast.register(suspect));
    const seen = await Promise.all(partners.map((partner) => partner.admin.peers.get(suspect.org)));
    if (new Set(seen.map(({ feed }) => feed.log_size)).size > 1) ledger.count('witness behind');
    if (seen.some(({ quarantine }) => quarantine)) break;
  }
  await requireNoQuarantine(world);
  network.slowMs.clear();
}

async function split(world: World, suspect: Host, deceived: Host[]) {
  const { hosts, network, dice, cast } = world;
  const twin = await suspect.copy();
  world.copies.push(twin);
  for (const partner of hosts) {
    const isDeceived = deceived.includes(partner);
    if (isDeceived) network.detours.set(`${partner.name} ${suspect.name}`, twin.name);
    network.cuts.add(`${(isDeceived ? suspect : twin).name} ${partner.name}`);
  }
  await twin.start();
  await suspect.admin.revoke(cast.agents.find(({ home }) => home === suspect).id);
  for (let entries = dice.pick([1, 1, 3]); entries > 0; entries--) await cast.register(twin);
}

/** One is enough. It then stops following the node, so its view may end where the two histories still agree. */
async function requireCaught(world: World, suspect: Host, partners: Host[]) {
  const { time, ledger } = world;
  const end = time.now + CAUGHT_WITHIN_MS;
  const read = async () => {
    const statuses = await Promise.all(partners.map(({ admin }) => admin.peers.get(suspect.org)));
    return statuses.flatMap(({ quarantine }) => quarantine ?? []);
  };
  while ((await read()).length === 0) {
    if (time.now >= end) return ledger.violate('split view: missed', `all still trust ${suspect.org}`);
    await time.sleep(Math.min(1000, end - time.now));
  }
  ledger.count('split view caught');
  // Time for the others to find it too, or to blame the wrong node.
  await time.sleep(2 * LIMITS.viewCheckMs);
  for (const { evidence } of await read()) {
    try {
      ledger.count(`evidence of a ${verifyEvidence(evidence, suspect.anchor.fingerprint).kind}`);
    } catch (error) {
      ledger.violate('split view: evidence', error.message);
    }
  }
}

/** Of anyone but the node that has shown two histories. */
export async function requireNoQuarantine(world: World, guilty?: Host) {
  for (const [host, peer] of world.pairs()) {
    if (peer !== guilty && (await host.admin.peers.get(peer.org)).quarantine)
      world.ledger.violate('honest node quarantined', `${peer.org}, by ${host.org}`);
  }
}
