/**
 * Streams stay open while admins change what narrows nobody's rights, and nodes restart. No message is lost and
 * each outage is far shorter than the lease, so any cut but that of a revoked agent is needless.
 */
import { untilLive } from './agreement.js';
import { callService } from './doors/gates.js';
import { getToken } from './doors/tokens.js';
import type { Host } from './host.js';
import { issue } from './steps/delegations.js';
import { setUp } from './story.js';
import type { World } from './world.js';

const LEASE_MS = 30_000;
const LONGEST_OUTAGE_MS = 4000;
const SAMPLE_MS = 200;
/** A message's time between a door and its node. Reading a caller again can then take over a second. */
const SLOW_LINK_MS = [150, 800] as const;

type Step = (world: World, host: Host) => Promise<unknown>;

const restart =
  (how: 'crash' | 'clean restart'): Step =>
  async (world, host) => {
    await host.stop(how);
    await world.time.sleep(world.dice.between(0, LONGEST_OUTAGE_MS));
    await host.start();
    await untilLive(world);
    // The doors must renew their leases before the next outage.
    await world.time.sleep(2 * LONGEST_OUTAGE_MS);
  };

const grant =
  (lifeMs?: number): Step =>
  ({ dice, hosts }, host) => {
    const { org } = dice.pick(hosts.filter((peer) => peer !== host));
    const until = lifeMs && new Date(host.now() + lifeMs).toISOString();
    return host.admin.grants.add({ to: `*@${org}`, capabilities: ['unrelated'], until });
  };

export const STEPS: Record<string, Step> = {
  'new owner': (world, { admin }) =>
    admin.owners.add({ id: 'newcomer', public_key: world.newKey().publicKey, capabilities: ['*'] }),
  'unrelated grant': grant(),
  'grant that ends': grant(4000),
  'new key': (_world, host) => host.rollOver('key'),
  'new root': (_world, host) => host.rollOver('root'),
  crash: restart('crash'),
  'clean restart': restart('clean restart'),
};

export async function tellHarmless(world: World) {
  const { dice, time, ledger, network, hosts, services, openCalls } = world;
  world.leasesMs = [LEASE_MS];
  await setUp(world);
  const home = world.guard.node;
  await openStreams(world, home);
  for (const { name, node } of services) {
    network.slowMs.set(`${name} ${node.name}`, dice.between(...SLOW_LINK_MS));
    network.slowMs.set(`${node.name} ${name}`, dice.between(...SLOW_LINK_MS));
  }

  // Each step is taken at the doors' own node and at one of its partners, in any order.
  const partners = hosts.filter((host) => host !== home);
  const turns = Object.keys(STEPS)
    .flatMap((name) => [home, dice.pick(partners)].map((host) => ({ name, host, place: dice.next() })))
    .sort((one, other) => one.place - other.place);
  for (const [index, { name, host }] of turns.entries()) {
    await STEPS[name](world, host);
    ledger.count(name);
    if (index % 5 === 4) await revokeOne(world);
    await time.sleep(dice.between(0, 2000));
  }
  await time.sleep(LEASE_MS);
  openCalls.countKept();
  openCalls.judgeCuts({ needsCause: true });
}

/** An outage of a quarter of a lease cuts nobody, even if it begins when the doors have least of theirs left. */
export async function tellLongOutages(world: World) {
  const { dice, time, ledger, hosts, openCalls } = world;
  world.leasesMs = [LEASE_MS];
  await setUp(world);
  const home = world.guard.node;
  await openStreams(world, home);
  const partner = dice.pick(hosts.filter((host) => host !== home));
  for (const host of [home, partner]) {
    const leftMs = await untilLeastLeft(world, home, partner);
    // The change answers the doors' polls with that remnant, and their next polls are held for a third of it.
    await STEPS['unrelated grant'](world, home);
    if (host === home) await time.sleep(leftMs / 3 - 2 * SAMPLE_MS);
    await host.stop('crash');
    await time.sleep(LEASE_MS / 4);
    await host.start();
    ledger.count('crash');
    await time.sleep(LEASE_MS / 2);
  }
  await time.sleep(LEASE_MS / 2);
  openCalls.countKept();
  openCalls.judgeCuts({ needsCause: true });
}

/** Returns what is left of the partner's lease, just before the feed renews it. */
async function untilLeastLeft({ time }: World, home: Host, partner: Host) {
  const nextLag = async () => {
    await time.sleep(SAMPLE_MS);
    return (await home.admin.peers.get(partner.org)).feed.lag_ms;
  };
  let longest = 0;
  for (const end = time.now + LEASE_MS; time.now < end; ) longest = Math.max(longest, await nextLag());
  while ((await nextLag()) < longest - 2 * SAMPLE_MS);
  return LEASE_MS - longest;
}

/** Each agent has one at each of the node's doors with a JWT, and one with a token. One more is under a delegation. */
async function openStreams(world: World, home: Host) {
  const { cast, access, services, ledger } = world;
  const [issuer, subject] = [true, false].map((isOwn) =>
    cast.agents.find((one) => (one.home === home) === isOwn),
  );
  await issue(world, issuer, subject);
  const callers = cast.agents.map((agent) => cast.callerOf(agent, agent.key, false));
  for (const caller of [...callers, cast.callerOf(subject, subject.key, true)]) {
    const wanted = { capability: access.rightWithoutClaims(home, caller), method: 'GET' };
    const bearer = await getToken(world, home, caller, wanted.capability);
    for (const service of services.filter(({ node }) => node === home))
      for (const one of [caller, bearer])
        if (!one || !(await callService(world, service, one, wanted, Number.POSITIVE_INFINITY)))
          ledger.violate('agreement', `${service.name} refused ${caller.agent.name} on a sound network`);
  }
}

/** Or a door that never cut anyone would pass. */
async function revokeOne({ cast, judge, time, openCalls }: World) {
  const [agent, sentAt] = [cast.pickActive(cast.agents), time.now];
  const onProgress = ({ committed }) =>
    committed && Object.assign(judge.withdrawn(agent, 'revoke'), { sentAt });
  await agent.home.admin.revoke(agent.id, {}, { confirm: true, onProgress });
  judge.standing(agent)[0].confirmedAt = time.now;
  openCalls.judgeAll();
}
