/** Lookups of a partner's agents, at a node that follows its feed. */
import { fourOperations } from '../baselines/ed25519.js';
import { alternate, compare, type Figure } from '../rig/measure.js';
import { fullNode, pair } from '../rig/nodes.js';
import type { Rig } from '../rig/rig.js';
import type { Sizes } from '../rig/sizes.js';
import { BARE, lookupSides, spread } from './local.js';

export async function foreign(rig: Rig, sizes: Sizes): Promise<Figure[]> {
  const { lookupRounds: rounds, ms } = sizes;
  const home = await fullNode(rig, sizes.agents);
  const partner = await rig.serve(rig.scratch(), { org: 'globex.example' });
  await pair(home, partner);
  const { port } = partner;

  // Each round asks for agents that neither node has read before.
  const { signatures, uncached } = await alternate(rounds, {
    signatures: () => fourOperations(ms / 2),
    uncached: (round) =>
      rig.rate({ port, workload: 'resolve', of: { span: spread(sizes, round), cache: 'miss' } }),
  });
  const span = spread(sizes, rounds);
  const { bare, cached } = await alternate(rounds, {
    bare: (await lookupSides(rig, home, sizes)).bare,
    cached: () => rig.rate({ port, workload: 'resolve', of: { span, cache: 'hit' }, ms }),
  });
  return [
    compare(['Cached foreign lookup', cached], [BARE, bare], { atLeast: 0.9 }),
    compare(['Uncached foreign lookup', uncached], ['four Ed25519 operations', signatures], { atLeast: 1 }),
  ];
}
