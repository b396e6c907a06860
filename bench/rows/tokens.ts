import type { TokenEndpoint } from '../baselines/token-endpoint.js';
import { alternate, compare, type Figure } from '../rig/measure.js';
import { fullNode } from '../rig/nodes.js';
import type { Rig } from '../rig/rig.js';
import type { Sizes } from '../rig/sizes.js';
import { spread } from './local.js';

/** `oidc-provider` keeps only this many clients ready. */
const CLIENTS = 100;

export async function tokens(rig: Rig, sizes: Sizes): Promise<Figure[]> {
  const node = await fullNode(rig, sizes.agents);
  const span = spread({ ...sizes, distinct: CLIENTS });
  const other = await rig.fork('baselines/token-endpoint', { quiet: true })<TokenEndpoint>(span);
  const rateOf =
    ({ port, issuer }: TokenEndpoint) =>
    (): Promise<number> =>
      rig.rate({ port, workload: 'token', of: { span, issuer, count: sizes.distinct / 2 } });
  const { ours, theirs } = await alternate(sizes.rounds, {
    ours: rateOf({ port: node.port, issuer: node.anchor.url }),
    theirs: rateOf(other),
  });
  return [compare(['Token endpoint', ours], ["oidc-provider's token endpoint", theirs], { atLeast: 2 })];
}
