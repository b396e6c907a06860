/** Admins stop a partner's agent at their own organisation. */
import { askAt } from '../doors/index.js';
import { lookUp } from '../doors/reads.js';
import { asSeenBy } from '../judge.js';
import type { World } from '../world.js';
import { actOnTask, issue } from './delegations.js';
import { pickHost } from './grants.js';
import { withdraw } from './withdraw.js';

export async function suspendHere(world: World) {
  const { dice, time, cast, judge, access, ledger } = world;
  const host = pickHost(world);
  const agent = cast.pickActive(cast.popular.filter(({ home }) => home !== host));
  const ours = cast.pickActive(cast.agents.filter(({ home }) => home === host));
  if (!agent || !ours || [...access.suspensions].some((one) => one.host === host && one.agent === agent))
    return;
  const suspension = { host, agent, isChanging: true };
  access.suspensions.add(suspension);
  try {
    // A task from it and a chain through it, which the suspension must stop too.
    world.attempt(() => issue(world, agent, ours));
    askAt(world, host, agent);
    await time.sleep(dice.between(0, 600));
    await withdraw(world, {
      home: host,
      agent,
      confirm: dice.chance(0.7),
      send: (options) => host.admin.suspend(agent.name, {}, options),
      onCommit: () => judge.withdrawn(asSeenBy(host, agent), 'suspend here'),
      reportsCommit: true,
      ask: () => askAt(world, host, agent),
    });
    ledger.count('suspended here');
    world.attempt(() => actOnTask(world, ours, 'accept'));
    world.attempt(() => issue(world, ours, agent));
    askAt(world, host, ours);
    if (dice.chance(0.3)) return;
    await time.sleep(dice.between(500, 3000));
    await unsuspendHere(world, suspension);
  } finally {
    suspension.isChanging = false;
  }
}

/** A suspension outlasts a restart. Few storms happen to show that. */
export async function restartAfterSuspending(world: World) {
  const { dice, cast, judge, time } = world;
  const [host, peer] = dice.pick(world.pairs());
  const agent = await cast.register(peer);
  await host.admin.suspend(agent.name, {}, { confirm: true });
  judge.withdrawn(asSeenBy(host, agent), 'suspend here').confirmedAt = time.now;
  await host.stop('crash');
  await host.start();
  await lookUp(world, host, agent);
}

export async function unsuspendHere({ judge, access }: World, suspension) {
  const { host, agent } = suspension;
  judge.lifting(asSeenBy(host, agent), 'suspend here');
  await host.admin.unsuspend(agent.name).catch((error) => {
    // An earlier request, whose reply was lost, may or may not have been applied.
    if (error.code !== 'invalid_transition') throw error;
  });
  access.suspensions.delete(suspension);
}
