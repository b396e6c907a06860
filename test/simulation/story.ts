import {
  compareNodes,
  HEALING_MS,
  liftLocalSuspensions,
  requireOpenServices,
  tryGrants,
  untilLive,
} from './agreement.js';
import { callService } from './doors/gates.js';
import { askOneDoor, search } from './doors/index.js';
import { lookUp } from './doors/reads.js';
import { useToken } from './doors/tokens.js';
import { replaceGlobals } from './globals.js';
import { LIMITS } from './product.js';
import { BehindGuard, BehindRequireAgent } from './service.js';
import { Administration } from './steps/administration.js';
import { hireBusyWorker } from './steps/busy-worker.js';
import { changeAgent } from './steps/changes.js';
import { actOnTask, delegate, revokeDelegation } from './steps/delegations.js';
import { addGrantedPeerAgain, grantForAWhile, grantPasses } from './steps/grants.js';
import { restartAfterSuspending, suspendHere } from './steps/local-suspensions.js';
import { partition, restart, sleep } from './steps/outages.js';
import { readWhileRevoked } from './steps/readers.js';
import { changeDuringCall, revokeDuringCall } from './steps/slow-calls.js';
import { withdrawFromWarmDoors } from './steps/warm-doors.js';
import { World } from './world.js';

const STORM_MS = 12_000;

/** Pairs the nodes, puts them through a storm, heals it, and returns what the ledger found. Or tells another `story`. */
export async function simulate(
  seed: number,
  isEnough = (_violations: { rule: string }[]) => false,
  story = tell,
) {
  const world = new World(seed);
  const { time, ledger } = world;
  const restoreGlobals = replaceGlobals(world);
  try {
    await time.run(story(world), 10 * HEALING_MS, () => isEnough(ledger.violations));
  } catch (error) {
    ledger.violate('internal', error.stack);
  }
  const found = structuredClone({ tally: ledger.tally, violations: ledger.violations, endedAt: time.now });
  // On the timeline, since a disk first finishes the writes that it has begun.
  await time.run(world.switchOff()).finally(restoreGlobals);
  return found;
}

async function tell(world: World) {
  const administration = new Administration(world);
  await setUp(world);
  await stormAmongAgents(world, administration);
  await heal(world, administration);
  await liftLocalSuspensions(world);
  await tryGrants(world);
  await administration.restoreClaims();
  await compareNodes(world);
  await requireOpenServices(world);
  await withdrawFromWarmDoors(world);
  await revokeDuringCall(world, world.services[0]);
  await addGrantedPeerAgain(world);
  await restartAfterSuspending(world);
  world.openCalls.judgeCuts();
}

/** Starts every node, with two agents, and pairs them all. */
export async function pairNodes(world: World) {
  const { hosts, cast } = world;
  for (const host of hosts) {
    await host.start();
    await host.admin.owners.add({ id: 'platform', public_key: host.ownerKey.publicKey, capabilities: ['*'] });
    host.readerToken = (await host.admin.tokens.create('reader', 'reader')).token;
    await cast.register(host);
    await cast.register(host, ['deploy']);
  }
  await Promise.all(world.pairs().map(([host, peer]) => host.admin.peers.add(peer.anchor)));
  await untilLive(world);
}

/** Also starts the services, and gives each popular agent a delegation. */
export async function setUp(world: World) {
  const { dice, cast, services } = world;
  await pairNodes(world);
  for (const host of world.honoursTerms ? world.hosts : [])
    host.guardToken = (await host.admin.tokens.create('guard', 'guard')).token;
  while (cast.popular.length < 4)
    cast.popular.push(dice.pick(cast.agents.filter((agent) => !cast.popular.includes(agent))));
  for (const host of dice.pick(world.pairs()))
    services.push(new BehindRequireAgent(world, host, services.length === 0));
  // Not beside the service that names no capability, where a pass would hide the end of any other right.
  world.guard = new BehindGuard(world, services[0].node);
  services.push(world.guard);
  await world.time.standStillFor(world.guard.start());
  await grantPasses(world, world.guard.node);
  await Promise.all(cast.popular.map((agent) => delegate(world, agent)));
}

/** A new feature adds its steps here, and its doors in `doors/index.ts`. */
async function stormAmongAgents(world: World, administration: Administration) {
  const { time, dice, hosts, services, cast } = world;
  const revokeBusyWorker = await hireBusyWorker(world);
  const anyone = () => dice.pick(cast.popular);
  const { every, blowsOver } = startStorm(world);

  every(200, () => lookUp(world, dice.pick(hosts), anyone()));
  every(150, () => callService(world, dice.pick(services), cast.callerOf(anyone())));
  every(600, () => useToken(world, dice.pick(services).node, cast.callerOf(anyone())));
  every(300, () => askOneDoor(world, anyone()));
  every(1000, search);
  every(1500, changeAgent);
  // These are in no cache, so the first answers about them race the change.
  every(4000, async () => changeAgent(world, await cast.register(dice.pick(hosts))));
  every(4000, changeDuringCall);
  every(2000, delegate);
  every(3000, actOnTask);
  every(3000, revokeDelegation);
  every(4000, readWhileRevoked);
  every(1500, grantForAWhile);
  every(3500, suspendHere);
  every(8000, () => administration.ignoreClaims());
  every(2500, partition);
  every(3000, restart);
  every(3500, sleep);
  every(2000, () => administration.step());
  time.after(dice.between(0, STORM_MS / 2), () => world.attempt(revokeBusyWorker));
  await blowsOver();
}

/** Makes the network faulty. Until the storm blows over, `every` takes a step about once in `ms`. */
export function startStorm(world: World) {
  const { time, dice, network } = world;
  const end = time.now + STORM_MS;
  const every = async (ms: number, step: (world: World) => unknown) => {
    for (await time.sleep(dice.between(0, ms)); time.now < end; await time.sleep(dice.between(0, 2 * ms)))
      world.attempt(() => step(world));
  };
  const blowsOver = async () => {
    await time.sleep(STORM_MS);
    network.faulty = false;
    network.cuts.clear();
  };
  network.faulty = true;
  return { every, blowsOver };
}

export async function heal(world: World, administration: Administration) {
  const { time, hosts, services, cast, access } = world;
  // A lookup shares a fetch that is under way, so those that the storm lost must first time out.
  const timedOut = [...hosts, ...services].map((machine) => machine.pause(LIMITS.peerRequestMs * 1.01));
  // Every delayed message arrives.
  await time.sleep(2500);
  const isUnsettled = () =>
    hosts.some((host) => !host.serving) ||
    [...hosts, ...services].some((machine) => machine.isAsleep) ||
    [...cast.agents, ...world.people, ...access.suspensions].some(({ isChanging }) => isChanging);
  while (isUnsettled()) await time.sleep(100);
  await administration.restoreTrust();
  await Promise.all([untilLive(world), ...timedOut]);
}
