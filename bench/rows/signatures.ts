/** The calls whose floor is one signature check. */
import type { IncomingMessage, ServerResponse } from 'node:http';
import { type Caller, type Guard, requireAgent } from '../../dist/client/index.js';
import { oneVerify } from '../baselines/ed25519.js';
import { alternate, check, compare, type Figure } from '../rig/measure.js';
import { fullNode } from '../rig/nodes.js';
import { type Member, membersOf } from '../rig/population.js';
import type { Rig } from '../rig/rig.js';
import type { Sizes } from '../rig/sizes.js';
import { spread } from './local.js';

const BARE = 'crypto.verify';

export async function signatures(rig: Rig, sizes: Sizes): Promise<Figure[]> {
  const { port } = await fullNode(rig, sizes.agents);
  const span = spread(sizes);
  const { bare, messages, heartbeats, checks } = await alternate(sizes.rounds, {
    bare: () => oneVerify(sizes.ms / 2),
    messages: () => rig.rate({ port, workload: 'verify', of: { span, count: 2 * span.count } }),
    heartbeats: () => rig.rate({ port, workload: 'heartbeat', of: { span } }),
    checks: () => rig.rate({ port, workload: 'gatewayCheck', of: { span } }),
  });
  return [
    compare(['/v1/identity/verify', messages], [BARE, bare], { atLeast: 0.6 }),
    compare(['Durable heartbeat', heartbeats], [BARE, bare]),
    compare(['/v1/gateway/check', checks], [BARE, bare]),
  ];
}

/** One call at a time, so that no second core can help. */
export async function callsPerSecond(
  guard: Guard<IncomingMessage>,
  callers: Member[],
  count: number,
  org?: string,
): Promise<number> {
  const calls = Array.from({ length: count }, (_, turn) => {
    const caller = callers[turn % callers.length] as Member;
    const request = { headers: { authorization: `Bearer ${caller.jwt('api', org)}` } };
    return { id: caller.nameWith(org), request: request as IncomingMessage & { agent?: Caller } };
  });
  const response = {
    writeHead() {},
    end: (problem: string) => check(false, problem),
  } as unknown as ServerResponse;
  const started = performance.now();
  for (const { id, request } of calls)
    await guard(request, response, () => check(request.agent?.agent_id === id, `${id} was not let in.`));
  const ms = performance.now() - started;
  const forged = {
    headers: { authorization: `Bearer ${callers[0]?.jwt('api', org).replace(/.{20}$/, 'A'.repeat(20))}` },
  };
  const deaf = { writeHead() {}, end() {} } as unknown as ServerResponse;
  for (const request of [forged, calls[0]?.request])
    await guard(request as IncomingMessage, deaf, () =>
      check(false, 'A forged or replayed call was let in.'),
    );
  return (count * 1000) / ms;
}

export async function middleware(rig: Rig, sizes: Sizes): Promise<Figure[]> {
  const { anchor } = await fullNode(rig, sizes.agents);
  const guard = requireAgent({ url: anchor.url, audience: 'api', capability: 'logs:read' });
  const callers = membersOf(spread({ ...sizes, distinct: sizes.distinct / 10 }));
  const { bare, warm } = await alternate(sizes.rounds, {
    bare: () => oneVerify(sizes.ms / 2),
    warm: () => callsPerSecond(guard, callers, sizes.distinct),
  }).finally(() => guard.close());
  return [compare(['requireAgent, warm', warm], [BARE, bare])];
}
