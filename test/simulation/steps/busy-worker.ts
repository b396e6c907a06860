/** An agent is revoked while it holds more of a slow partner's tasks than can be moved in a lease. */
import type { World } from '../world.js';
import { change } from './changes.js';
import { issue } from './delegations.js';

const TASKS = 9;

/** Call before the storm. It returns the step that revokes the worker. */
export async function hireBusyWorker(world: World) {
  const { dice, cast, ledger } = world;
  const [home, partner] = dice.pick(world.pairs());
  const [worker, issuer] = [await cast.register(home), cast.agents.find((agent) => agent.home === partner)];
  await Promise.all(Array.from({ length: TASKS }, () => issue(world, issuer, worker)));
  return async () => {
    const reply = await change(world, worker, {
      action: 'revoke',
      actor: 'admin',
      confirm: dice.chance(0.8),
    });
    if (reply.pending_tasks_deferred > 0) ledger.count('revoked ahead of its tasks');
  };
}
