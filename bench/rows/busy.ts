/** What a node still serves while it is flooded, or while it writes at full speed. */
import { alternate, check, compare, type Figure, quantile } from '../rig/measure.js';
import { fullNode } from '../rig/nodes.js';
import { makeKeys } from '../rig/population.js';
import type { Rig } from '../rig/rig.js';
import type { Sizes } from '../rig/sizes.js';

/** The flood's clients ignore `Retry-After`, and ask again at once. */
export async function flood(rig: Rig, { agents, rounds, ms, pages, flooders }: Sizes): Promise<Figure[]> {
  const { port } = await fullNode(rig, agents);
  const job = { port, workload: 'page', of: pages } as const;
  const { capacity, flooded } = await alternate(rounds, {
    capacity: async () => {
      // The last flood may have left a backlog, which a request sent now waits out.
      await rig.rate({ ...job, ms: ms / 2, inFlight: 1, isFlood: true });
      return rig.rate({ ...job, ms, inFlight: 16 });
    },
    flooded: () => rig.rate({ ...job, ms: 3 * ms, inFlight: flooders, isFlood: true }),
  });
  const work = `Filtered pages served to ${flooders.toLocaleString('en')} clients`;
  return [compare([work, flooded], ['to 16', capacity], { atLeast: 0.7 })];
}

/** Each side is the slowest list in a hundred, with one asked for at a time. */
export async function listsInWrites(rig: Rig, sizes: Sizes): Promise<Figure[]> {
  const { listedAgents: agents, rounds, ms, registrations: count } = sizes;
  const { port, token, admin } = await fullNode(rig, agents);
  makeKeys(agents + (rounds + 1) * count);
  const slowList = async (isOver: () => boolean): Promise<number> => {
    const times: number[] = [];
    do {
      const started = performance.now();
      const page = await admin.list({ capability: 'deploy:service0', limit: sizes.pages.limit });
      times.push(performance.now() - started);
      check(page.agents.length === sizes.pages.limit, 'A list was short.');
    } while (!isOver());
    return quantile(times, 0.99);
  };
  const { quiet, writing } = await alternate(rounds, {
    quiet: () => {
      const end = performance.now() + ms;
      return slowList(() => performance.now() > end);
    },
    writing: async (round) => {
      let isOver = false;
      const span = { from: agents + round * count, count };
      const writes = rig.rate({ port, workload: 'register', of: { span, token } }).finally(() => {
        isOver = true;
      });
      return (await Promise.all([slowList(() => isOver), writes]))[0];
    },
  });
  const work = `Filtered list of ${agents.toLocaleString('en')} agents during writes, at p99`;
  return [compare([work, writing], ['with no writes', quiet], { atMost: 10 }, 'ms')];
}
