/** Someone who has an agent's key, and has overheard its owner. */
import type { Agent } from '../cast.js';
import { ask } from '../doors/ask.js';
import type { World } from '../world.js';

const MOST_CHANGES = 8;

/** Keeps raising the agent's revision, until the function that it returns is called. */
export function churn(world: World, { home, id, key }: Agent) {
  const { dice, time, ledger } = world;
  const client = home.client();
  let isStopped = false;
  world.attempt(async () => {
    const { capabilities } = await home.admin.get(id);
    for (let count = 0; count < MOST_CHANGES && !isStopped; count++) {
      await dice.pick([
        () => client.setCapabilities(id, { capabilities }, { key }),
        () => client.update(id, { tags: ['night', 'shift', `take-${count}`] }, { key }),
      ])();
      ledger.count('change by a thief');
      await time.sleep(dice.between(10, 50));
    }
  });
  return () => {
    isStopped = true;
  };
}

/** Sends the owner's requests again. A node may repeat its answer, but not the change. */
export async function replay({ ledger }: World, { home, name, overheard }: Agent) {
  for (const { request, revision } of overheard.slice(-2)) {
    const [path] = request.path.split('?');
    await ask(home, { path, body: JSON.parse(request.body) }, (reply, status) => {
      if (status !== 200 || reply.revision === revision) ledger.count('replay refused');
      else ledger.violate('replay', `${path} changed ${name} at revisions ${revision} and ${reply.revision}`);
    });
  }
}
