/** An agent is stopped while a guard evaluates the constraint on its call. */
import { callService } from '../doors/gates.js';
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
