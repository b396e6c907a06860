/** What many grants add to a warm check of a partner's agent. */
import { requireAgent } from '../../dist/client/index.js';
import { alternate, check, compare, type Figure } from '../rig/measure.js';
import { fullNode, pair } from '../rig/nodes.js';
import { makeKeys, membersOf, ORG } from '../rig/population.js';
import type { Rig, Served } from '../rig/rig.js';
import type { Sizes } from '../rig/sizes.js';
import { callsPerSecond } from './signatures.js';

export const CAPABILITY = 'logs:read';
const IN_FLIGHT = 50;

/** One for each member: to its ID for every second one, and to a pattern for the rest. */
export async function grantToEach({ admin }: Served, count: number): Promise<void> {
  makeKeys(count);
  const targets = membersOf({ from: 0, count }).map(({ id, index }) =>
    index % 2 === 0 ? id : `${id.slice(0, 12)}*`,
  );
  for (let from = 0; from < count; from += IN_FLIGHT) {
    const batch = targets.slice(from, from + IN_FLIGHT);
    await Promise.all(
      batch.map((to) => admin.grants.add({ to: `${to}@${ORG}`, capabilities: [CAPABILITY] })),
    );
  }
}

export async function grants(rig: Rig, { grants: size }: Sizes): Promise<Figure[]> {
  const partner = await fullNode(rig, size.callers);
  const none = await rig.serve(rig.scratch(), { org: 'globex.example' });
  const many = await rig.serve(rig.scratch(), { org: 'initech.example' });
  for (const host of [none, many]) await pair(host, partner);
  // So that only a grant can let a call in.
  const { trust_claims } = await many.admin.peers.update(ORG, { trust_claims: false });
  check(!trust_claims, "The partner's claims still count.");
  await grantToEach(many, size.count);

  const span = { from: 0, count: size.callers };
  const callers = membersOf(span);
  const guardAt = ({ anchor }: Served) =>
    requireAgent({ url: anchor.url, audience: 'api', capability: CAPABILITY });
  const guards = { none: guardAt(none), many: guardAt(many) };
  const guarded = await alternate(size.rounds, {
    none: async () => 1000 / (await callsPerSecond(guards.none, callers, size.callers, ORG)),
    many: async () => 1000 / (await callsPerSecond(guards.many, callers, size.callers, ORG)),
  }).finally(() => Promise.all([guards.none.close(), guards.many.close()]));

  const msAt = async ({ port }: Served): Promise<number> =>
    1000 / (await rig.rate({ port, workload: 'gatewayCheck', of: { span, org: ORG } }));
  const checked = await alternate(size.rounds, { none: () => msAt(none), many: () => msAt(many) });

  return Object.entries({ requireAgent: guarded, '/v1/gateway/check': checked }).map(([door, ms]) =>
    compare(
      [`${door}, ${size.count.toLocaleString('en')} grants`, ms.many],
      ['no grants', ms.none],
      { atMost: 1.1 },
      'ms',
    ),
  );
}
