/** An agent is stopped while a service evaluates the constraint on its call. */
import { callService } from '../doors/gates.js';
import type { BehindRequireAgent } from '../service.js';
import type { World } from '../world.js';
import { changeAgent } from './changes.js';
import { issue } from './delegations.js';

export async function changeDuringCall(world: World) {
  const { dice, cast, services, time } = world;
  const [agent, issuer] = [cast.pickActive(cast.popular), cast.pickActive(cast.agents)];
  if (!agent || !issuer || agent === issuer) return;
  await issue(world, issuer, agent, { constraints: ['approved'] });
  const caller = cast.callerOf(agent, agent.key, true);
  // The second call finds the caller in the guard's memory.
  for (let call = 0; call < 2; call++) {
    for (const service of services) world.attempt(() => callService(world, service, caller));
    await time.sleep(dice.between(50, 300));
  }
  await changeAgent(world, agent);
}

/** The same on a sound network, where the confirmation is sure to come first. */
export async function revokeDuringCall(world: World, service: BehindRequireAgent) {
  const { cast, judge, time } = world;
  const [agent, issuer] = [await cast.register(service.node), await cast.register(service.node)];
  await issue(world, issuer, agent, { constraints: ['approved'] });
  service.constraintMs = 1000;
  const calling = callService(world, service, cast.callerOf(agent, agent.key, true));
  await time.sleep(300);
  const { gateways } = await service.node.admin.revoke(agent.id, {}, { confirm: true });
  const known = { confirmedAt: time.now, isKnownToGuard: gateways === 'acknowledged' };
  Object.assign(judge.withdrawn(agent, 'revoke'), known);
  await calling;
}
