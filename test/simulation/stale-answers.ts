/** Two races that a storm meets only now and then, each staged between every pair of nodes. */
import { untilLive } from './agreement.js';
import type { Agent } from './cast.js';
import { lookUp } from './doors/reads.js';
import { pairNodes } from './story.js';
import type { World } from './world.js';

const SLOW_ANSWER_MS = 600;

/** Not a revocation: a partner remembers one for good, which would hide a stale answer. */
async function suspend({ judge, time }: World, agent: Agent) {
  const sentAt = time.now;
  await agent.home.admin.suspend(agent.id, {}, { confirm: true });
  Object.assign(judge.withdrawn(agent, 'suspend'), { sentAt, confirmedAt: time.now });
}

/** A node restarts and suspends an agent, while a partner that it cannot reach still holds a lease from before. */
export async function tellRestartUnderLease(world: World) {
  const { cast, network, hosts } = world;
  await pairNodes(world);
  for (const [asker, home] of world.pairs()) {
    const agent = await cast.register(home);
    await lookUp(world, asker, agent);
    for (const host of hosts) network.cuts.add(`${host.name} ${home.name}`);
    await home.stop('crash');
    await home.start();
    await suspend(world, agent);
    await lookUp(world, asker, agent);
    network.cuts.clear();
    await untilLive(world);
  }
}

/** The feed tells of a suspension while an answer from before it is on its way. */
export async function tellOvertakenAnswer(world: World) {
  const { cast, network, time } = world;
  await pairNodes(world);
  for (const [asker, home] of world.pairs()) {
    const agent = await cast.register(home);
    await time.sleep(200);
    network.slowMs.set(`${home.name} ${asker.name}`, SLOW_ANSWER_MS);
    const overtaken = lookUp(world, asker, agent);
    await time.sleep(50);
    network.slowMs.clear();
    await suspend(world, agent);
    await overtaken;
    await lookUp(world, asker, agent);
  }
}
