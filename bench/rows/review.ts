/** How a whole review grows with the number of grants. */
import { alternate, check, compare, type Figure } from '../rig/measure.js';
import { pair } from '../rig/nodes.js';
import { ORG } from '../rig/population.js';
import type { Rig, Served } from '../rig/rig.js';
import type { Sizes } from '../rig/sizes.js';
import { CAPABILITY, grantToEach } from './grants.js';

export async function review(rig: Rig, { review: size }: Sizes): Promise<Figure[]> {
  const partner = await rig.serve(rig.scratch(), { org: ORG });
  const hostWith = async (org: string, count: number): Promise<() => Promise<number>> => {
    const host = await rig.serve(rig.scratch(), { org });
    await pair(host, partner);
    await grantToEach(host, count);
    return () => msToReview(host, count);
  };
  const ms = await alternate(size.rounds, {
    few: await hostWith('globex.example', size.few),
    many: await hostWith('initech.example', size.many),
  });
  const named = (count: number): string => `${count.toLocaleString('en')} grants`;
  return [compare([`Review, ${named(size.many)}`, ms.many], [named(size.few), ms.few], { atMost: 12 }, 'ms')];
}

async function msToReview({ admin }: Served, count: number): Promise<number> {
  const started = performance.now();
  const listed = new Set<string>();
  for await (const { source, id } of admin.review({ capability: CAPABILITY }))
    if (source === 'grant') listed.add(id);
  const ms = performance.now() - started;
  check(listed.size === count, `The review listed ${listed.size} of ${count} grants.`);
  return ms;
}
