/** Calls under limits, and calls that wait for approval: first under all the faults of the storm, and then under none. */
import { getToken } from './doors/tokens.js';
import type { Host } from './host.js';
import { LIMITS } from './product.js';
import { BehindMcpGuard } from './service.js';
import { Administration } from './steps/administration.js';
import { COURSES, prepareErrand } from './steps/approvals.js';
import {
  callInBurst,
  changeWhileCounting,
  disturb,
  grantUnder,
  useUp,
  useUpTwoWindows,
} from './steps/limits.js';
import { partition, restart, sleep } from './steps/outages.js';
import { heal, setUp, startStorm } from './story.js';
import type { World } from './world.js';

export async function tellTermsInStorm(world: World) {
  const { dice, time, hosts, cast, services, openCalls } = world;
  const administration = new Administration(world);
  world.honoursTerms = true;
  await setUp(world);
  const at = world.guard.node;
  const mcpGuard = new BehindMcpGuard(world, at);
  services.push(mcpGuard);
  await time.standStillFor(mcpGuard.start());
  const partner = dice.pick(hosts.filter((host) => host !== at));
  // The outages stop only popular agents, so these can use up what the storm leaves.
  const twoOf = async (home: Host) => [await cast.register(home), await cast.register(home)];
  const [ours, theirs] = [await cast.register(at), await twoOf(partner)];
  const limited = [
    await grantUnder(world, [ours], { limit: { calls: 30, per: '1d' } }),
    await grantUnder(world, theirs, { limit: { calls: dice.pick([4, 30]), per: '1d' } }),
    await grantUnder(world, theirs, { limit: { calls: dice.pick([2, 15]), per: '1d', each: true } }),
    await grantUnder(world, [ours], { limit: { calls: 2, per: '2s' } }),
    await grantUnder(world, theirs, { limit: { calls: 1, per: '2s', each: true } }),
  ];
  for (const { grant, agents } of limited)
    await getToken(world, at, cast.callerOf(agents[0], agents[0].key, false), grant.name);
  const prepare = (how: string) =>
    prepareErrand(world, mcpGuard, how === 'suspend here' ? partner : dice.pick([at, at, partner]), how);
  const courses = Object.keys(COURSES);
  // Each comes twice, since the storm often keeps a call from ever reaching its approver.
  const errands = await Promise.all([...courses, ...courses].map(prepare));

  const { every, blowsOver } = startStorm(world);
  const underWay = errands.map((take) => time.sleep(dice.between(0, 4000)).then(() => world.attempt(take)));
  every(200, () => underWay.push(world.attempt(() => callInBurst(world, dice.pick(limited)))));
  every(1500, () => disturb(world, dice.pick([ours, ...theirs])));
  // Outages are fewer than in the other storms, since a call under a term needs its node to get anywhere.
  every(6000, partition);
  every(6000, restart);
  every(6000, () => restart(world, at));
  every(6000, sleep);
  every(3000, () => administration.step());
  await blowsOver();
  // A door gives up on a count that was lost, and a second later has the node undo it.
  const undone = services.map((service) => service.pause(LIMITS.spendMs + 1500));
  await heal(world, administration);
  await Promise.all([...underWay, ...undone]);

  for (const one of limited) if (one.grant.isCertain && one.grant.limit.per === '1d') await useUp(world, one);
  await changeWhileCounting(world, ours);
  await Promise.all([useUpTwoWindows(world, theirs), ...courses.map(async (how) => (await prepare(how))())]);
  openCalls.judgeCuts();
}
