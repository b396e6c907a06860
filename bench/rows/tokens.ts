import type { TokenEndpoint } from '../baselines/token-endpoint.js';
import { RESOURCE } from '../load/workloads.js';
import { alternate, compare, type Figure } from '../rig/measure.js';
import { fullNode } from '../rig/nodes.js';
import { type Member, membersOf } from '../rig/population.js';
import type { Rig } from '../rig/rig.js';
import type { Sizes } from '../rig/sizes.js';
import { spread } from './local.js';

/** `oidc-provider` keeps only this many clients ready. */
const CLIENTS = 100;

async function accessTokenOf(member: Member, issuer: string): Promise<[string, string]> {
  const body = new URLSearchParams({
    grant_type: 'client_credentials',
    client_assertion_type: 'urn:ietf:params:oauth:client-assertion-type:jwt-bearer',
    client_assertion: member.jwt(issuer),
    resource: RESOURCE,
  });
  const reply = await fetch(`${issuer}/oauth/token`, { method: 'POST', body });
  return [member.id, ((await reply.json()) as { access_token: string }).access_token];
}

/** As a proxy asks: each of 1,000 callers shows its one token again and again. */
export async function checks(rig: Rig, sizes: Sizes): Promise<Figure[]> {
  const { port, anchor } = await fullNode(rig, sizes.agents);
  const { ms } = sizes;
  const span = spread({ ...sizes, distinct: sizes.distinct / 10 });
  const tokens: [string, string][] = [];
  for (const member of membersOf(span)) tokens.push(await accessTokenOf(member, anchor.url));
  const { checked, local } = await alternate(sizes.lookupRounds, {
    checked: () => rig.rate({ port, workload: 'tokenCheck', of: { tokens }, ms }),
    local: () => rig.rate({ port, workload: 'lookUp', of: { span }, ms }),
  });
  return [
    compare(['/v1/gateway/check, with an access token', checked], ['local lookup', local], { atLeast: 0.8 }),
  ];
}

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
